//! The background task is prompt, quiet and fair, and overshoot is bounded even without it.

use std::thread;

use cortado::Builder;
use cortado::RemovalCause::Expired;
use tokio::runtime::Handle;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, sleep_until};

use crate::support::*;

#[test]
fn an_expired_entry_is_reported_within_100_ms_without_traffic() {
    paused(async || {
        for life in [2, 70, 1_500, 65_000, 3_600_000, 30 * 86_400_000].map(millis) {
            for builder in [
                numbers().expire_after_write(life),
                numbers().expire_after_access(life),
            ] {
                let (cache, removals) = Recorder::build(builder);
                cache.insert(1, 10).await.unwrap();
                sleep(life - millis(1)).await;
                assert_eq!(removals.take(), [], "{life:?}");
                sleep(millis(101)).await;
                assert_eq!(removals.take(), [(1, 10, Expired)], "{life:?}");
                assert_eq!((cache.len(), cache.weight()), (0, 0));
            }
        }
    });
}

#[test]
fn a_renewed_entry_is_reported_at_its_new_deadline() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers().expire_after_access(secs(10)));
        cache.insert(1, 10).await.unwrap();
        for _ in 0..3 {
            sleep(secs(7)).await;
            assert_eq!(cache.get_if_present(&1), Some(10));
        }
        sleep(millis(9_999)).await;
        assert_eq!(removals.take(), []);
        sleep(millis(101)).await;
        assert_eq!(removals.take(), [(1, 10, Expired)]);
    });
}

#[test]
fn staggered_entries_are_each_reported_on_time() {
    paused(async || {
        const LIFE: std::time::Duration = secs(1_000);
        let (cache, removals) = Recorder::build(numbers().expire_after_write(LIFE));
        let mut random = fastrand::Rng::with_seed(14);
        let mut deadlines = Vec::new();
        for key in 0..200 {
            sleep(millis(random.u64(102..4_000))).await;
            cache.insert(key, key).await.unwrap();
            deadlines.push(Instant::now() + LIFE);
        }
        for (key, deadline) in (0..).zip(deadlines) {
            sleep_until(deadline - millis(1)).await;
            assert_eq!(removals.take(), []);
            sleep_until(deadline + millis(100)).await;
            assert_eq!(removals.take(), [(key, key, Expired)]);
        }
    });
}

#[test]
fn an_expired_value_is_freed_without_traffic_or_a_listener() {
    paused(async || {
        let values = Tracker::default();
        let builder = cortado::Cache::builder().expire_after_write(secs(10));
        let cache = builder.build().unwrap();
        cache.insert(1, values.track(10)).await.unwrap();
        sleep(millis(10_100)).await;
        assert_eq!(values.alive(), 0);
    });
}

#[test]
fn with_nothing_due_the_background_task_sleeps() {
    paused(async || {
        let builder = numbers().maximum_size(100).expire_after_write(secs(86_400));
        let (empty, _) = Recorder::build(builder.clone());
        let (waiting, _) = Recorder::build(builder);
        empty.insert(1, 10).await.unwrap();
        empty.invalidate(&1).await.unwrap();
        waiting.insert(1, 10).await.unwrap();
        sleep(secs(1)).await;

        // A paused runtime parks once for each timer that it jumps to.
        let metrics = Handle::current().metrics();
        let before = metrics.worker_park_count(0);
        sleep(secs(3_600)).await;
        let wakes = metrics.worker_park_count(0) - before;
        assert!(wakes <= 10, "woke {wakes} times in an idle hour");
    });
}

#[test]
fn the_background_task_evicts_without_being_asked() {
    paused(async || {
        let cache = numbers().maximum_size(100).build().unwrap();
        for key in 0..103 {
            cache.insert(key, key).await.unwrap();
            sleep(millis(100)).await;
            assert_eq!(cache.len() as u64, (key + 1).min(100));
        }
    });
}

