//! After a failure, a key waits before it is loaded again automatically.

use std::sync::Arc;
use std::time::{Duration, Instant};

use cortado::{Builder, Cache, Clock, ErrorKind, async_trait};
use tokio::time::sleep;

use crate::source::{Source, kind};
use crate::support::{
    ManualClock, Numbers, Script, SourceDown, immediately, millis, paused, secs, settle, start,
};

const TICK: Duration = millis(20);

/// Reads a key on every tick until the source has had `count` more calls, and returns their gaps.
async fn gaps(source: &Source, cache: &Numbers, count: usize) -> Vec<Duration> {
    let before = source.calls();
    while source.calls() < before + count {
        assert!(source.now() < secs(1_000), "the retries have stopped");
        _ = cache.get(&1).await;
        sleep(TICK).await;
    }
    let times = &source.times()[before..];
    times.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// Jitter takes off up to a quarter.
#[track_caller]
fn assert_waits(gaps: &[Duration], seconds: &[u64]) {
    let fits =
        |(gap, &wait): (&Duration, &u64)| (secs(wait) * 3 / 4..=secs(wait) + TICK).contains(gap);
    assert_eq!(gaps.len(), seconds.len());
    assert!(gaps.iter().zip(seconds).all(fits), "{gaps:?}");
}

/// A cache whose key 1 is due for a refresh that will fail.
async fn failing(source: &Source, builder: Builder<u64, u64>) -> Numbers {
    let cache = builder.refresh_after_write(secs(10)).build().unwrap();
    cache.insert(1, 0).await.unwrap();
    source.go_down();
    source.at(secs(10)).await;
    cache
}

#[test]
fn by_default_the_wait_doubles_from_a_second_up_to_the_refresh_interval() {
    paused(async || {
        let source = Source::new();
        let cache = failing(&source, source.builder()).await;
        assert_waits(&gaps(&source, &cache, 7).await, &[1, 2, 4, 8, 10, 10]);
        assert_eq!(
            (cache.peek(&1), cache.stats().refresh_failures),
            (Some(0), 7)
        );
    });
}

#[test]
fn both_ends_can_be_set() {
    paused(async || {
        let source = Source::new();
        let cache = failing(&source, source.builder().backoff(secs(5), secs(30))).await;
        assert_waits(&gaps(&source, &cache, 6).await, &[5, 10, 20, 30, 30]);
    });
}

#[test]
fn zero_turns_it_off() {
    paused(async || {
        let source = Source::new();
        let cache = failing(&source, source.builder().backoff(secs(0), secs(0))).await;
        assert_eq!(gaps(&source, &cache, 4).await, [TICK; 3]);
    });
}

#[test]
fn the_longest_wait_never_ends_but_an_explicit_refresh_ignores_it() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().backoff(Duration::MAX, Duration::MAX);
        let cache = failing(&source, builder).await;
        for time in [10, 100, 10_000_000] {
            source.at(secs(time)).await;
            cache.get(&1).await.unwrap();
            settle().await;
        }
        assert_eq!(source.calls(), 1);
        source.serve(2);
        assert_eq!(cache.refresh(&1).await.unwrap(), Some(2));
    });
}

#[test]
fn an_early_explicit_refresh_that_fails_does_not_put_off_the_automatic_one() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().backoff(secs(600), secs(600));
        let cache = builder.refresh_after_write(secs(10)).build().unwrap();
        cache.insert(1, 0).await.unwrap();
        source.go_down();
        cache.refresh(&1).await.unwrap_err();
        source.serve(2);
        source.at(secs(10)).await;
        cache.get(&1).await.unwrap();
        settle().await;
        assert_eq!(cache.peek(&1), Some(2));
    });
}

#[test]
fn hundreds_of_failures_in_a_row_stay_at_the_cap() {
    paused(async || {
        let source = Source::new();
        let cache = failing(&source, source.builder().backoff(millis(1), secs(1))).await;
        assert_waits(&gaps(&source, &cache, 301).await[20..], &[1; 280]);
    });
}

#[test]
fn a_success_or_a_write_resets_it() {
    paused(async || {
        let source = Source::new();
        let cache = failing(&source, source.builder()).await;
        gaps(&source, &cache, 4).await;
        source.serve(2);
        gaps(&source, &cache, 1).await;
        assert_eq!(cache.peek(&1), Some(2));
        source.go_down();
        assert_waits(&gaps(&source, &cache, 4).await, &[1, 2, 4]);
        cache.insert(1, 3).await.unwrap();
        assert_waits(&gaps(&source, &cache, 3).await, &[1, 2]);
    });
}

#[test]
fn keys_that_failed_together_do_not_retry_together() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().backoff(secs(8), secs(8));
        let cache = builder.refresh_after_write(secs(10)).build().unwrap();
        cache.get_all(0..200).await.unwrap();
        source.go_down();
        for time in [10, 17] {
            source.at(secs(time)).await;
            cache.get_all(0..200).await.unwrap();
            settle().await;
        }
        let retried = source.calls() - 201;
        assert!((40..160).contains(&retried), "{retried} of 200");
    });
}

