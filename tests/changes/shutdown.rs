//! What a shutdown waits for, and what later calls get.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use cortado::RemovalCause::{Expired, Replaced};
use cortado::{ErrorKind::Shutdown, Update};
use tokio::time::sleep;
use tokio_test::task::Spawn;

use crate::support::*;
use crate::table::*;

async fn assert_waits(shutdown: &mut Spawn<impl Future>) {
    for _ in 0..5 {
        settle().await;
        assert!(shutdown.poll().is_pending());
    }
}

#[test]
fn it_waits_for_a_load_whose_caller_has_gone_and_others_may_join_that() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        drop(start(cache.get(&1)));
        drop(start(cache.shutdown()));
        let (mut first, second) = (start(cache.shutdown()), start(cache.shutdown()));
        assert_waits(&mut first).await;
        let joined = start(cache.get(&1));
        script.next().await.answer(10);
        tokio::join!(first, second);
        assert_eq!(cache.peek(&1), Some(10));
        assert_eq!(joined.await.unwrap(), Some(10));
    });
}

#[test]
fn it_waits_for_writes_and_then_for_their_notifications() {
    paused(async || {
        let table = Table::new([]);
        let (cache, removals) = Recorder::build(table.builder());
        table.before.close();
        removals.hold();
        drop(start(cache.insert(1, 10)));
        drop(start(cache.insert_all([(1, 11), (2, 20)])));
        let mut shutdown = start(cache.shutdown());
        assert_waits(&mut shutdown).await;
        table.before.open();
        assert_waits(&mut shutdown).await;
        removals.release();
        shutdown.await;
        assert_eq!(table.rows(), [(1, 11), (2, 20)]);
        assert_eq!(removals.take(), [(1, 10, Replaced)]);
    });
}

#[test]
fn it_waits_for_a_compute() {
    paused(async || {
        let (cache, gate) = (numbers().build().unwrap(), Gate::default());
        let compute = start(gated(&cache, 1, &gate, Update::Insert(1)));
        let mut shutdown = start(cache.shutdown());
        assert_waits(&mut shutdown).await;
        gate.open();
        assert_eq!(tokio::join!(shutdown, compute).1.unwrap(), Some(1));
    });
}

#[test]
fn it_waits_for_a_write_that_the_listener_holds_back() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        removals.jam(&cache).await;
        let write = start(cache.insert(1, 10));
        let mut shutdown = start(cache.shutdown());
        removals.release();
        assert_waits(&mut shutdown).await;
        write.await.unwrap();
        shutdown.await;
    });
}

#[test]
fn it_waits_for_loads_that_are_gathered_or_queued() {
    paused(async || {
        let builder = Table::new((0..5).map(|key| (key, key))).builder();
        let builder = builder.batch_loads(2, secs(1)).max_concurrent_loads(1);
        let cache = builder.build().unwrap();
        (0..5).for_each(|key| drop(start(cache.get(&key))));
        cache.shutdown().await;
        assert_eq!(cache.len(), 5);
    });
}

#[test]
fn later_calls_are_served_from_memory_or_refused() {
    paused(async || {
        let (script, table) = (Script::new(), Table::new([]));
        let cache = script.builder().writer(table.clone()).build().unwrap();
        cache.local().insert(1, 10).unwrap();
        cache.clone().shutdown().await;
        let refusals = [
            kind(cache.get(&2).await),
            kind(cache.get_all([1, 2]).await),
            kind(cache.get_with(&2, async || Ok(0)).await),
            kind(cache.refresh(&1).await),
            kind(cache.insert(1, 0).await),
            kind(cache.insert_all([(1, 0)]).await),
            kind(cache.replace_if(1, 0, |_| true).await),
            kind(cache.compute(1, add_one).await),
            kind(cache.remove(&1).await),
            kind(cache.invalidate(&1).await),
            kind(cache.invalidate_keys([1]).await),
            kind(cache.invalidate_all().await),
        ];
        assert_eq!(refusals, [Shutdown; 12]);
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        assert!(cache.local().invalidate(&1));
        assert_eq!((script.calls(), table.calls()), (0, vec![]));
    });
}

