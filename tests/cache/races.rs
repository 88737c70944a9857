//! Shared loads, cycles, single refreshes and statistics, with real threads racing. `tests/stress`
//! checks that a write beats a load, and that each value is reported once.
//!
//! Each assertion holds in every interleaving, so scheduling can hide a fault but not fake one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cortado::ErrorKind;
use tokio::sync::Barrier;
use tokio::task::JoinSet;
use tokio_test::task;

use crate::support::*;

const TASKS: u64 = 4;

/// Runs `work` in [`TASKS`] tasks at once, each with its number and a handle on the cache.
async fn race<F>(cache: &Numbers, work: impl Fn(u64, Numbers) -> F) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let start_line = Arc::new(Barrier::new(TASKS as usize));
    let tasks = (0..TASKS).map(|task| {
        let (start_line, work) = (start_line.clone(), work(task, cache.clone()));
        async move {
            start_line.wait().await;
            work.await
        }
    });
    tasks.collect::<JoinSet<_>>().join_all().await
}

#[test]
fn a_stampede_loads_each_key_once() {
    threaded(async || {
        const KEYS: u64 = 2_000;
        let calls = Arc::new(AtomicU64::new(0));
        let builder = numbers().record_stats().loader_fn({
            let calls = calls.clone();
            move |key| {
                calls.fetch_add(1, SeqCst);
                async move { Ok(Some(key)) }
            }
        });
        let cache = builder.build().unwrap();
        race(&cache, |task, cache| async move {
            for key in 0..KEYS {
                match task {
                    // A caller that leaves must take nobody's wake-up with it.
                    0 => drop(task::spawn(cache.get(&key)).poll()),
                    1 => assert_eq!(cache.get_all([key]).await.unwrap()[&key], key),
                    _ => assert_eq!(cache.get(&key).await.unwrap(), Some(key)),
                }
            }
        })
        .await;
        assert_eq!(calls.load(SeqCst), KEYS);
        let stats = cache.stats();
        assert_eq!(stats.hits + stats.misses, KEYS * TASKS);
        assert_eq!(stats.misses - stats.coalesced, KEYS);
        assert_eq!(stats.load_successes, KEYS);
    });
}

#[test]
fn insert_if_absent_has_one_winner() {
    threaded(async || {
        const KEYS: u64 = 5_000;
        let cache = numbers().build().unwrap();
        let wins = race(&cache, |task, cache| async move {
            let mut wins = 0;
            for key in 0..KEYS {
                let held = cache.insert_if_absent(key, task).await.unwrap();
                assert_eq!(cache.peek(&key), held.or(Some(task)));
                wins += u64::from(held.is_none());
            }
            wins
        });
        assert_eq!(wins.await.iter().sum::<u64>(), KEYS);
    });
}

#[test]
fn racing_late_reads_start_one_reload() {
    threaded(async || {
        const KEYS: u64 = 2_000;
        let (script, clock) = (Script::new(), ManualClock::new());
        let builder = script.builder().refresh_after_write(secs(10));
        // Reloads queue on this runtime until it is driven, so that all of them can be counted.
        let reloads = paused_runtime();
        let builder = builder.runtime(reloads.handle().clone());
        let cache = builder.clock(clock.clone()).build().unwrap();
        for key in 0..KEYS {
            cache.insert(key, key).await.unwrap();
        }
        clock.advance(secs(11));
        race(&cache, |_, cache| async move {
            for key in 0..KEYS {
                assert_eq!(cache.get_if_present(&key), Some(key));
            }
        })
        .await;
        let count = std::thread::spawn(move || {
            reloads.block_on(async { tokio::time::sleep(secs(1)).await });
            script.calls() as u64
        });
        assert_eq!(count.join().unwrap(), KEYS);
    });
}

#[test]
fn a_cycle_closed_from_several_threads_at_once_is_found() {
    threaded(async || {
        for _ in 0..200 {
            let all_loading = Arc::new(Barrier::new(TASKS as usize));
            let failures = race(&numbers().build().unwrap(), |key, cache| {
                let (inner, all_loading) = (cache.clone(), all_loading.clone());
                let load = move || async move {
                    all_loading.wait().await;
                    // `None` means that the next load has already failed.
                    let next = inner.get(&((key + 1) % TASKS)).await?;
                    next.ok_or_else(|| SourceDown.into())
                };
                async move { cache.get_with(&key, load).await.unwrap_err().kind() }
            })
            .await;
            assert!(failures.contains(&ErrorKind::Cycle), "{failures:?}");
        }
    });
}
