//! Soft values under a gauge that counts the cache's own bytes, as the built-in one does.
//!
//! Shedding relieves such a gauge only if the memory of what was shed is freed.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use cortado::{BoxError, MemoryGauge, MemoryUsage};

use crate::meter::Meter;
use crate::support::*;

const ENTRIES: u64 = 16_000;

struct Heap {
    cache: Arc<AtomicI64>,
    /// The bytes that the rest of the process uses.
    others: AtomicI64,
    limit: AtomicI64,
}

impl MemoryGauge for Heap {
    fn usage(&self) -> Result<MemoryUsage, BoxError> {
        let used = self.cache.load(Relaxed) + self.others.load(Relaxed);
        let limit = self.limit.load(Relaxed);
        Ok(MemoryUsage::new(used.try_into()?, limit.try_into()?))
    }
}

fn write(meter: &Meter, cache: &Numbers, keys: Range<u64>) {
    meter.run(async { keys.for_each(|key| cache.local().insert(key, key).unwrap()) });
    meter.wait(1);
}

/// A cache of [`ENTRIES`] whose own bytes are `percent` of the limit.
fn filled_to(percent: i64) -> (Meter, Numbers, Arc<Heap>) {
    let meter = Meter::new();
    let heap = Arc::new(Heap {
        cache: meter.counter(),
        others: 0.into(),
        limit: i64::MAX.into(),
    });
    let cache = meter.run(async { numbers().memory_gauge(heap.clone()).build().unwrap() });
    write(&meter, &cache, 0..ENTRIES);
    heap.limit.store(meter.held() * 100 / percent, Relaxed);
    (meter, cache, heap)
}

#[test]
fn a_cache_that_causes_the_pressure_stops_shedding_before_it_is_empty() {
    watched(|| {
        let (meter, cache, _) = filled_to(100);
        meter.wait(60);
        let len = cache.len() as u64;
        assert!((ENTRIES / 50..ENTRIES).contains(&len), "{len} entries");
    });
}

#[test]
fn a_cache_emptied_by_pressure_from_outside_grows_back_when_that_ends() {
    watched(|| {
        // Above the 80% at which a cache may grow, unless it frees what it sheds.
        let (meter, cache, heap) = filled_to(85);
        heap.others.store(heap.limit.load(Relaxed), Relaxed);
        meter.wait(60);
        assert_eq!(cache.len(), 0);

        heap.others.store(0, Relaxed);
        meter.wait(5);
        for first in (0..ENTRIES / 4).step_by(500) {
            write(&meter, &cache, first..first + 500);
        }
        assert_eq!(cache.len() as u64, ENTRIES / 4);
    });
}