#[test]
fn no_background_work_starts_afterwards() {
    paused(async || {
        let script = Script::new();
        let builder = script.builder().expire_after_write(secs(10));
        let builder = builder.refresh_after_write(secs(2)).refresh_ahead(secs(3));
        let (cache, removals) = Recorder::build(builder.maximum_size(100));
        cache.insert(1, 10).await.unwrap();
        cache.shutdown().await;
        sleep(secs(5)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        sleep(secs(10)).await;
        assert_eq!((cache.peek(&1), removals.take()), (None, vec![]));
        (0..1_000).for_each(|key| cache.local().insert(key, 0).unwrap());
        settle().await;
        assert!(cache.len() <= 126);
        assert_eq!(script.calls(), 0);
    });
}

#[test]
fn what_has_expired_is_reported_and_what_is_held_is_not() {
    paused(async || {
        let clock = ManualClock::new();
        let (cache, removals) = Recorder::build(numbers().clock(clock.clone()));
        cache.insert(1, 10).await.unwrap();
        cache.insert_with_lifetime(2, 20, secs(1)).await.unwrap();
        clock.advance(secs(2));
        cache.shutdown().await;
        assert_eq!(removals.take(), [(2, 20, Expired)]);
    });
}

#[test]
fn a_listener_may_finish_its_work_and_even_shut_down() {
    paused(async || {
        let handle = Arc::new(OnceLock::<Numbers>::new());
        let inner = handle.clone();
        let builder = numbers().removal_listener(move |removal| {
            let cache = inner.get().unwrap().clone();
            async move {
                sleep(secs(1)).await;
                cache.shutdown().await;
                cache.remove(&(removal.key + 1)).await.unwrap();
            }
        });
        let cache = handle.get_or_init(|| builder.build().unwrap());
        cache.insert_all((0..5).map(|key| (key, 0))).await.unwrap();
        cache.remove(&0).await.unwrap();
        cache.shutdown().await;
        assert_eq!(entries(cache), []);
    });
}

#[test]
fn once_it_has_returned_even_another_caches_callback_is_refused() {
    paused(async || {
        let (shut, open) = (numbers().build().unwrap(), numbers().build().unwrap());
        shut.shutdown().await;
        let load = async move || Ok(shut.get_with(&1, async || Ok(1)).await?);
        assert_eq!(kind(open.get_with(&1, load).await), Shutdown);
    });
}

#[test]
fn no_accepted_write_or_notification_is_lost_in_a_race() {
    threaded(async || {
        for round in 0..30 {
            let (table, heard) = (Table::new([]), Arc::new(AtomicU64::new(0)));
            let counter = heard.clone();
            let builder = table.builder().removal_listener(move |_| {
                let counter = counter.clone();
                async move {
                    tokio::task::yield_now().await;
                    counter.fetch_add(1, SeqCst);
                }
            });
            let cache = builder.build().unwrap();
            cache.insert_all((0..4).map(|key| (key, 0))).await.unwrap();
            let writers = [0, 1, 2, 3].map(|key| {
                let cache = cache.clone();
                tokio::spawn(async move {
                    let mut accepted = 0;
                    while cache.insert(key, 1).await.is_ok() {
                        accepted += 1;
                    }
                    accepted
                })
            });
            while table.calls().len() < 4 + round {
                sleep(millis(1)).await;
            }
            cache.shutdown().await;
            let at_exit = (table.calls().len() as u64 - 4, heard.load(SeqCst));
            let accepted = futures_util::future::try_join_all(writers).await.unwrap();
            let accepted: u64 = accepted.into_iter().sum();
            assert_eq!(at_exit, (accepted, accepted));
        }
    });
}