#[test]
fn the_background_task_yields_between_batches() {
    paused(async || {
        const ENTRIES: usize = 30_000;
        let clock = ManualClock::new();
        let builder = numbers().expire_after_write(secs(10)).clock(clock.clone());
        let cache = builder.build().unwrap();
        for key in 0..ENTRIES as u64 {
            cache.local().insert(key, key).unwrap();
        }
        cache.run_pending_tasks().await;
        clock.advance(secs(11));

        let neighbour = tokio::spawn(async move {
            let mut largest_step = 0;
            let mut left = ENTRIES;
            while left > 0 {
                yield_now().await;
                largest_step = largest_step.max(left - cache.len());
                left = cache.len();
            }
            largest_step
        });
        let largest_step = neighbour.await.unwrap();
        assert!(largest_step <= ENTRIES / 3, "{largest_step} in one poll");
    });
}

#[test]
fn run_pending_tasks_finishes_every_expiry_that_is_due() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().expire_after_write(secs(10)).clock(clock.clone());
        let (cache, removals) = Recorder::build(builder);
        for key in 0..5_000 {
            cache.local().insert(key, key).unwrap();
        }
        clock.advance(secs(10));
        assert_eq!(removals.drain(&cache).await.len(), 5_000);
        assert_eq!(cache.len(), 0);
    });
}

/// Runs `test` on a cache whose background task is on a runtime that nobody drives.
fn without_maintenance(builder: Builder<u64, u64>, test: impl FnOnce(&Numbers)) {
    let stalled = paused_runtime();
    test(&builder.runtime(stalled.handle().clone()).build().unwrap());
}

#[test]
fn overshoot_in_entries_is_bounded_without_the_background_task() {
    watched(|| {
        for maximum in [1, 10, 400, 10_000] {
            without_maintenance(numbers().maximum_size(maximum), |cache| {
                let bound = maximum + (maximum / 4).min(1_024) + 1;
                for key in 0..maximum + 5_000 {
                    immediately(cache.insert(key, key)).unwrap();
                    let len = cache.len() as u64;
                    assert!(len <= bound, "{len} entries with a maximum of {maximum}");
                }
            });
        }
    });
}

#[test]
fn overshoot_in_weight_is_bounded_without_the_background_task() {
    watched(|| {
        // With few keys, most of the growth comes from values that replace lighter ones.
        for keys in [30, 100_000] {
            without_maintenance(weighed(10_000), |cache| {
                let mut random = fastrand::Rng::with_seed(18);
                for _ in 0..5_000 {
                    let (key, weight) = (random.u64(..keys), random.u64(..=1_000));
                    cache.local().insert(key, weight).unwrap();
                    assert!(cache.weight() <= 10_000 + 2_500 + 1_000);
                }
            });
        }
    });
}

#[test]
fn overshoot_is_bounded_with_several_writing_threads() {
    watched(|| {
        const THREADS: u64 = 4;
        without_maintenance(numbers().maximum_size(200), |cache| {
            thread::scope(|scope| {
                for thread in 0..THREADS {
                    scope.spawn(move || {
                        for key in 0..2_500 {
                            cache.local().insert(key * THREADS + thread, 0).unwrap();
                            let len = cache.len() as u64;
                            assert!(len <= 200 + 50 + THREADS, "{len} entries");
                        }
                    });
                }
            });
        });
    });
}

#[test]
fn overshoot_is_bounded_when_loads_do_the_writing() {
    watched(|| {
        let builder = numbers().maximum_size(100);
        let builder = builder.loader_fn(|key| async move { Ok(Some(key)) });
        let cache = builder.build().unwrap();
        // The first runtime to call takes the background task, and is then left undriven.
        let stalled = paused_runtime();
        stalled.block_on(cache.insert(0, 0)).unwrap();
        paused_runtime().block_on(async {
            for key in 1..1_000 {
                cache.get(&key).await.unwrap();
                assert!(cache.len() <= 100 + 25 + 1);
            }
        });
    });
}
