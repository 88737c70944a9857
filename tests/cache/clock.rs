//! Tokio's paused time, or a custom clock, drives every timer.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use cortado::RemovalCause::Expired;
use cortado::{Clock, async_trait};
use tokio::task::{LocalSet, spawn_blocking};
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

/// A cache that was built outside any runtime, and holds a value for an hour.
fn holding_a_value() -> Numbers {
    let cache = numbers().expire_after_write(secs(3_600)).build().unwrap();
    cache.local().insert(1, 10).unwrap();
    cache
}

/// Reads that value after two hours of paused time, from `block_on` and from a task.
fn read_after_two_hours(cache: Numbers) -> [Option<u64>; 2] {
    paused_runtime().block_on(async {
        advance(secs(7_200)).await;
        let direct = cache.get_if_present(&1);
        let task = tokio::spawn(async move { cache.get_if_present(&1) });
        [direct, task.await.unwrap()]
    })
}

#[test]
fn a_paused_clock_is_followed_on_a_thread_that_ran_a_local_set() {
    watched(|| {
        let (runtime, tasks) = (threaded_runtime("worker", 1), LocalSet::new());
        let built = std::thread::spawn(holding_a_value);
        let cache = built.join().unwrap();
        let reader = cache.clone();
        let read = tasks.spawn_local(async move { reader.get_if_present(&1) });
        assert_eq!(tasks.block_on(&runtime, read).unwrap(), Some(10));
        assert_eq!(read_after_two_hours(cache), [None; 2]);
    });
}

#[test]
fn a_paused_clock_is_followed_on_a_thread_of_the_blocking_pool() {
    watched(|| {
        let (cache, mut builder) = (
            holding_a_value(),
            tokio::runtime::Builder::new_multi_thread(),
        );
        builder
            .worker_threads(1)
            .max_blocking_threads(1)
            .enable_time();
        builder.build().unwrap().block_on(async {
            let reader = cache.clone();
            let read = spawn_blocking(move || reader.get_if_present(&1));
            assert_eq!(read.await.unwrap(), Some(10));
            let later = spawn_blocking(|| read_after_two_hours(cache));
            assert_eq!(later.await.unwrap(), [None; 2]);
        });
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

type Fault = fn(Instant) -> Instant;

/// Reads as a [`ManualClock`] does, except while it is set to misbehave.
struct Unreliable {
    clock: ManualClock,
    fault: Mutex<Option<Fault>>,
}

#[async_trait]
impl Clock for Unreliable {
    fn now(&self) -> Instant {
        let (now, fault) = (self.clock.now(), *self.fault.lock().unwrap());
        fault.map_or(now, |fault| fault(now))
    }

    async fn sleep_until(&self, deadline: Instant) {
        self.clock.sleep_until(deadline).await;
    }
}

/// Checks that time stands still for the cache while its clock has `fault`, and then catches up.
async fn assert_no_time_passes(fault: Fault) {
    let clock = ManualClock::new();
    let unreliable = Arc::new(Unreliable {
        clock: clock.clone(),
        fault: Mutex::default(),
    });
    let builder = numbers().clock(unreliable.clone()).record_stats();
    let (cache, removals) = Recorder::build(builder.expire_after_write(secs(10)));
    let left = |key| cache.peek_entry(&key).and_then(|entry| entry.expires_in);
    cache.insert(1, 10).await.unwrap();
    clock.advance(secs(4));
    assert_eq!(left(1), Some(secs(6)));

    *unreliable.fault.lock().unwrap() = Some(fault);
    clock.advance(secs(1));
    assert_eq!(cache.get_if_present(&1), Some(10));
    assert_eq!(cache.get_with(&2, async || Ok(20)).await.unwrap(), 20);
    cache.insert(3, 30).await.unwrap();
    assert_eq!(removals.drain(&cache).await, []);
    assert_eq!([1, 2, 3].map(left), [6, 10, 10].map(secs).map(Some));

    *unreliable.fault.lock().unwrap() = None;
    clock.advance(secs(6));
    settle().await;
    assert_eq!(removals.take(), [(1, 10, Expired)]);
    assert_eq!([2, 3].map(left), [Some(secs(3)); 2]);
}

#[test]
fn a_panic_in_now_is_logged_and_counts_as_no_time_passing() {
    paused(async || {
        let logs = Logs::capture();
        assert_no_time_passes(|_| panic!("scripted panic")).await;
        assert!(logs.warnings().concat().contains("the clock panicked"));
    });
}

#[test]
fn a_clock_that_steps_back_counts_as_no_time_passing() {
    paused(async || assert_no_time_passes(|now| now - secs(3)).await);
}

#[test]
fn a_panic_in_now_does_not_fail_build() {
    paused(async || {
        let clock = Unreliable {
            clock: ManualClock::new(),
            fault: Mutex::new(Some(|_| panic!("scripted panic"))),
        };
        let builder = numbers().clock(clock).expire_after_write(secs(10));
        let cache = builder.build().unwrap();
        cache.insert(1, 10).await.unwrap();
        assert_eq!(cache.peek_entry(&1).unwrap().expires_in, Some(secs(10)));
    });
}

#[test]
fn idle_values_still_expire_after_two_centuries() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().clock(clock.clone()).expire_after_access(secs(10));
        let cache = builder.build().unwrap();
        clock.advance(secs(200 * 365 * 86_400));
        cache.insert(1, 10).await.unwrap();
        assert_eq!(cache.peek(&1), Some(10));
        clock.advance(secs(10));
        assert_eq!(cache.peek(&1), None);
    });
}

#[test]
fn a_value_with_no_expiry_outlives_the_range_of_the_clock() {
    paused(async || {
        let clock = ManualClock::new();
        let cache = numbers().clock(clock.clone()).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        clock.advance(secs(300 * 365 * 86_400));
        assert_eq!(cache.peek(&1), Some(10));
    });
}

#[test]
fn a_value_found_idle_for_too_long_stays_gone_on_a_runtime_whose_clock_is_behind() {
    watched(|| {
        for looks in 1..=2 {
            let (stalled, behind, ahead) = (paused_runtime(), paused_runtime(), paused_runtime());
            let builder = numbers().runtime(stalled.handle().clone());
            let cache = builder.expire_after_access(secs(1_000)).build().unwrap();
            behind.block_on(cache.insert(1, 10)).unwrap();
            ahead.block_on(async {
                advance(secs(2_000)).await;
                (0..looks).for_each(|_| assert_eq!(cache.get_if_present(&1), None));
            });
            behind.block_on(async { assert_eq!(cache.get_if_present(&1), None) });
        }
    });
}