#[test]
fn failed_first_loads_do_not_back_off_unless_asked() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().build().unwrap();
        source.go_down();
        assert_eq!(gaps(&source, &cache, 3).await, [TICK; 2]);
    });
}

#[test]
fn callers_get_the_remembered_error_while_a_first_load_backs_off() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().backoff_failed_loads().build().unwrap();
        source.go_down();
        cache.get(&1).await.unwrap_err();
        source.serve(1);
        let errors = [
            immediately(cache.get(&1)).unwrap_err(),
            immediately(cache.get_with(&1, || async { Ok(5) })).unwrap_err(),
            immediately(cache.get_all([1])).unwrap_err(),
        ];
        assert!(errors.iter().all(|e| e.downcast_ref() == Some(&SourceDown)));
        let stats = cache.stats();
        assert_eq!((stats.misses, stats.backed_off, stats.loads()), (4, 3, 1));
        assert_eq!((cache.len(), cache.get_if_present(&1)), (0, None));
        source.at(secs(1)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
    });
}

#[test]
fn the_wait_of_a_first_load_doubles_until_it_is_invalidated_or_left_alone() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().backoff(secs(1), secs(6));
        let cache = builder.backoff_failed_loads().build().unwrap();
        source.go_down();
        assert_waits(&gaps(&source, &cache, 6).await, &[1, 2, 4, 6, 6]);
        assert!(!cache.invalidate(&1).await.unwrap());
        assert_waits(&gaps(&source, &cache, 4).await, &[1, 2, 4]);
        sleep(secs(13)).await;
        assert_waits(&gaps(&source, &cache, 2).await, &[1]);
    });
}

#[test]
fn old_failures_are_forgotten_on_time_although_maintenance_has_not_run() {
    /// It never wakes the background task.
    struct Sleepless(ManualClock);

    #[async_trait]
    impl Clock for Sleepless {
        fn now(&self) -> Instant {
            self.0.now()
        }

        async fn sleep_until(&self, _: Instant) {
            std::future::pending().await
        }
    }

    paused(async || {
        let (source, clock) = (Source::new(), ManualClock::new());
        let builder = source
            .builder()
            .backoff_failed_loads()
            .backoff(secs(10), secs(100));
        let cache = builder.clock(Sleepless(clock.clone())).build().unwrap();
        source.go_down();
        // The second wait would be twice as long if the first failure still counted.
        for wait in [secs(110), secs(10), Duration::ZERO] {
            cache.get(&1).await.unwrap_err();
            settle().await;
            clock.advance(wait);
        }
        assert_eq!(source.calls(), 3);
    });
}

#[test]
fn a_write_ends_a_remembered_error() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().backoff_failed_loads().build().unwrap();
        source.go_down();
        cache.get(&1).await.unwrap_err();
        cache.insert_with_lifetime(1, 5, millis(10)).await.unwrap();
        assert_eq!(cache.get(&1).await.unwrap(), Some(5));
        source.serve(6);
        source.at(millis(200)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(6));
    });
}

#[test]
fn a_timeout_is_remembered_like_any_failure() {
    paused(async || {
        let builder = Source::taking(secs(9)).builder().load_timeout(secs(1));
        let cache = builder.backoff_failed_loads().build().unwrap();
        assert_eq!(kind(cache.get(&1).await), ErrorKind::TimedOut);
        assert_eq!(kind(immediately(cache.get(&1))), ErrorKind::TimedOut);
    });
}

#[test]
fn an_interval_that_never_ends_is_no_cap_on_backoff() {
    paused(async || {
        let script = Script::new();
        let builder = script.builder().refresh_after_write(Duration::MAX);
        let builder = builder.expire_after_write(secs(8)).backoff_failed_loads();
        let cache = builder.build().unwrap();
        for calls in 1..=10 {
            let get = start(cache.get(&1));
            settle().await;
            assert_eq!(script.calls(), calls);
            script.next().await.fail();
            get.await.unwrap_err();
            sleep(secs(8)).await;
        }
    });
}

#[test]
fn a_remembered_error_is_freed_however_high_the_cap() {
    paused(async || {
        let builder = Cache::<Arc<u64>, u64>::builder().backoff(secs(1), Duration::MAX);
        let builder = builder.loader_fn(async |_| Err("down".into()));
        let (cache, key) = (builder.backoff_failed_loads().build().unwrap(), Arc::new(1));
        cache.get(&key).await.unwrap_err();
        settle().await;
        assert_eq!(Arc::strong_count(&key), 2);
        sleep(secs(3_602)).await;
        assert_eq!(Arc::strong_count(&key), 1);
    });
}
