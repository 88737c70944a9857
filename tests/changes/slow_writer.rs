//! Backoff and lifetimes while a change of the key is under way.

use std::time::Duration;

use cortado::{Builder, Update};
use futures_util::FutureExt;
use tokio::time::advance;

use crate::support::*;
use crate::table::*;

/// The key 1 has been held for 10 s, and a write of it is stuck. Then its load fails.
async fn fail_during_a_write(configure: fn(Builder<u64, u64>) -> Builder<u64, u64>) {
    let (script, table) = (Script::new(), Table::new([]));
    let builder = configure(script.builder()).writer(Box::new(table.clone()));
    let cache = builder.backoff(secs(4), secs(4)).build().unwrap();
    cache.local().insert(1, 1).unwrap();
    advance(secs(10)).await;
    table.before.close();
    let mut write = start(cache.insert(1, 2));
    settle().await;
    assert!(write.poll().is_pending());

    // It may or may not have to wait for the load.
    let _ = cache.get(&1).now_or_never();
    script.next().await.fail();
    settle().await;
    advance(secs(2)).await;
    assert!(cache.get(&1).now_or_never().is_some());
    settle().await;
    assert_eq!(script.calls(), 1);

    table.before.open();
    write.await.unwrap();
    assert_eq!(immediately(cache.get(&1)).unwrap(), Some(2));
}

#[test]
fn a_refresh_that_fails_during_a_write_backs_off() {
    paused(async || fail_during_a_write(|it| it.refresh_after_write(secs(10))).await);
}

#[test]
fn a_stale_key_whose_load_fails_during_a_write_backs_off() {
    paused(async || {
        fail_during_a_write(|it| it.expire_after_write(secs(10)).stale_if_error(secs(60))).await;
    });
}

#[test]
fn a_failure_during_a_write_is_remembered_until_the_write_ends() {
    paused(async || {
        fail_during_a_write(|it| it.expire_after_write(secs(10)).backoff_failed_loads()).await;
    });
}

#[test]
fn a_reload_that_is_not_stored_because_of_a_compute_puts_off_no_other() {
    paused(async || {
        let (script, gate) = (Script::new(), Gate::default());
        let builder = script.builder().refresh_after_write(secs(10));
        let cache = builder.build().unwrap();
        cache.insert(1, 1).await.unwrap();
        advance(secs(10)).await;
        let _compute = start(cache.compute(1, async |_| {
            gate.passed().await;
            Ok(Update::Keep)
        }));
        for calls in 1..=2 {
            assert_eq!(cache.get_if_present(&1), Some(1));
            settle().await;
            assert_eq!(script.calls(), calls);
            script.next().await.answer(2);
            settle().await;
        }
    });
}

/// A new value lives for a minute, and one that replaces another for as long as `update` says.
fn revised(table: &Table, update: fn(Duration) -> Duration) -> Numbers {
    let builder = table.builder().expire_after(|_, _| secs(60));
    let builder = builder.expire_after_update(move |_, _, left| update(left));
    builder.build().unwrap()
}

fn life(cache: &Numbers, key: u64) -> Option<Duration> {
    cache.peek_entry(&key)?.expires_in
}

#[test]
fn an_updates_lifetime_counts_from_when_it_is_stored() {
    paused(async || {
        let table = Table::new([]);
        let cache = revised(&table, |_| secs(5));
        cache.insert_all([(1, 1), (2, 1)]).await.unwrap();
        table.before.close();
        let write = start(cache.insert_all([(1, 2), (2, 2)]));
        settle().await;
        advance(secs(10)).await;
        table.before.open();
        write.await.unwrap();
        assert_eq!([life(&cache, 1), life(&cache, 2)], [Some(secs(5)); 2]);
    });
}

#[test]
fn an_update_that_keeps_its_deadline_gains_nothing_from_a_slow_writer() {
    paused(async || {
        let table = Table::new([]);
        let cache = revised(&table, |left| left);
        cache.insert(1, 1).await.unwrap();
        table.before.close();
        let write = start(cache.insert(1, 2));
        settle().await;
        advance(secs(10)).await;
        table.before.open();
        write.await.unwrap();
        assert_eq!(life(&cache, 1), Some(secs(50)));
    });
}

#[test]
fn a_queued_insert_is_an_update_only_if_it_finds_a_value_under_the_key_lock() {
    paused(async || {
        let cache = revised(&Table::new([]), |_| secs(5));
        let (first, second) = tokio::join!(cache.insert(1, 1), cache.insert(1, 2));
        first.and(second).unwrap();
        assert_eq!(life(&cache, 1), Some(secs(5)));

        let (removal, insert) = tokio::join!(cache.remove(&1), cache.insert(1, 3));
        removal.and(insert).unwrap();
        assert_eq!(life(&cache, 1), Some(secs(60)));

        cache.insert_with_lifetime(1, 4, secs(9)).await.unwrap();
        assert_eq!(life(&cache, 1), Some(secs(9)));
    });
}
