//! `stale_if_error` and `stale_if_slow`: an expired value stands in for a load.

use std::time::Duration;

use cortado::{Builder, ErrorKind, RemovalCause};

use crate::source::{Asked, MISSING, Source, kind};
use crate::support::{
    Logs, Numbers, Recorder, SourceDown, immediately, millis, numbers, paused, secs, sorted, start,
};

/// Values live for 10 s, and are stale until 70 s.
fn graced(source: &Source) -> Builder<u64, u64> {
    let builder = source.builder().expire_after_write(secs(10));
    builder.stale_if_error(secs(60))
}

/// Gives each key the value 0, takes the source down, and waits until they have expired.
async fn expire(source: &Source, cache: &Numbers, keys: impl IntoIterator<Item = u64>) {
    for key in keys {
        cache.insert(key, 0).await.unwrap();
    }
    source.go_down();
    source.at(source.now() + secs(10)).await;
}

#[test]
fn get_get_with_and_get_all_return_the_old_value_when_its_load_fails() {
    paused(async || {
        let (source, logs) = (Source::new(), Logs::capture());
        let cache = graced(&source).build().unwrap();
        expire(&source, &cache, 1..=4).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(0));
        let own = cache.get_with(&2, || async { Err(SourceDown.into()) });
        assert_eq!(own.await.unwrap(), 0);
        let both = cache.get_all([3, 4]).await.unwrap();
        assert_eq!(sorted(both), [(3, 0), (4, 0)]);
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses, stats.stale_served), (0, 4, 4));
        assert_eq!(stats.load_failures, 3);
        assert!(logs.warnings()[0].contains("the source is down"));
    });
}

#[test]
fn nothing_else_sees_a_stale_value() {
    paused(async || {
        let source = Source::new();
        let cache = graced(&source).build().unwrap();
        expire(&source, &cache, 1..=3).await;
        cache.get_all(1..=3).await.unwrap();
        assert_eq!((cache.get_if_present(&1), cache.peek(&1)), (None, None));
        assert_eq!((cache.contains_key(&1), cache.iter().count()), (false, 0));
        assert_eq!(kind(cache.refresh(&1).await), ErrorKind::Load);
        assert_eq!(cache.remove(&2).await.unwrap(), None);
        assert_eq!(cache.insert_if_absent(3, 9).await.unwrap(), None);
    });
}

#[test]
fn a_load_that_works_is_waited_for_and_ends_the_stale_value() {
    paused(async || {
        let source = Source::taking(secs(5));
        let (cache, removals) = Recorder::build(graced(&source));
        expire(&source, &cache, [1, MISSING]).await;
        source.serve(2);
        assert_eq!(cache.get(&1).await.unwrap(), Some(2));
        assert_eq!(cache.get(&MISSING).await.unwrap(), None);
        assert_eq!(source.asked(), [1, MISSING].map(Asked::Load));
        let expired = [1, MISSING].map(|key| (key, 0, RemovalCause::Expired));
        assert_eq!(removals.drain(&cache).await, expired);
        source.go_down();
        assert_eq!(kind(cache.get(&MISSING).await), ErrorKind::Load);
    });
}

#[test]
fn it_is_served_until_the_grace_ends_and_no_longer() {
    paused(async || {
        let source = Source::new();
        let (cache, removals) = Recorder::build(graced(&source));
        expire(&source, &cache, [1, 2]).await;
        source.at(millis(69_999)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(0));
        assert_eq!(removals.take(), []);
        source.at(secs(70)).await;
        assert_eq!(kind(cache.get(&1).await), ErrorKind::Load);
        source.at(millis(70_100)).await;
        let expired = [1, 2].map(|key| (key, 0, RemovalCause::Expired));
        assert_eq!(sorted_by_key(removals.take()), expired);
    });
}

