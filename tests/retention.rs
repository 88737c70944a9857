//! What a cache keeps on the heap: no more for a timed entry than for a plain one, and no more
//! after a burst than before it.
//!
//! `allocation_counter` replaces the global allocator, and counts for each thread.

#[allow(dead_code, unused_imports, reason = "shared with other test binaries")]
#[path = "cache/support/mod.rs"]
mod support;

#[path = "retention/meter.rs"]
mod meter;

#[path = "retention/footprint.rs"]
mod footprint;
#[path = "retention/shrinking.rs"]
mod shrinking;
#[path = "retention/soft.rs"]
mod soft;

use std::time::Duration;

use allocation_counter::measure;
use cortado::{Builder, Cache, Update};
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::support::paused_runtime;

const HOUR: Duration = Duration::from_secs(3_600);
const ENTRIES: u64 = 4_000;

/// The bytes by which `action` grows a new cache. The same hasher spreads keys alike every time.
fn growth(builder: Builder<u64, u64>, action: impl AsyncFnOnce(&Steady)) -> i64 {
    let (runtime, cache) = (paused_runtime(), builder.hasher(Fixed::default()).build());
    let cache = cache.unwrap();
    let run = async {
        action(&cache).await;
        cache.run_pending_tasks().await;
    };
    measure(|| runtime.block_on(run)).bytes_current
}

type Fixed = std::hash::BuildHasherDefault<std::hash::DefaultHasher>;
type Steady = Cache<u64, u64, Fixed>;

async fn fill(cache: &Steady, value: u64) {
    let pairs = (0..ENTRIES).map(|key| (key, value));
    cache.insert_all(pairs).await.unwrap();
}

/// Each value is its own weight.
fn weighed() -> Builder<u64, u64> {
    let builder = Cache::builder().maximum_weight(u64::MAX);
    builder.weigher(|_, value| *value).expire_after_write(HOUR)
}

/// A weight that does not fit in an entry.
const HEAVY: u64 = 1 << 20;

#[test]
fn an_entry_of_a_usual_weight_and_lifetime_needs_no_record_of_them() {
    let [one, light, heavy] =
        [1, 60_000, HEAVY].map(|weight| growth(weighed(), async |cache| fill(cache, weight).await));
    assert_eq!(light, one);
    assert!(heavy - one >= 8 * ENTRIES as i64, "{one} against {heavy}");
    let idle = weighed().expire_after_access(HOUR);
    let idle = growth(idle, async |cache| fill(cache, 1).await);
    assert!(idle - one >= 24 * ENTRIES as i64, "{one} against {idle}");
}

#[test]
fn invalidate_all_frees_the_records_of_unusual_entries() {
    let kept = |value| {
        growth(weighed(), async |cache| {
            fill(cache, value).await;
            cache.invalidate_all().await.unwrap();
        })
    };
    let (ordinary, heavy) = (kept(1), kept(HEAVY));
    assert!(
        heavy - ordinary < 8 * ENTRIES as i64,
        "{heavy} bytes against {ordinary}"
    );
}

#[test]
fn a_burst_of_changes_to_different_keys_leaves_no_room_reserved_for_them() {
    // A small maximum means few shards, so that each has a hundred changes under way.
    let kept = growth(Cache::builder().maximum_size(1), async |cache| {
        let keep = async |_| {
            sleep(HOUR).await;
            Ok(Update::Keep)
        };
        join_all((0..ENTRIES).map(|key| cache.compute(key, keep))).await;
    });
    assert!(kept < 8 * ENTRIES as i64, "{kept} bytes");
}

#[test]
fn initial_capacity_takes_the_room_for_entries_at_build() {
    let built = |capacity| {
        let builder = Cache::<u64, u64>::builder().initial_capacity(capacity);
        measure(|| drop(builder.build().unwrap())).bytes_max
    };
    assert!(built(100_000) >= built(0) + 100_000 * size_of::<(u64, u64)>() as u64);
}

#[test]
fn initial_capacity_outlasts_the_change_of_shards_as_a_weighed_cache_fills() {
    const WEIGHT: u64 = 100;
    let builder = weighed().maximum_weight(2 * ENTRIES * WEIGHT);
    let cache = builder.initial_capacity(2 * ENTRIES as usize).build();
    let (cache, meter) = (cache.unwrap(), meter::Meter::new());
    let insert = |keys: std::ops::Range<u64>| {
        meter.run(async {
            cache
                .insert_all(keys.map(|key| (key, WEIGHT)))
                .await
                .unwrap();
            cache.run_pending_tasks().await;
        });
        meter.held()
    };
    let growth = -insert(0..100) + insert(100..ENTRIES);
    assert!(growth < 32 * ENTRIES as i64, "{growth} bytes");
}

#[test]
fn initial_capacity_shrinks_to_what_a_weighed_cache_turns_out_to_hold() {
    let builder = weighed().maximum_weight(100 * HEAVY);
    let meter = meter::Meter::new();
    let _cache = meter.run(async {
        let cache = builder.initial_capacity(100_000).build().unwrap();
        let pairs = (0..200).map(|key| (key, HEAVY));
        cache.insert_all(pairs).await.unwrap();
        cache.run_pending_tasks().await;
        cache
    });
    assert!(meter.held() < 500_000, "{} bytes", meter.held());
}

#[test]
fn remembered_errors_stay_near_a_maximum_weight_however_long_their_text() {
    const MAXIMUM: u64 = 1 << 20;
    let builder = weighed().maximum_weight(MAXIMUM).backoff_failed_loads();
    let builder = builder.loader_fn(async |_| Err("x".repeat(16 << 10).into()));
    let kept = growth(builder, async |cache| {
        for key in 0..1_000 {
            cache.get(&key).await.unwrap_err();
        }
    });
    assert!(kept < 3 * MAXIMUM as i64, "{kept} bytes");
}
