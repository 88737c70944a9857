//! Changes beside stale values, refresh ahead, a congested listener and batching.

use std::sync::{Arc, OnceLock};

use cortado::RemovalCause::Expired;
use cortado::{ErrorKind, Update};
use tokio::time::sleep;

use crate::support::*;
use crate::table::*;

#[test]
fn a_stale_value_is_not_the_current_one_and_outlives_only_a_failed_change() {
    paused(async || {
        let builder = numbers().loader_fn(async |_| Err(SourceDown.into()));
        let builder = builder.expire_after_write(secs(1)).stale_if_error(secs(60));
        let cache = builder.writer(Table::new([])).build().unwrap();
        cache.insert_all([(1, 10), (2, 20), (3, 30)]).await.unwrap();
        sleep(secs(2)).await;
        assert!(!cache.replace_if(1, 0, |_| true).await.unwrap());
        assert_eq!(kind(cache.insert(1, REFUSED).await), ErrorKind::Write);
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        assert_eq!(cache.compute(1, add_one).await.unwrap(), Some(1));
        assert_eq!(cache.remove(&2).await.unwrap(), None);
        assert_eq!(kind(cache.get(&2).await), ErrorKind::Load);
        cache.shutdown().await;
        assert_eq!(cache.get(&3).await.unwrap(), Some(30));
    });
}

#[test]
fn a_value_expired_by_a_shorter_lifetime_can_still_be_served_stale() {
    paused(async || {
        let builder = numbers().loader_fn(async |_| Err(SourceDown.into()));
        let builder = builder
            .expire_after_write(secs(99))
            .stale_if_error(secs(10));
        let (cache, removals) = Recorder::build(builder);
        cache.insert(1, 10).await.unwrap();
        sleep(secs(6)).await;
        cache.policy().set_expire_after_write(secs(5)).unwrap();
        assert!(cache.get_entry(&1).await.unwrap().unwrap().stale);
        sleep(secs(10)).await;
        assert_eq!(removals.take(), [(1, 10, Expired)]);
    });
}

/// A cache whose key 1 was written and read just now, and is to be reloaded 10 seconds before 60.
async fn refreshing_ahead(builder: cortado::Builder<u64, u64>) -> (Numbers, Recorder) {
    let builder = builder.expire_after_write(secs(60)).refresh_ahead(secs(10));
    let (cache, removals) = Recorder::build(builder);
    cache.insert(1, 10).await.unwrap();
    cache.get(&1).await.unwrap();
    (cache, removals)
}

#[test]
fn a_slow_write_does_not_make_refresh_ahead_spin() {
    paused(async || {
        let builder = numbers().record_stats().loader_fn(async |_| {
            sleep(millis(10)).await;
            Ok(Some(11))
        });
        let (cache, _) = refreshing_ahead(builder).await;
        let gate = Gate::default();
        let compute = start(gated(&cache, 1, &gate, Update::Keep));
        sleep(secs(53)).await;
        let loads = cache.stats().load_successes;
        assert!(loads <= 5, "{loads} reloads");
        gate.open();
        compute.await.unwrap();
        sleep(secs(8)).await;
        assert_eq!(cache.peek(&1), Some(11), "it is still reloaded in time");
    });
}

#[test]
fn refresh_ahead_follows_a_new_lifetime() {
    for lifetime in [30, 90] {
        paused(async move || {
            let script = Script::new();
            let (cache, _) = refreshing_ahead(script.builder()).await;
            settle().await;
            cache
                .policy()
                .set_expire_after_write(secs(lifetime))
                .unwrap();
            sleep(secs(lifetime - 11)).await;
            assert_eq!(script.calls(), 0);
            sleep(secs(2)).await;
            assert_eq!(script.calls(), 1);
        });
    }
}

#[test]
fn a_shorter_idle_time_is_kept_to_while_a_reload_hangs() {
    paused(async || {
        let builder = Script::new().builder().expire_after_access(secs(99));
        let (cache, removals) = refreshing_ahead(builder).await;
        sleep(secs(51)).await;
        cache.policy().set_expire_after_access(secs(53)).unwrap();
        sleep(millis(2_100)).await;
        assert_eq!(removals.take(), [(1, 10, Expired)]);
    });
}

#[test]
fn every_change_waits_for_a_congested_listener_before_it_begins() {
    paused(async || {
        let table = Table::new([]);
        let (cache, removals) = Recorder::build(table.builder());
        removals.jam(&cache).await;
        let mut changes = start(async {
            tokio::try_join!(
                cache.compute(1, add_one),
                cache.insert_all([(2, 20)]),
                cache.remove(&3),
            )
        });
        drop(start(cache.replace_if(4, 0, |_| true)));
        drop(start(cache.invalidate_keys([4])));
        settle().await;
        assert!(changes.poll().is_pending());
        settle().await;
        assert_eq!(table.calls(), []);
        removals.release();
        changes.await.unwrap();
        assert_eq!(table.rows(), [(1, 1), (2, 20)]);
    });
}

#[test]
fn a_congested_listener_may_wait_for_a_compute_that_loads_and_writes() {
    paused(async || {
        let handle = Arc::new(OnceLock::<Numbers>::new());
        let (inner, gate) = (handle.clone(), Gate::default());
        let builder = Table::new([(2, 20)]).builder().max_concurrent_loads(1);
        let builder = builder.removal_listener(move |removal| {
            let cache = inner.get().unwrap().clone();
            async move {
                if removal.key == 9 {
                    cache.compute(1, add_one).await.unwrap();
                }
            }
        });
        let cache = handle.get_or_init(|| builder.build().unwrap());
        let compute = start(cache.compute(1, async |_| {
            gate.passed().await;
            cache.insert_all([(3, 30)]).await?;
            Ok(Update::Insert(cache.get(&2).await?.unwrap() * 100))
        }));
        (0..=1_100).for_each(|value| cache.local().insert(9, value).unwrap());
        settle().await;
        gate.open();
        assert_eq!(compute.await.unwrap(), Some(2_000));
        cache.shutdown().await;
        assert_eq!(cache.peek(&1), Some(3_100));
    });
}

#[test]
fn a_write_beats_a_load_that_is_still_being_gathered() {
    paused(async || {
        let (script, table) = (Script::new(), Table::new([]));
        let builder = script.bulk_builder().batch_loads(9, secs(1));
        let cache = builder.writer(table.clone()).build().unwrap();
        let gets = [&1, &2, &3].map(|key| start(cache.get(key)));
        cache.compute(1, add_one).await.unwrap();
        cache.remove(&2).await.unwrap();
        table.after.close();
        let write = start(cache.insert(4, 40));
        script
            .next()
            .await
            .answer_all([1, 2, 3, 4].map(|key| (key, 9)));
        futures_util::future::try_join_all(gets).await.unwrap();
        assert_eq!(entries(&cache), [(1, 1), (3, 9)]);
        table.after.open();
        write.await.unwrap();
    });
}
