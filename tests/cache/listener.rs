//! Each stored value is reported once, with its true cause and in write order, to a listener that
//! may call the cache. Slow listeners are in `backpressure`.

use std::sync::{Arc, Mutex, OnceLock};

use cortado::RemovalCause::{Expired, Explicit, Replaced, Size};
use cortado::{Builder, Removal};
use tokio::time::sleep;

use crate::support::*;

/// A cache whose listener is handed the cache itself.
pub(crate) fn reentrant<F>(
    builder: Builder<u64, u64>,
    listener: impl Fn(Numbers, Removal<u64, u64>) -> F + Send + Sync + 'static,
) -> Numbers
where
    F: Future<Output = ()> + Send + 'static,
{
    let own = Arc::new(OnceLock::<Numbers>::new());
    let builder = builder.removal_listener({
        let own = own.clone();
        move |removal| listener(own.get().unwrap().clone(), removal)
    });
    own.get_or_init(|| builder.build().unwrap()).clone()
}

#[test]
fn every_kind_of_removal_is_reported_as_explicit() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        for key in 1..=5 {
            cache.insert(key, key * 10).await.unwrap();
        }
        cache.remove(&1).await.unwrap();
        cache.invalidate(&2).await.unwrap();
        cache.local().invalidate(&3);
        cache.local().invalidate_if(|&key, _| key == 4).unwrap();
        cache.invalidate_all().await.unwrap();
        cache.insert(6, 60).await.unwrap();
        cache.local().invalidate_all();

        let mut reported = removals.drain(&cache).await;
        reported.sort_by_key(|report| report.0);
        let expected = [1, 2, 3, 4, 5, 6].map(|key| (key, key * 10, Explicit));
        assert_eq!(reported, expected);
    });
}

#[test]
fn a_removal_is_reported_without_being_asked() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        cache.insert(1, 10).await.unwrap();
        for value in [11, 12] {
            cache.insert(1, value).await.unwrap();
            sleep(millis(100)).await;
            assert_eq!(removals.take(), [(1, value - 1, Replaced)]);
        }
    });
}

#[test]
fn each_evicted_value_is_reported_once() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers().maximum_size(10));
        for key in 0..100 {
            cache.insert(key, key).await.unwrap();
        }
        let reported = removals.drain(&cache).await;
        assert!(reported.iter().all(|report| report.2 == Size));
        let evicted = reported.iter().map(|report| report.1);
        let held = cache.iter().map(|entry| entry.1);
        assert_eq!(sorted(evicted.chain(held)), sorted(0..100));
    });
}

#[test]
fn a_value_that_had_expired_is_reported_as_expired_whoever_finds_it() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().expire_after_write(secs(10)).clock(clock.clone());
        let (cache, removals) = Recorder::build(builder);
        for key in 1..=6 {
            cache.insert(key, 10).await.unwrap();
        }
        clock.advance(secs(10));
        cache.insert(1, 11).await.unwrap();
        cache.insert_if_absent(2, 11).await.unwrap();
        cache.remove(&3).await.unwrap();
        cache.invalidate(&4).await.unwrap();
        drop(start(cache.get_with(&5, || async { Ok(11) })));
        cache.invalidate_all().await.unwrap();

        let mut reported = removals.drain(&cache).await;
        reported.retain(|report| report.1 == 10);
        reported.sort_by_key(|report| report.0);
        assert_eq!(reported, [1, 2, 3, 4, 5, 6].map(|key| (key, 10, Expired)));
    });
}

#[test]
fn what_was_never_stored_or_never_removed_is_not_reported() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        cache.insert(1, 10).await.unwrap();
        cache.insert_if_absent(1, 11).await.unwrap();
        cache.invalidate(&2).await.unwrap();
        let failing = || async { Err(SourceDown.into()) };
        cache.get_with(&3, failing).await.unwrap_err();
        assert_eq!(removals.drain(&cache).await, []);
    });
}

#[test]
fn a_value_is_reported_after_it_stops_being_readable() {
    paused(async || {
        let readable = Arc::new(Mutex::new(Vec::new()));
        let builder = numbers().maximum_size(2).expire_after_write(secs(10));
        let cache = reentrant(builder, {
            let readable = readable.clone();
            move |cache, removal| {
                let still_there = cache.peek(&removal.key) == Some(removal.value);
                readable.lock().unwrap().push(still_there);
                async {}
            }
        });
        for (value, key) in (0..).zip([1, 1, 2, 3, 4, 5]) {
            cache.insert(key, value).await.unwrap();
        }
        cache.invalidate(&5).await.unwrap();
        sleep(secs(11)).await;
        assert_eq!(*readable.lock().unwrap(), [false; 6]);
    });
}

#[test]
fn calls_for_one_key_finish_in_write_order_however_long_each_takes() {
    paused(async || {
        let finished = Arc::new(Mutex::new(Vec::new()));
        let cache = reentrant(numbers(), {
            let finished = finished.clone();
            move |_, removal| {
                let finished = finished.clone();
                async move {
                    sleep(secs(20 - removal.value)).await;
                    finished.lock().unwrap().push(removal.value);
                }
            }
        });
        for value in 0..=10 {
            cache.insert(1, value).await.unwrap();
        }
        cache.run_pending_tasks().await;
        assert_eq!(*finished.lock().unwrap(), sorted(0..10));
    });
}

#[test]
fn dropping_the_cache_reports_nothing_more() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers().expire_after_write(secs(10)));
        removals.hold();
        for value in [10, 11, 12] {
            cache.insert(1, value).await.unwrap();
        }
        drop(cache);
        settle().await;
        removals.release();
        sleep(secs(60)).await;
        assert_eq!(removals.take(), [(1, 10, Replaced), (1, 11, Replaced)]);
    });
}

#[test]
fn a_listener_may_read_load_and_write() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key * 10)) });
        let cache = reentrant(builder, |cache, removal| async move {
            if removal.key == 1 {
                let loaded = cache.get(&2).await.unwrap().unwrap();
                cache.insert(1, loaded + removal.value).await.unwrap();
                cache.invalidate(&2).await.unwrap();
            }
        });
        cache.insert(1, 5).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        cache.run_pending_tasks().await;
        assert_eq!(entries(&cache), [(1, 25)]);
    });
}

#[test]
fn a_listener_may_run_pending_tasks() {
    paused(async || {
        let cache = reentrant(numbers(), |cache, _| async move {
            cache.run_pending_tasks().await;
            cache.insert(2, 20).await.unwrap();
        });
        cache.insert(1, 10).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        cache.run_pending_tasks().await;
        assert_eq!(entries(&cache), [(2, 20)]);
    });
}
