//! Reading and changing a running cache's durations, and what holds for any setting.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use cortado::Cache;
use cortado::RemovalCause::Expired;
use tokio::time::{advance, sleep, sleep_until};

use crate::support::*;

pub(crate) async fn fill(cache: &Numbers, count: u64) -> usize {
    cache
        .insert_all((0..count).map(|key| (key, 1)))
        .await
        .unwrap();
    cache.run_pending_tasks().await;
    cache.len()
}

#[test]
fn a_setting_that_the_cache_lacks_or_the_builder_would_refuse_is_an_error() {
    let cache = numbers().build().unwrap();
    let policy = cache.policy();
    let refusals = [
        ("maximum_size", policy.set_maximum(1)),
        ("expire_after_write", policy.set_expire_after_write(secs(1))),
        (
            "expire_after_access",
            policy.set_expire_after_access(secs(1)),
        ),
        (
            "refresh_after_write",
            policy.set_refresh_after_write(secs(1)),
        ),
    ];
    for (name, refusal) in refusals {
        assert!(refusal.unwrap_err().to_string().contains(name));
    }
    assert_eq!(
        (policy.maximum(), policy.expire_after_write()),
        (None, None)
    );

    let builder = Script::new().builder().expire_after_write(secs(9));
    let builder = builder.refresh_after_write(secs(5)).refresh_ahead(secs(2));
    let cache = builder.build().unwrap();
    let policy = cache.policy();
    policy.set_refresh_after_write(Duration::ZERO).unwrap_err();
    policy.set_expire_after_write(secs(2)).unwrap_err();
    assert_eq!(policy.refresh_after_write(), Some(secs(5)));
    assert_eq!(policy.expire_after_write(), Some(secs(9)));
}

#[test]
fn a_new_lifetime_counts_from_each_values_own_write() {
    for from in [secs(60), secs(15), Duration::MAX] {
        paused(async move || {
            let (cache, removals) = Recorder::build(numbers().expire_after_write(from));
            let began = tokio::time::Instant::now();
            cache.insert(20, 0).await.unwrap();
            cache.insert_with_lifetime(40, 0, secs(40)).await.unwrap();
            sleep(secs(10)).await;
            cache.policy().set_expire_after_write(secs(20)).unwrap();
            cache.insert(30, 0).await.unwrap();
            // Each key is the second at which it should expire.
            for key in [20, 30, 40] {
                sleep_until(began + secs(key) - millis(10)).await;
                assert!(cache.contains_key(&key));
                sleep(millis(110)).await;
                assert_eq!(removals.take(), [(key, 0, Expired)]);
            }
        });
    }
}

#[test]
fn a_shorter_lifetime_hides_old_values_at_once_and_a_longer_one_revives_none() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().clock(clock.clone()).expire_after_write(secs(10));
        let (cache, removals) = Recorder::build(builder);
        cache.insert(1, 1).await.unwrap();
        clock.advance(secs(6));
        cache.insert(2, 2).await.unwrap();
        clock.advance(secs(5));
        cache.policy().set_expire_after_write(secs(60)).unwrap();
        assert_eq!(entries(&cache), [(2, 2)]);
        cache.policy().set_expire_after_write(secs(5)).unwrap();
        assert_eq!(cache.get_if_present(&2), None);
        cache
            .policy()
            .set_expire_after_write(Duration::MAX)
            .unwrap();
        assert_eq!(entries(&cache), []);
        let mut reports = removals.drain(&cache).await;
        reports.sort_by_key(|(key, ..)| *key);
        assert_eq!(reports, [(1, 1, Expired), (2, 2, Expired)]);
    });
}

#[test]
fn a_value_that_expires_while_a_longer_lifetime_waits_for_its_lock_is_not_revived() {
    /// Meets the test as its cloning begins, and again before that ends.
    struct SlowClone(Arc<Barrier>);

    impl Clone for SlowClone {
        fn clone(&self) -> Self {
            self.0.wait();
            self.0.wait();
            Self(self.0.clone())
        }
    }

    watched(|| {
        let (stalled, runtime) = (paused_runtime(), paused_runtime());
        let builder = Cache::builder().runtime(stalled.handle().clone());
        let cache = builder.expire_after_write(secs(10)).build().unwrap();
        let barrier = Arc::new(Barrier::new(2));
        let value = SlowClone(barrier.clone());
        runtime.block_on(cache.insert(1, value)).unwrap();
        let handle = runtime.handle();
        thread::scope(|scope| {
            scope.spawn(|| handle.block_on(async { cache.peek(&1) }));
            barrier.wait();
            let lengthen = async { cache.policy().set_expire_after_write(secs(60)).unwrap() };
            scope.spawn(|| handle.block_on(lengthen));
            // Nothing tells when it has reached the lock. If it has not, the test only proves less.
            thread::sleep(millis(100));
            runtime.block_on(advance(secs(10)));
            barrier.wait();
        });
        assert!(!runtime.block_on(async { cache.contains_key(&1) }));
    });
}