fn sorted_by_key<T>(mut reports: Vec<(u64, u64, T)>) -> Vec<(u64, u64, T)> {
    reports.sort_by_key(|report| report.0);
    reports
}

#[test]
fn a_grace_that_ends_during_the_load_gives_the_error() {
    paused(async || {
        let source = Source::taking(secs(60));
        let cache = graced(&source).build().unwrap();
        expire(&source, &cache, [1]).await;
        assert_eq!(kind(cache.get(&1).await), ErrorKind::Load);
    });
}

#[test]
fn after_a_failure_it_is_served_at_once_until_the_retry() {
    paused(async || {
        let source = Source::new();
        let cache = graced(&source).backoff(secs(8), secs(8)).build().unwrap();
        expire(&source, &cache, [1]).await;
        cache.get(&1).await.unwrap();
        source.serve(2);
        source.at(secs(15)).await;
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(0));
        let stats = cache.stats();
        assert_eq!((stats.backed_off, stats.stale_served), (1, 2));
        source.at(secs(18)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(2));
        assert_eq!(source.calls(), 2);
    });
}

#[test]
fn every_kind_of_invalidation_destroys_it_even_for_a_caller_who_is_waiting() {
    let invalidations: [fn(&Numbers); 4] = [
        |cache| assert!(!immediately(cache.invalidate(&1)).unwrap()),
        |cache| assert!(!immediately(cache.invalidate_all()).unwrap()),
        |cache| assert_eq!(immediately(cache.remove(&1)).unwrap(), None),
        |cache| assert_eq!(cache.local().invalidate_if(|_, _| true).unwrap(), 0),
    ];
    paused(async move || {
        for invalidate in invalidations {
            let source = Source::taking(secs(2));
            let cache = graced(&source).stale_if_slow(secs(1)).build().unwrap();
            expire(&source, &cache, [1]).await;
            let waiting = start(cache.get(&1));
            invalidate(&cache);
            assert_eq!(kind(waiting.await), ErrorKind::Load);
            assert_eq!(kind(cache.get(&1).await), ErrorKind::Load);
        }
    });
}

#[test]
fn stale_values_count_toward_the_maximum() {
    paused(async || {
        let source = Source::new();
        let cache = graced(&source).maximum_size(10).build().unwrap();
        expire(&source, &cache, 0..10).await;
        assert_eq!((cache.len(), cache.weight()), (10, 10));
        for key in 10..15 {
            cache.insert(key, 0).await.unwrap();
        }
        cache.run_pending_tasks().await;
        let mut answered = 0;
        for key in 0..15 {
            answered += usize::from(cache.get(&key).await.is_ok());
        }
        assert_eq!((answered, cache.len()), (10, 10));
    });
}

#[test]
fn a_stale_value_in_use_is_not_evicted_as_if_unused() {
    paused(async || {
        let source = Source::new();
        let builder = graced(&source).maximum_size(100).backoff_failed_loads();
        let cache = builder.build().unwrap();
        expire(&source, &cache, 0..100).await;
        for round in 0..100 {
            let popular = cache.get_all(40..50).await;
            assert!(popular.is_ok(), "one was evicted before round {round}");
            // Each of these keys is asked for twice, and then never again.
            for key in (0..10).map(|n| 1_000 + round * 10 + n) {
                cache.get(&key).await.unwrap_err();
                cache.run_pending_tasks().await;
                cache.get(&key).await.unwrap_err();
            }
        }
    });
}

#[test]
fn a_slow_load_carries_on_after_the_stale_value_is_served() {
    paused(async || {
        let source = Source::taking(secs(5));
        let cache = graced(&source).stale_if_slow(secs(1)).build().unwrap();
        expire(&source, &cache, [1]).await;
        source.serve(2);
        let entry = cache.get_entry(&1).await.unwrap().unwrap();
        assert_eq!(
            (entry.value, entry.stale, source.now()),
            (0, true, secs(11))
        );
        source.at(secs(15)).await;
        assert_eq!((cache.peek(&1), source.calls()), (Some(2), 1));
        assert_eq!(cache.get(&2).await.unwrap(), Some(2), "nothing stands in");
        assert_eq!((source.now(), cache.stats().stale_served), (secs(20), 1));
    });
}

