//! Soft values: a ceiling on the cache's weight that follows the memory gauge.
//!
//! Under pressure the ceiling drops below the present weight, and the eviction policy chooses what
//! goes. Once memory is clearly free again it rises in steps, so that the cache does not refill
//! faster than the gauge can object. Between the two marks it stays put, which prevents see-sawing.

use std::sync::Arc;

use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::memory::{MemoryGauge, MemoryUsage};
use crate::panics::catch;
use crate::store::Store;

/// Shares of the memory limit.
const HIGH_MARK: f64 = 0.9;
const LOW_MARK: f64 = 0.8;
/// The ceiling moves by one part in this many at each look.
const STEP: u64 = 4;

pub(crate) struct Pressure(pub(crate) Arc<dyn MemoryGauge>);

impl Pressure {
    pub(super) fn respond<K: Key, V: Value>(&self, store: &Store<K, V>) {
        let unreadable = |source| Error::caused_by(ErrorKind::Load, "it gave no reading", source);
        let journal = &store.journal;
        match catch("the memory gauge", || self.0.usage().map_err(unreadable)).and_then(|r| r) {
            Ok(usage) => {
                journal.set_ceiling(next_ceiling(journal.ceiling(), journal.weight(), usage))
            }
            Err(error) => store.log.failed("the memory gauge", &error),
        }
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
