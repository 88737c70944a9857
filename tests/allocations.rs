//! What the cache allocates: nothing on a hit, nothing up front for a large maximum, and nothing
//! that outlives its key.
//!
//! This is its own binary because `allocation_counter` replaces the global allocator. It counts
//! for each thread, so the tests can run side by side.

#[allow(dead_code, unused_imports, reason = "shared with other test binaries")]
#[path = "cache/support/mod.rs"]
mod support;

#[path = "allocations/hits.rs"]
mod hits;
#[path = "allocations/nesting.rs"]
mod nesting;

use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Duration;

use allocation_counter::measure;
use cortado::{Builder, Cache};
use tokio::runtime;
use tokio::time::{sleep, timeout};

use crate::support::{immediately, paused_runtime};

const HOUR: Duration = Duration::from_secs(3_600);

/// Its loader finds the keys that start with "found", and fails for those that start with "fail".
fn with_every_feature(maximum: u64) -> Builder<String, u64> {
    Cache::builder()
        .maximum_size(maximum)
        .expire_after_write(HOUR * 3)
        .expire_after_access(HOUR * 2)
        .refresh_after_write(HOUR)
        .record_stats()
        .removal_listener(|_| async {})
        .loader_fn(|key: String| async move {
            if key.starts_with("fail") {
                return Err("the source is down".into());
            }
            Ok(key.starts_with("found").then_some(1))
        })
}

/// `String` keys read as `&str`, so that copying a key would show.
async fn assert_hits_allocate_nothing() {
    for builder in [Cache::builder(), with_every_feature(1_000)] {
        let cache = builder.build().unwrap();
        let keys: Vec<String> = (0..500).map(|key| key.to_string()).collect();
        for key in &keys {
            cache.insert(key.clone(), 7).await.unwrap();
        }
        cache.run_pending_tasks().await;

        let allocated = measure(|| {
            for key in keys.iter().map(String::as_str).cycle().take(10_000) {
                assert_eq!(immediately(cache.get(key)).unwrap(), Some(7));
                let load = || async { Ok(0) };
                assert_eq!(immediately(cache.get_with(key, load)).unwrap(), 7);
                assert_eq!(cache.get_if_present(key), Some(7));
                assert_eq!(cache.peek(key), Some(7));
            }
        });
        assert_eq!(allocated.count_total, 0);
    }
}

#[test]
fn a_hit_allocates_nothing_on_a_current_thread_runtime() {
    paused_runtime().block_on(assert_hits_allocate_nothing());
}

#[test]
fn a_hit_allocates_nothing_on_a_worker_thread() {
    let mut builder = runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(1).enable_time().build().unwrap();
    let worker = runtime.spawn(assert_hits_allocate_nothing());
    let finished = runtime.block_on(async { timeout(Duration::from_secs(60), worker).await });
    runtime.shutdown_background();
    finished.unwrap().unwrap();
}

#[test]
fn joining_a_load_does_not_copy_the_key() {
    paused_runtime().block_on(async {
        let cache = with_every_feature(1_000).build().unwrap();
        let key = "found".repeat(10_000);
        let _load = cache.refresh(&key);
        let allocated = measure(|| {
            let poll = pin!(cache.get(key.as_str())).poll(&mut Context::from_waker(Waker::noop()));
            assert!(poll.is_pending());
        });
        assert!(allocated.bytes_total < key.len() as u64);
    });
}

#[test]
fn nothing_is_allocated_up_front_for_a_large_maximum() {
    let peak = |maximum| {
        let runtime = paused_runtime();
        let allocated = measure(|| {
            runtime.block_on(async {
                let cache = with_every_feature(maximum).build().unwrap();
                cache.insert(String::new(), 1).await.unwrap();
                cache.run_pending_tasks().await;
                black_box(cache);
            });
        });
        allocated.bytes_max
    };
    let modest = peak(1_000);
    for maximum in [1_000_000, 1 << 32, u64::MAX] {
        let large = peak(maximum);
        assert!(
            large <= modest + 64 * 1_024,
            "{large} bytes against {modest}"
        );
    }
}

/// Takes many keys that are never seen again through `visit`, and expects no growth from them.
fn assert_keys_leave_nothing(visit: impl AsyncFn(&Cache<String, u64>, u64)) {
    const KEYS: u64 = 4_000;
    let runtime = paused_runtime();
    let cache = with_every_feature(100).build().unwrap();
    let churn = |ids: std::ops::Range<u64>| {
        let all = async {
            for id in ids {
                visit(&cache, id).await;
            }
            sleep(HOUR * 4).await;
            cache.run_pending_tasks().await;
        };
        // A paused runtime with nothing else to wait for jumps to this limit.
        let finished = runtime.block_on(async { timeout(HOUR * 24 * 365, all).await });
        finished.unwrap();
    };
    // Tables and queues first grow to their working size.
    churn(0..KEYS);
    let kept = measure(|| churn(KEYS..KEYS * 2)).bytes_current;
    // Less than any record of a key could take, yet room for a table or two to double.
    assert!(kept < KEYS as i64 * 8, "{kept} bytes kept for {KEYS} keys");
}

#[test]
fn evicted_keys_leave_nothing_behind() {
    assert_keys_leave_nothing(async |cache, id| {
        cache.get(&format!("found {id}")).await.unwrap();
    });
}

#[test]
fn invalidated_keys_leave_nothing_behind() {
    assert_keys_leave_nothing(async |cache, id| {
        let key = format!("found {id}");
        cache.insert(key.clone(), id).await.unwrap();
        let superseded = cache.refresh(&key);
        cache.invalidate(&key).await.unwrap();
        superseded.await.unwrap();
        cache.invalidate(&format!("absent {id}")).await.unwrap();
    });
}

#[test]
fn keys_that_failed_to_load_leave_nothing_behind() {
    assert_keys_leave_nothing(async |cache, id| {
        cache.get(&format!("fail {id}")).await.unwrap_err();
        cache.get_all([format!("absent {id}")]).await.unwrap();
    });
}

#[test]
fn keys_that_expired_after_a_failed_refresh_leave_nothing_behind() {
    assert_keys_leave_nothing(async |cache, id| {
        let key = format!("fail {id}");
        cache.insert(key.clone(), id).await.unwrap();
        cache.refresh(&key).await.unwrap_err();
        if id % 50 == 0 {
            sleep(HOUR * 4).await;
        }
    });
}

#[test]
fn loads_that_waited_on_loads_leave_nothing_behind() {
    assert_keys_leave_nothing(async |cache, id| {
        let inner = cache.clone();
        let load = || async move { Ok(inner.get(&format!("found {id}")).await?.unwrap()) };
        cache.get_with(&format!("outer {id}"), load).await.unwrap();
    });
}
