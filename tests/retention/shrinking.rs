//! Memory comes back without being asked for, whatever empties the cache.

use std::hash::Hash;
use std::sync::Arc;

use cortado::{Builder, Cache, WeakKey, WeakValue};
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::meter::Meter;
use crate::support::*;

const ENTRIES: u64 = 16_000;

/// Stays whatever the size of the cache: its shards, its tasks and the tuning of its policy.
const FIXED_BYTES: i64 = 160 << 10;

/// Builds a cache, and expects nearly all that `fill` takes to be freed soon after `empty`.
#[track_caller]
fn assert_given_back<K, V, T>(
    (name, builder): (&str, Builder<K, V>),
    fill: impl AsyncFnOnce(&Cache<K, V>) -> T,
    empty: impl AsyncFnOnce(&Cache<K, V>, T),
) where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let meter = Meter::new();
    let cache = meter.run(async { builder.build().unwrap() });
    let filled = meter.run(fill(&cache));
    meter.wait(1);
    let full = meter.held();
    assert!(full > FIXED_BYTES * 2, "{name}: {full} bytes show nothing");
    meter.run(empty(&cache, filled));
    meter.wait(10);
    let (left, len) = (meter.held(), cache.len());
    assert!(len <= 100, "{name}: {len} entries left");
    let most = FIXED_BYTES + full / 10;
    assert!(left <= most, "{name}: {left} bytes still held, of {full}");
}

async fn fill(cache: &Numbers) {
    for key in 0..ENTRIES {
        cache.local().insert(key, key).unwrap();
    }
}

fn assert_given_back_after(empty: impl AsyncFn(&Numbers) + Send + 'static) {
    watched(move || {
        for setting in few_settings(ENTRIES) {
            assert_given_back(setting, fill, async |cache, ()| empty(cache).await);
        }
    });
}

#[test]
fn expiry_gives_memory_back() {
    watched(|| {
        for setting in every_expiry(QUIET) {
            assert_given_back(setting, fill, async |_, ()| sleep(QUIET).await);
        }
    });
}

#[test]
fn invalidate_all_gives_memory_back() {
    watched(|| {
        for setting in every_setting(ENTRIES) {
            assert_given_back(setting, fill, async |cache, ()| {
                assert!(cache.invalidate_all().await.unwrap());
            });
        }
    });
}

#[test]
fn invalidate_if_gives_memory_back_though_some_entries_stay() {
    assert_given_back_after(async |cache| {
        cache.local().invalidate_if(|key, _| *key >= 100).unwrap();
    });
}

#[test]
fn invalidating_key_by_key_gives_memory_back_though_some_entries_stay() {
    assert_given_back_after(async |cache| {
        for key in 100..ENTRIES {
            assert!(cache.invalidate(&key).await.unwrap());
        }
    });
}

#[test]
fn a_lowered_maximum_gives_memory_back() {
    assert_given_back_after(async |cache| cache.policy().set_maximum(100).unwrap());
}

#[test]
fn the_expiry_of_negative_entries_gives_memory_back() {
    watched(|| {
        let builder = numbers().loader_fn(async |_| Ok(None));
        let setting = ("cache_absent_for", builder.cache_absent_for(QUIET));
        let ask = async |cache: &Numbers| {
            for key in 0..ENTRIES {
                assert_eq!(cache.get(&key).await.unwrap(), None);
            }
        };
        assert_given_back(setting, ask, async |_, ()| sleep(QUIET).await);
    });
}

#[test]
fn a_drained_removal_queue_gives_memory_back() {
    watched(|| {
        let gate = Gate::default();
        let held = gate.clone();
        let builder = numbers().removal_listener(move |_| held.passed());
        let overwrite = async |cache: &Numbers| {
            for value in 0..ENTRIES * 2 {
                cache.local().insert(value % 50, value).unwrap();
            }
        };
        assert_given_back(("listener", builder), overwrite, async |_, ()| gate.open());
    });
}

#[test]
fn a_burst_of_queued_loads_gives_memory_back() {
    watched(|| {
        let gate = Gate::default();
        let held = gate.clone();
        let builder = numbers().max_concurrent_loads(4).loader_fn(move |_| {
            let passed = held.passed();
            async move {
                passed.await;
                Ok(None)
            }
        });
        let begin = async |cache: &Numbers| Vec::from_iter((0..4_000).map(|k| cache.refresh(&k)));
        assert_given_back(("loads", builder), begin, async |_, loads| {
            gate.open();
            assert!(join_all(loads).await.iter().all(Result::is_ok));
        });
    });
}

#[test]
fn dead_weak_values_give_memory_back() {
    watched(|| {
        let fill = async |cache: &Cache<u64, WeakValue<u64>>| {
            let targets = Vec::from_iter((0..ENTRIES).map(Arc::new));
            for target in &targets {
                let value = WeakValue::new(target.clone());
                cache.local().insert(**target, value).unwrap();
            }
            targets
        };
        let setting = ("weak_values", Cache::builder().weak_values());
        assert_given_back(setting, fill, async |_, targets| drop(targets));
    });
}

#[test]
fn dead_weak_keys_give_memory_back() {
    watched(|| {
        let fill = async |cache: &Cache<WeakKey<u64>, u64>| {
            let targets = Vec::from_iter((0..ENTRIES).map(Arc::new));
            for target in &targets {
                cache.local().insert(WeakKey::new(target), 0).unwrap();
            }
            targets
        };
        let setting = ("weak_keys", Cache::builder().weak_keys());
        assert_given_back(setting, fill, async |_, targets| drop(targets));
    });
}

#[test]
fn room_set_aside_is_given_back_once_it_has_been_partly_used() {
    let builder = numbers().initial_capacity(4 * ENTRIES as usize);
    let setting = ("initial_capacity", builder.expire_after_write(secs(5)));
    assert_given_back(setting, fill, async |_, ()| {});
}
