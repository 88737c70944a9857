//! Who waits for a slow listener, and who never does.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::time::sleep;
use tokio_test::task;

use crate::listener::reentrant;
use crate::support::*;

#[test]
fn a_slow_listener_delays_no_hit() {
    paused(async || {
        let (cache, removals) = Recorder::build(Script::new().builder());
        cache.insert(1, 10).await.unwrap();
        removals.jam(&cache).await;
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
        let load = || async { Ok(99) };
        assert_eq!(immediately(cache.get_with(&1, load)).unwrap(), 10);
        assert_eq!(sorted(immediately(cache.get_all([1])).unwrap()), [(1, 10)]);
    });
}

#[test]
fn a_slow_listener_delays_neither_eviction_nor_expiry() {
    paused(async || {
        let builder = numbers().maximum_size(100).expire_after_write(secs(10));
        let (cache, removals) = Recorder::build(builder);
        removals.jam(&cache).await;
        for key in 0..110 {
            cache.local().insert(key, key).unwrap();
        }
        sleep(secs(1)).await;
        assert_eq!(cache.len(), 100);
        sleep(secs(10)).await;
        assert_eq!(cache.len(), 0);
    });
}

#[test]
fn async_writes_wait_before_they_begin() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        for key in 1..=3 {
            cache.insert(key, 10).await.unwrap();
        }
        removals.jam(&cache).await;
        let insert = start(cache.insert(1, 11));
        let remove = start(cache.remove(&2));
        let invalidate = start(cache.invalidate(&3));
        let insert_if_absent = start(cache.insert_if_absent(4, 11));
        let invalidate_all = start(cache.invalidate_all());
        sleep(secs(60)).await;
        assert_eq!(entries(&cache), [(1, 10), (2, 10), (3, 10)]);
        assert!(!insert.is_woken(), "a waiting writer does not spin");

        removals.release();
        settle().await;
        assert!(insert.is_woken() && remove.is_woken() && invalidate_all.is_woken());
        insert.await.unwrap();
        assert_eq!(remove.await.unwrap(), Some(10));
        assert!(invalidate.await.unwrap());
        assert_eq!(insert_if_absent.await.unwrap(), None);
        assert_eq!(entries(&cache), [(1, 11), (4, 11)]);
        assert!(invalidate_all.await.unwrap());
    });
}

#[test]
fn new_loads_wait_before_they_begin() {
    paused(async || {
        let script = Script::new();
        let (cache, removals) = Recorder::build(script.bulk_builder());
        cache.insert(4, 10).await.unwrap();
        removals.jam(&cache).await;
        let reader = cache.clone();
        let loads = tokio::spawn(async move {
            let own_load = || async { Ok(7) };
            tokio::try_join!(
                reader.get(&1),
                reader.get_all([2]),
                reader.get_with(&3, own_load),
                reader.refresh(&4),
            )
        });
        sleep(secs(60)).await;
        assert_eq!(script.requests(), []);
        assert_eq!(entries(&cache), [(4, 10)]);

        removals.release();
        for _ in 0..3 {
            script.next().await.answer(7);
        }
        loads.await.unwrap().unwrap();
        assert_eq!(entries(&cache), [(1, 7), (2, 7), (3, 7), (4, 7)]);
    });
}

#[test]
fn a_running_load_can_still_be_joined_and_stored() {
    paused(async || {
        let script = Script::new();
        let (cache, removals) = Recorder::build(script.builder());
        let _first = start(cache.get(&1));
        let call = script.next().await;
        removals.jam(&cache).await;
        let joiner = start(cache.get(&1));
        call.answer(10);
        assert_eq!(joiner.await.unwrap(), Some(10));
        assert_eq!(cache.peek(&1), Some(10));
    });
}

#[test]
fn writers_wait_from_1024_pending_removals_until_half_are_delivered() {
    paused(async || {
        let permits = Arc::new(Semaphore::new(0));
        let cache = reentrant(numbers(), {
            let permits = permits.clone();
            move |_, _| {
                let permits = permits.clone();
                async move { permits.acquire().await.unwrap().forget() }
            }
        });
        // The first write removes nothing.
        for value in 0..=1_024 {
            immediately(cache.insert(1, value)).unwrap();
        }
        let mut writer = start(cache.insert(1, 0));
        permits.add_permits(500);
        settle().await;
        assert!(writer.poll().is_pending());
        permits.add_permits(20);
        settle().await;
        assert!(writer.is_woken() && writer.poll().is_ready());
    });
}

#[test]
fn local_writes_never_wait_and_lose_no_report() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        removals.hold();
        for value in 0..5_000 {
            cache.local().insert(1, value).unwrap();
        }
        assert!(cache.local().invalidate(&1));
        removals.release();
        let reported = removals.drain(&cache).await;
        assert!(reported.iter().map(|report| report.1).eq(0..5_000));
    });
}

#[test]
fn calls_from_inside_a_loader_never_wait() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        let gate = Gate::default();
        let (inner, passed) = (cache.clone(), gate.passed());
        let load = start(cache.get_with(&1, || async move {
            passed.await;
            inner.insert(2, 20).await?;
            Ok(inner.get_with(&3, || async { Ok(30) }).await?)
        }));
        settle().await;
        removals.jam(&cache).await;
        gate.open();
        assert_eq!(load.await.unwrap(), 30);
        assert_eq!(entries(&cache), [(1, 30), (2, 20), (3, 30)]);
    });
}

#[test]
fn calls_from_inside_a_listener_never_wait() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key * 10)) });
        let cache = reentrant(builder, |cache, removal| async move {
            if removal.key == 1 {
                // Only this listener can empty the queue that it fills here.
                for value in 0..=2_000 {
                    cache.insert(2, value).await.unwrap();
                }
                cache.get(&3).await.unwrap();
                cache.get_all([4]).await.unwrap();
                cache.refresh(&5).await.unwrap();
            }
        });
        cache.insert(1, 10).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        cache.run_pending_tasks().await;
        assert_eq!(entries(&cache), [(2, 2_000), (3, 30), (4, 40), (5, 50)]);
    });
}

#[test]
fn a_listener_may_ask_for_a_key_whose_load_is_waiting_for_the_listener() {
    paused(async || {
        let gate = Gate::default();
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key * 10)) });
        let cache = reentrant(builder, {
            let gate = gate.clone();
            move |cache, _| {
                let passed = gate.passed();
                async move {
                    passed.await;
                    cache.get_all([2, 3]).await.unwrap();
                }
            }
        });
        for value in 0..1_100 {
            cache.local().insert(1, value).unwrap();
        }
        let (get, refresh) = (start(cache.get(&2)), cache.refresh(&3));
        settle().await;
        gate.open();
        assert_eq!(get.await.unwrap(), Some(20));
        assert_eq!(refresh.await.unwrap(), Some(30));
    });
}

#[test]
fn run_pending_tasks_waits_for_earlier_listener_calls() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        removals.hold();
        cache.insert(1, 10).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        let mut pending = task::spawn(cache.run_pending_tasks());
        for _ in 0..5 {
            assert!(pending.poll().is_pending());
            settle().await;
        }
        removals.release();
        pending.await;
        assert_eq!(removals.take().len(), 1);
    });
}
