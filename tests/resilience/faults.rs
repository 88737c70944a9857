//! Callbacks that panic, runtimes that end, and caches that are dropped.

use std::time::Duration;

use cortado::Cache;
use cortado::ErrorKind::{Panicked, Shutdown};
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::source::{Source, kind};
use crate::support::{
    Logs, Script, Tracked, Tracker, entries, immediately, paused, paused_runtime, secs, settle,
    start, watched,
};

/// Panics for the value 13.
fn unlucky(value: &u64) -> Duration {
    assert_ne!(*value, 13);
    secs(60)
}

#[test]
fn a_panic_in_expire_after_fails_only_that_write_or_that_key() {
    paused(async || {
        let script = Script::new();
        let builder = script.bulk_builder().expire_after(|_, n| unlucky(n));
        let cache = builder.batch_loads(2, secs(1)).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        assert_eq!(kind(cache.insert(1, 13).await), Panicked);
        let (two, three) = (start(cache.get(&2)), start(cache.get(&3)));
        script.next().await.answer_all([(2, 13), (3, 30)]);
        assert_eq!(
            (kind(two.await), three.await.unwrap()),
            (Panicked, Some(30))
        );
        cache.insert(2, 20).await.unwrap();
        assert_eq!(entries(&cache), [(1, 10), (2, 20), (3, 30)]);
    });
}

#[test]
fn a_panic_in_expire_after_update_keeps_the_old_value() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().expire_after_update(|_, n, _| unlucky(n));
        let cache = builder.build().unwrap();
        cache.insert(1, 10).await.unwrap();
        source.serve(13);
        assert_eq!(kind(cache.insert(1, 13).await), Panicked);
        assert_eq!(kind(cache.refresh(&1).await), Panicked);
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn a_panic_in_expire_after_read_is_logged_and_keeps_the_deadline() {
    paused(async || {
        let (source, logs) = (Source::new(), Logs::capture());
        let builder = source.builder().expire_after_write(secs(5));
        let builder = builder.expire_after_read(|_, n, _| unlucky(n));
        let cache = builder.build().unwrap();
        cache.insert(1, 13).await.unwrap();
        let entry = cache.get_entry(&1).await.unwrap().unwrap();
        assert_eq!((entry.value, entry.expires_in), (13, Some(secs(5))));
        assert!(logs.warnings()[0].contains("expire_after_read"));
    });
}

#[test]
fn a_batch_that_panics_tells_its_waiters_and_frees_its_place() {
    paused(async || {
        let script = Script::new();
        let builder = script.bulk_builder().batch_loads(2, secs(1));
        let builder = builder.expire_after_write(secs(0)).stale_if_error(secs(9));
        let cache = builder.max_concurrent_loads(1).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let [stale, bare, queued] = [&1, &2, &3].map(|key| start(cache.get(key)));
        script.next().await.panic();
        assert_eq!(
            (stale.await.unwrap(), kind(bare.await)),
            (Some(10), Panicked)
        );
        script.next().await.answer(30);
        assert_eq!(queued.await.unwrap(), Some(30));
    });
}

#[test]
fn a_reload_ahead_that_panics_is_logged_and_retried() {
    paused(async || {
        let (script, logs) = (Script::new(), Logs::capture());
        let builder = script.builder().expire_after_write(secs(60));
        let cache = builder.refresh_ahead(secs(10)).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        cache.get(&1).await.unwrap();
        script.next().await.panic();
        script.next().await.answer(11);
        settle().await;
        assert_eq!((cache.peek(&1), logs.warnings().len()), (Some(11), 1));
    });
}

#[test]
fn running_queued_and_gathered_loads_end_with_their_runtime_and_leave_nothing() {
    watched(|| {
        let (script, first) = (Script::new(), paused_runtime());
        let builder = script.bulk_builder().batch_loads(2, secs(1));
        let builder = builder.max_concurrent_loads(1).max_waiting_loads(1);
        let builder = builder.backoff(secs(600), secs(600)).backoff_failed_loads();
        let cache = builder.build().unwrap();
        let gets = {
            let _inside = first.enter();
            [&1, &2, &3, &4, &5].map(|key| start(cache.get(key)))
        };
        let _running = first.block_on(script.next());
        drop(first);
        paused_runtime().block_on(async {
            for result in join_all(gets).await {
                assert_eq!(kind(result), Shutdown);
            }
            let get = start(cache.get(&1));
            script.next().await.answer(10);
            assert_eq!(get.await.unwrap(), Some(10));
        });
    });
}

#[test]
fn reloads_ahead_resume_on_the_next_runtime() {
    watched(|| {
        let script = Script::new();
        let builder = script.builder().expire_after_write(secs(6_000));
        let cache = builder.refresh_ahead(secs(1_000)).build().unwrap();
        let _cut_short = paused_runtime().block_on(async {
            cache.insert(1, 10).await.unwrap();
            cache.get(&1).await.unwrap();
            script.next().await
        });
        paused_runtime().block_on(async {
            assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
            script.next().await.answer(11);
            settle().await;
            assert_eq!(cache.peek(&1), Some(11));
        });
    });
}

#[test]
fn dropping_the_cache_ends_reloads_ahead_and_frees_everything() {
    paused(async || {
        let tracker = Tracker::default();
        let builder = Cache::<Tracked, Tracked>::builder().loader_fn(async |key: Tracked| {
            sleep(secs(key.id)).await;
            Ok((key.id != 1).then_some(key))
        });
        let builder = builder
            .expire_after_write(secs(600))
            .refresh_ahead(secs(60));
        let builder = builder
            .stale_if_error(secs(600))
            .cache_absent_for(secs(600));
        let builder = builder.load_timeout(secs(5)).backoff_failed_loads();
        let builder = builder.batch_loads(9, secs(1)).max_concurrent_loads(1);
        let cache = builder.build().unwrap();
        for id in [0, 0, 1, 9] {
            _ = cache.get(&tracker.track(id)).await;
        }
        drop(start(cache.get(&tracker.track(2))));
        drop(cache);
        sleep(secs(4)).await;
        assert_eq!(tracker.alive(), 0);
    });
}
