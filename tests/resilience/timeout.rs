//! `load_timeout`: the load is dropped, its waiters are told, and the key is free.

use std::future::pending;
use std::time::Duration;

use cortado::ErrorKind::TimedOut;
use futures_util::future::join_all;

use crate::source::{Source, kind};
use crate::support::{ManualClock, millis, paused, secs, settle, start};

#[test]
fn the_load_is_dropped_every_waiter_is_told_and_the_key_is_free() {
    paused(async || {
        let source = Source::taking(secs(9));
        let cache = source.builder().load_timeout(secs(2)).build().unwrap();
        let first = start(cache.get(&1));
        source.at(secs(1)).await;
        let error = cache.get(&1).await.unwrap_err();
        assert_eq!((error.kind(), source.now()), (TimedOut, secs(2)));
        assert!(error.to_string().contains("load_timeout of 2s"), "{error}");
        assert_eq!((kind(first.await), source.running()), (TimedOut, 0));
        let stats = cache.stats();
        assert_eq!((stats.load_failures, stats.load_timeouts), (1, 1));
        assert_eq!(stats.total_load_time, secs(2));

        source.take(millis(1_999));
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
    });
}

#[test]
fn it_covers_every_kind_of_load() {
    paused(async || {
        let source = Source::taking(secs(9));
        let cache = source.builder().load_timeout(secs(2)).build().unwrap();
        cache.insert(1, 0).await.unwrap();
        assert_eq!(kind(cache.get_with(&2, pending).await), TimedOut);
        assert_eq!(kind(cache.get_all([2, 3]).await), TimedOut);
        assert_eq!(kind(cache.refresh(&1).await), TimedOut);
        assert_eq!(kind(cache.refresh_all([1]).await), TimedOut);
        assert_eq!((source.now(), cache.peek(&1)), (secs(8), Some(0)));
        assert_eq!(cache.stats().refresh_failures, 2);
    });
}

#[test]
fn a_load_that_nobody_waits_for_times_out_and_frees_its_place() {
    paused(async || {
        let source = Source::taking(secs(1_000));
        let builder = source.builder().load_timeout(secs(2));
        let cache = builder.max_concurrent_loads(1).build().unwrap();
        drop(start(cache.get(&1)));
        settle().await;
        source.take(secs(1));
        assert_eq!(cache.get(&2).await.unwrap(), Some(1));
        assert_eq!(source.now(), secs(3));
    });
}

#[test]
fn waiting_for_a_batch_or_a_place_does_not_count() {
    paused(async || {
        let source = Source::taking(secs(1));
        let builder = source.builder().load_timeout(millis(1_500));
        let builder = builder.max_concurrent_loads(1).batch_loads(2, secs(30));
        let cache = builder.build().unwrap();
        let results = join_all([1, 2, 3, 4, 5].iter().map(|key| cache.get(key))).await;
        assert!(results.iter().all(Result::is_ok));
        assert_eq!(source.times(), [0, 1, 30].map(secs));
    });
}

#[test]
fn the_longest_timeout_never_fires() {
    paused(async || {
        let builder = Source::taking(secs(10_000_000)).builder();
        let cache = builder.load_timeout(Duration::MAX).build().unwrap();
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
    });
}

#[test]
fn a_custom_clock_drives_the_batch_the_soft_timeout_and_the_hard_one() {
    paused(async || {
        let (source, clock) = (Source::taking(secs(1_000)), ManualClock::new());
        let builder = source.builder().clock(clock.clone()).load_timeout(secs(5));
        let builder = builder.expire_after_write(secs(0)).stale_if_error(secs(60));
        let builder = builder.stale_if_slow(secs(2)).batch_loads(9, secs(1));
        let cache = builder.build().unwrap();
        cache.insert(1, 0).await.unwrap();
        let (mut stale, mut bare) = (start(cache.get(&1)), start(cache.get(&2)));
        source.at(secs(100)).await;
        assert_eq!(source.calls(), 0);
        clock.advance(secs(1));
        settle().await;
        assert!(source.calls() == 1 && stale.poll().is_pending());
        clock.advance(secs(1));
        assert_eq!(stale.await.unwrap(), Some(0));
        assert!(bare.poll().is_pending());
        clock.advance(secs(4));
        assert_eq!((kind(bare.await), source.now()), (TimedOut, secs(100)));
    });
}