#[test]
fn a_new_idle_time_counts_from_the_last_access_or_from_now_if_none_was_timed() {
    for (from, left) in [(secs(60), 15), (secs(8), 15), (Duration::MAX, 20)] {
        paused(async move || {
            let (cache, removals) = Recorder::build(numbers().expire_after_access(from));
            cache.insert(1, 1).await.unwrap();
            sleep(secs(5)).await;
            cache.get_if_present(&1).unwrap();
            sleep(secs(5)).await;
            cache.policy().set_expire_after_access(secs(20)).unwrap();
            assert_eq!(cache.policy().expire_after_access(), Some(secs(20)));
            sleep(secs(left) - millis(10)).await;
            assert!(cache.contains_key(&1));
            sleep(millis(110)).await;
            assert_eq!(removals.take(), [(1, 1, Expired)]);
        });
    }
}

#[test]
fn a_new_refresh_age_applies_to_the_values_held() {
    paused(async || {
        let script = Script::new();
        let cache = script
            .builder()
            .refresh_after_write(secs(5))
            .build()
            .unwrap();
        cache.insert(1, 1).await.unwrap();
        sleep(secs(10)).await;
        for (age, reloads) in [(Duration::MAX, 0), (secs(11), 0), (secs(9), 1)] {
            cache.policy().set_refresh_after_write(age).unwrap();
            assert_eq!(cache.get(&1).await.unwrap(), Some(1));
            settle().await;
            assert_eq!(script.calls(), reloads);
        }
    });
}

#[test]
fn any_duration_can_follow_any_other() {
    const CENTURY: u64 = 100 * 365 * 24 * 60 * 60;
    let all = [
        secs(0),
        Duration::from_nanos(1),
        secs(2 * CENTURY),
        secs(3 * CENTURY),
        Duration::MAX,
    ];
    paused(async move || {
        for (from, to) in all.into_iter().flat_map(|from| all.map(|to| (from, to))) {
            let by_write = weighed(9).expire_after_write(from).build().unwrap();
            let by_access = weighed(9).expire_after_access(from).build().unwrap();
            for cache in [&by_write, &by_access] {
                cache.insert_all([(1, 1), (2, 2)]).await.unwrap();
            }
            advance(secs(1)).await;
            by_write.policy().set_expire_after_write(to).unwrap();
            by_access.policy().set_expire_after_access(to).unwrap();
            assert_eq!(by_write.policy().expire_after_write(), Some(to));
            advance(secs(1)).await;
            for cache in [&by_write, &by_access] {
                cache.run_pending_tasks().await;
                let weight = if from.min(to) > secs(2) { 3 } else { 0 };
                assert_eq!(cache.weight(), weight, "from {from:?} to {to:?}");
            }
        }
    });
}

#[test]
fn changes_that_race_each_other_and_writes_end_in_one_state() {
    threaded(async || {
        let builder = weighed(500).expire_after_write(secs(9_000));
        let cache = builder.build().unwrap();
        let racer = |racer: u64| {
            let cache = cache.clone();
            tokio::spawn(async move {
                for step in 0..30 {
                    let pairs = (0..50).map(|key| (step * 50 + key, 1 + key % 3));
                    cache.insert_all(pairs).await.unwrap();
                    cache.policy().set_maximum(100 * racer).unwrap();
                    cache
                        .policy()
                        .set_expire_after_write(secs(1_000 * racer))
                        .unwrap();
                }
            })
        };
        futures_util::future::try_join_all((1..=4).map(racer))
            .await
            .unwrap();
        cache.run_pending_tasks().await;
        assert!(cache.weight() <= cache.policy().maximum().unwrap());
        assert_eq!(
            cache.weight(),
            cache.iter().map(|(_, weight)| weight).sum::<u64>()
        );
        for (key, _) in cache.iter() {
            let entry = cache.peek_entry(&key).unwrap();
            let lifetime = entry.expires_in.map(|left| entry.age + left);
            assert_eq!(lifetime, cache.policy().expire_after_write());
        }
    });
}

#[test]
fn lifting_expire_after_access_revives_nothing() {
    paused(async || {
        // The grace keeps maintenance from removing the value first.
        let builder = numbers().expire_after_access(secs(1));
        let cache = builder.stale_if_error(secs(60)).build().unwrap();
        cache.insert(1, 1).await.unwrap();
        advance(secs(1)).await;
        cache.insert(2, 2).await.unwrap();
        let policy = cache.policy();
        policy.set_expire_after_access(Duration::MAX).unwrap();
        assert_eq!(cache.get_if_present(&1), None);
        assert_eq!(cache.get_if_present(&2), Some(2));
    });
}

#[test]
fn a_new_lifetime_keeps_each_values_share_of_jitter() {
    paused(async || {
        let builder = numbers().expire_after_write(secs(100)).expiry_jitter(0.5);
        let cache = builder.build().unwrap();
        fill(&cache, 100).await;
        let life = |key| cache.peek_entry(&key).unwrap().expires_in.unwrap();
        let doubled: Vec<_> = (0..100).map(|key| 2 * life(key)).collect();
        cache.policy().set_expire_after_write(secs(200)).unwrap();
        assert_eq!((0..100).map(life).collect::<Vec<_>>(), doubled);
    });
}