#[test]
fn the_extremes_serve_it_at_once_and_for_ever() {
    paused(async || {
        let source = Source::taking(secs(5));
        let builder = graced(&source).stale_if_error(Duration::MAX);
        let builder = builder.expire_after_write(secs(0)).stale_if_slow(secs(0));
        let cache = builder.build().unwrap();
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
        source.serve(2);
        source.at(secs(10_000_000)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
        assert_eq!(source.now(), secs(10_000_000));
    });
}

#[test]
fn it_works_without_a_loader_and_after_idle_expiry() {
    paused(async || {
        let source = Source::new();
        let builder = numbers().expire_after_access(secs(10));
        let cache = builder.stale_if_error(secs(60)).build().unwrap();
        expire(&source, &cache, [1]).await;
        let get = || cache.get_with(&1, || async { Err(SourceDown.into()) });
        source.at(secs(69)).await;
        assert_eq!(get().await.unwrap(), 0);
        source.at(secs(70)).await;
        assert_eq!(kind(get().await), ErrorKind::Load, "it was not renewed");
    });
}

#[test]
fn it_stands_in_for_a_load_that_is_refused() {
    paused(async || {
        let source = Source::taking(secs(5));
        let builder = graced(&source).max_concurrent_loads(1).max_waiting_loads(0);
        let cache = builder.build().unwrap();
        expire(&source, &cache, [1]).await;
        let _busy = start(cache.get(&2));
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(0));
        assert_eq!(cache.stats().loads_rejected, 1);
    });
}

#[test]
fn get_all_rides_out_a_hung_source_with_timeout_and_backoff() {
    paused(async || {
        let source = Source::taking(secs(1_000));
        let builder = graced(&source).load_timeout(secs(2));
        let cache = builder.backoff_failed_loads().build().unwrap();
        expire(&source, &cache, [1, 2]).await;
        cache.insert(3, 9).await.unwrap();
        let mixed = [(1, 0), (2, 0), (3, 9)];
        assert_eq!(sorted(cache.get_all(1..=3).await.unwrap()), mixed);
        assert_eq!(source.now(), secs(12));
        assert_eq!(sorted(immediately(cache.get_all(1..=3)).unwrap()), mixed);

        // One key with nothing to stand in fails the call: after the timeout, and then at once.
        assert_eq!(kind(cache.get_all(1..=4).await), ErrorKind::TimedOut);
        assert_eq!(kind(immediately(cache.get_all([4]))), ErrorKind::TimedOut);

        source.serve(5);
        source.take(secs(1));
        source.at(secs(16)).await;
        let recovered = sorted(cache.get_all(1..=4).await.unwrap());
        assert_eq!(recovered, [(1, 5), (2, 5), (3, 9), (4, 5)]);
        let batches = [vec![1, 2], vec![4], vec![1, 2, 4]];
        assert_eq!(source.asked(), batches.map(Asked::LoadAll));
        assert_eq!(cache.stats().load_timeouts, 2);
    });
}

#[test]
fn a_caller_outside_tokio_waits_out_stale_if_slow_too() {
    let runtime = crate::support::paused_runtime();
    let builder = numbers().expire_after_write(Duration::ZERO);
    let builder = builder.stale_if_error(secs(3600)).stale_if_slow(secs(30));
    let builder = builder.runtime(runtime.handle().clone());
    let cache = builder
        .loader_fn(|_| async { Ok(Some(2)) })
        .build()
        .unwrap();
    cache.local().insert(1, 1).unwrap();

    let get = start(cache.get(&1));
    assert_eq!(runtime.block_on(get).unwrap(), Some(2));
}
