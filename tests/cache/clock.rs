//! Rule 15: tokio's paused time, or a custom clock, drives every timer.

use std::sync::Arc;
use std::time::Instant;

use cortado::Clock;
use cortado::RemovalCause::Expired;
use tokio::time::{advance, pause, sleep};

use crate::support::*;

#[test]
fn pausing_time_after_the_cache_is_in_use_drives_its_timers() {
    watched(|| {
        let script = Script::new();
        let builder = script.builder().refresh_after_write(secs(1_000));
        let (cache, removals) = Recorder::build(builder.expire_after_write(secs(2_000)));
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().build().unwrap().block_on(async {
            cache.insert(1, 10).await.unwrap();
            assert_eq!(cache.get_if_present(&1), Some(10));
            pause();
            advance(secs(1_001)).await;
            assert_eq!(cache.get_if_present(&1), Some(10));
            sleep(secs(1_001)).await;
            assert_eq!(script.requests(), [Request::Reload { key: 1, old: 10 }]);
            assert_eq!(removals.take(), [(1, 10, Expired)]);
        });
    });
}

#[test]
fn real_time_expires_nothing_while_time_is_paused() {
    paused(async || {
        let cache = numbers().expire_after_write(millis(1)).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        std::thread::sleep(millis(20));
        assert_eq!(cache.get_if_present(&1), Some(10));
    });
}

#[test]
fn a_custom_clock_alone_drives_refresh_and_expiry() {
    paused(async || {
        let (script, clock) = (Script::new(), ManualClock::new());
        let builder = script.builder().clock(Arc::new(clock.clone()));
        let builder = builder.refresh_after_write(secs(10));
        let (cache, removals) = Recorder::build(builder.expire_after_write(secs(20)));
        cache.insert(1, 10).await.unwrap();
        sleep(secs(100)).await;
        assert_eq!(cache.get_if_present(&1), Some(10));
        settle().await;
        assert_eq!(script.calls(), 0);

        clock.advance(secs(11));
        assert_eq!(cache.get_if_present(&1), Some(10));
        settle().await;
        assert_eq!(script.calls(), 1);

        clock.advance(secs(10));
        settle().await;
        assert_eq!(removals.take(), [(1, 10, Expired)]);
    });
}

#[test]
fn a_custom_clock_is_honoured_on_worker_threads() {
    threaded(async || {
        let clock = ManualClock::new();
        let builder = numbers().expire_after_write(secs(3_600));
        let cache = builder.clock(clock.clone()).build().unwrap();
        let worker = tokio::spawn(async move {
            cache.insert(1, 10).await.unwrap();
            assert_eq!(cache.get_if_present(&1), Some(10));
            clock.advance(secs(3_600));
            assert_eq!(cache.get_if_present(&1), None);
        });
        worker.await.unwrap();
    });
}

#[test]
fn a_clock_that_only_tells_the_time_sleeps_on_the_tokio_timer() {
    struct TokioTime;

    impl Clock for TokioTime {
        fn now(&self) -> Instant {
            tokio::time::Instant::now().into_std()
        }
    }

    paused(async || {
        let builder = numbers().clock(TokioTime).expire_after_write(secs(10));
        let (cache, removals) = Recorder::build(builder);
        cache.insert(1, 10).await.unwrap();
        sleep(millis(10_100)).await;
        assert_eq!(removals.take(), [(1, 10, Expired)]);
    });
}
