//! Soft values: a ceiling on the cache's weight that follows the memory gauge.
//!
//! Under pressure the ceiling drops below the present weight, and the eviction policy chooses what
//! goes. Once memory is clearly free again it rises in steps, so that the cache does not refill
//! faster than the gauge can object. Between the two marks it stays put, which prevents see-sawing.

use super::Engine;
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::memory::{MemoryGauge, MemoryUsage};
use crate::panics::catch;

/// Shares of the memory limit.
const HIGH_MARK: f64 = 0.9;
const LOW_MARK: f64 = 0.8;
/// The ceiling moves by one part in this many at each look.
const STEP: u64 = 4;

/// Reads the gauge, and moves the ceiling.
pub(super) fn respond<K: Key, V: Value>(engine: &Engine<K, V>, gauge: &dyn MemoryGauge) {
    let unreadable = |source| Error::caused_by(ErrorKind::Load, "it gave no reading", source);
    let usage = match catch("the memory gauge", || gauge.usage().map_err(unreadable)) {
        Ok(Ok(usage)) => usage,
        Ok(Err(error)) | Err(error) => return engine.log.failed("the memory gauge", &error),
    };
    let budget = &engine.store.shared.budget;
    let ceiling = next_ceiling(budget.ceiling(), budget.weight(), usage);
    if ceiling != budget.ceiling() {
        budget.set_ceiling(ceiling);
        engine.maintenance.request(&engine.store);
    }
}

/// `u64::MAX` is no ceiling.
fn next_ceiling(ceiling: u64, weight: u64, usage: MemoryUsage) -> u64 {
    let share = usage.used as f64 / usage.limit.max(1) as f64;
    if share >= HIGH_MARK {
        let weight = weight.min(ceiling);
        weight - weight.div_ceil(STEP)
    } else if share > LOW_MARK {
        ceiling
    } else if share < LOW_MARK / 2.0 || weight < ceiling / 2 {
        // Even doubling would do no harm, or the ceiling is holding nothing back.
        u64::MAX
    } else {
        ceiling.saturating_add(ceiling / STEP + 1)
    }
}
