//! A hit is ready on its first poll and allocates nothing, under any setting and on any thread.
//!
//! The keys are `String`s read as `&str`, so that copying one would show. No key is read before the
//! count begins, since a first read is what `refresh_ahead` records.

use std::thread;

use allocation_counter::measure;
use cortado::{Builder, Cache};
use tokio::time::advance;

use crate::support::*;

const KEYS: u64 = 100;

type Words = Cache<String, u64>;
type Read = fn(&Words, &str) -> Option<u64>;

/// Each kind of read, which must finish at once.
const READS: [Read; 8] = [
    |cache, key| immediately(cache.get(key)).unwrap(),
    |cache, key| immediately(cache.get_with(key, async || Ok(0))).ok(),
    |cache, key| cache.get_if_present(key),
    |cache, key| Some(immediately(cache.get_entry(key)).unwrap()?.value),
    |cache, key| immediately(cache.get_or_load(key, async { None::<u64> })),
    |cache, key| immediately(cache.get_or_load_shared(key, async { Err::<u64, _>(()) })).ok(),
    |cache, key| cache.local().get_or_load(key, || None::<u64>),
    |cache, key| cache.get_equivalent(key),
];

fn keys() -> Vec<String> {
    (0..KEYS).map(|key| key.to_string()).collect()
}

async fn filled(builder: Builder<String, u64>) -> Words {
    let cache = builder.build().unwrap();
    let pairs = keys().into_iter().map(|key| (key, 7));
    cache.insert_all(pairs).await.unwrap();
    cache.run_pending_tasks().await;
    cache
}

/// Reads every key in every way, and counts the allocations. Each way is the first for some keys.
fn allocations(cache: &Words) -> u64 {
    let keys = keys();
    let read_all = || {
        for (index, key) in keys.iter().enumerate() {
            for read in READS
                .iter()
                .cycle()
                .skip(index % READS.len())
                .take(READS.len())
            {
                assert_eq!(read(cache, key), Some(7));
            }
        }
    };
    measure(read_all).count_total
}

#[track_caller]
fn assert_none(mut counts: Vec<(&str, u64)>) {
    counts.retain(|(_, count)| *count > 0);
    assert!(counts.is_empty(), "allocations: {counts:?}");
}

#[test]
fn no_setting_makes_a_hit_allocate_as_time_passes() {
    paused(async || {
        let mut counts = Vec::new();
        for (name, builder) in every_setting(KEYS) {
            let cache = filled(builder).await;
            for _ in 0..3 {
                // Far enough that each read has to renew `expire_after_access`.
                advance(QUIET / 4).await;
                counts.push((name, allocations(&cache)));
            }
        }
        assert_none(counts);
    });
}

#[test]
fn no_setting_makes_a_hit_allocate_on_a_worker_thread() {
    watched(|| {
        // With one worker, the background task cannot contend for a lock during the count.
        let runtime = threaded_runtime("worker", 1);
        let worker = runtime.spawn(async {
            let mut counts = Vec::new();
            for (name, builder) in every_setting(KEYS) {
                counts.push((name, allocations(&filled(builder).await)));
            }
            counts
        });
        assert_none(runtime.block_on(worker).unwrap());
    });
}

#[test]
fn no_setting_makes_a_hit_allocate_on_a_new_thread_outside_any_runtime() {
    watched(|| {
        let mut counts = Vec::new();
        for (name, builder) in every_setting(KEYS) {
            let runtime = paused_runtime();
            let cache = runtime.block_on(filled(builder.clock(ManualClock::new())));
            let reader = thread::spawn(move || allocations(&cache));
            counts.push((name, reader.join().unwrap()));
        }
        assert_none(counts);
    });
}

#[test]
fn a_remembered_absence_allocates_nothing() {
    paused(async || {
        let builder = numbers().cache_absent_for(QUIET).record_stats();
        let cache = builder.loader_fn(async |_| Ok(None)).build().unwrap();
        cache.get(&1).await.unwrap();
        let allocated = measure(|| {
            assert_eq!(immediately(cache.get(&1)).unwrap(), None);
            assert_eq!(immediately(cache.get_or_load(&1, async { Some(7) })), None);
        });
        assert_eq!((allocated.count_total, cache.stats().absent_hits), (0, 2));
    });
}

#[test]
fn a_hit_with_no_runtime_for_its_refresh_allocates_nothing() {
    let clock = ManualClock::new();
    let builder = numbers().refresh_after_write(secs(1)).clock(clock.clone());
    let cache = builder.loader_fn(async |_| Ok(None)).build().unwrap();
    cache.local().insert(1, 7).unwrap();
    clock.advance(secs(1));
    let allocated = measure(|| assert_eq!(cache.get_if_present(&1), Some(7)));
    assert_eq!(allocated.count_total, 0);
}

#[cfg(feature = "redis")]
#[test]
fn a_hit_with_no_runtime_to_connect_to_redis_on_allocates_nothing() {
    let tier = cortado::RedisTier::new("redis://127.0.0.1:1", "test");
    let cache = numbers().redis(tier).build().unwrap();
    cache.local().insert(1, 7).unwrap();
    let allocated = measure(|| assert_eq!(cache.get_if_present(&1), Some(7)));
    assert_eq!(allocated.count_total, 0);
}
