//! Weak keys and weak values.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use cortado::RemovalCause::{self, Collected, Replaced};
use cortado::{Builder, Cache, Clock, ErrorKind, Update, WeakKey, WeakValue, async_trait};
use tokio::time::sleep;

use crate::support::*;
use crate::table::{always, kind};

fn weak_values() -> Builder<u64, WeakValue<u64>> {
    Cache::builder().weak_values()
}

fn weak_keys() -> Builder<WeakKey<u64>, u64> {
    Cache::builder().weak_keys()
}

fn causes<K, V>(reports: Vec<(K, V, RemovalCause)>) -> Vec<RemovalCause> {
    reports.into_iter().map(|(_, _, cause)| cause).collect()
}

#[test]
fn the_cache_holds_no_strong_reference_however_a_value_came() {
    paused(async || {
        let target = Arc::new(7);
        let value = || WeakValue::new(target.clone());
        let cache = weak_values().build().unwrap();
        cache.insert(1, value()).await.unwrap();
        cache.insert_all([(2, value())]).await.unwrap();
        cache.local().insert(3, value()).unwrap();
        cache
            .compute(4, always(Update::Insert(value())))
            .await
            .unwrap();
        cache.replace_if(4, value(), |_| true).await.unwrap();
        cache
            .get_with(&5, || std::future::ready(Ok(value())))
            .await
            .unwrap();
        assert_eq!((cache.iter().count(), Arc::strong_count(&target)), (5, 1));
    });
}

#[test]
fn a_loaded_value_lives_as_long_as_a_caller_holds_it() {
    paused(async || {
        let builder = weak_values().loader_fn(async |key| Ok(Some(Arc::new(key).into())));
        let cache = builder.build().unwrap();
        let (first, late) = (start(cache.get(&1)), start(cache.get(&1)));
        drop(first.await);
        sleep(secs(3)).await;
        let held = late.await.unwrap().unwrap();
        let again = cache.peek(&1).unwrap().upgrade().unwrap();
        assert!(Arc::ptr_eq(&held.upgrade().unwrap(), &again));
        drop((held, again));
        assert!(!cache.contains_key(&1));
        let reloaded = cache.get(&1).await.unwrap().unwrap();
        assert_eq!(reloaded.upgrade().as_deref(), Some(&1));
    });
}

#[test]
fn a_target_that_dies_as_it_is_inserted_may_call_the_cache() {
    struct Target;

    static HAS_RETURNED: AtomicBool = AtomicBool::new(false);
    static CACHE: LazyLock<Cache<u64, WeakValue<Target>>> =
        LazyLock::new(|| Cache::builder().weak_values().build().unwrap());

    impl Drop for Target {
        fn drop(&mut self) {
            CACHE.local().invalidate(&1);
            HAS_RETURNED.store(true, SeqCst);
        }
    }

    watched(|| {
        CACHE.local().insert(1, Arc::new(Target).into()).unwrap();
        assert!(HAS_RETURNED.load(SeqCst) && CACHE.is_empty());
    });
}

#[test]
fn a_dead_value_is_invisible_before_any_sweep() {
    paused(async || {
        let (cache, removals) = Recorder::build(weak_values().maximum_size(99));
        let (dying, living) = (Arc::new(1), Arc::new(2));
        let pairs = (0..4).map(|key| (key, WeakValue::new(dying.clone())));
        cache.insert_all(pairs).await.unwrap();
        drop(dying);
        assert_eq!(cache.len(), 4);
        assert!(cache.get(&0).await.unwrap().is_none());
        assert!(cache.get_if_present(&0).or(cache.peek(&0)).is_none());
        assert!(cache.get_all(0..4).await.unwrap().is_empty());
        assert_eq!(cache.iter().count() + cache.policy().coldest(9).len(), 0);
        let value = || WeakValue::new(living.clone());
        assert!(!cache.replace_if(0, value(), |_| true).await.unwrap());
        assert!(
            cache
                .compute(0, always(Update::Keep))
                .await
                .unwrap()
                .is_none()
        );
        assert!(cache.insert_if_absent(0, value()).await.unwrap().is_none());
        assert!(cache.remove(&1).await.unwrap().is_none());
        assert!(!cache.invalidate(&2).await.unwrap());
        assert_eq!(cache.local().invalidate_if(|key, _| *key == 3).unwrap(), 0);
        cache.insert(0, value()).await.unwrap();
        let expected = [Collected, Collected, Collected, Collected, Replaced];
        assert_eq!(causes(removals.drain(&cache).await), expected);
    });
}

#[test]
fn a_dead_value_is_not_served_stale() {
    paused(async || {
        let builder = weak_values().loader_fn(async |_| Err(SourceDown.into()));
        let builder = builder
            .expire_after_write(millis(10))
            .stale_if_error(secs(60));
        let (cache, target) = (builder.build().unwrap(), Arc::new(1));
        cache.insert(1, target.clone().into()).await.unwrap();
        sleep(millis(20)).await;
        assert!(cache.get(&1).await.unwrap().is_some());
        drop(target);
        assert_eq!(kind(cache.get(&1).await), ErrorKind::Load);
    });
}

#[test]
fn keys_are_compared_by_identity_and_are_not_kept_alive() {
    paused(async || {
        let (cache, removals) = Recorder::build(weak_keys());
        let (first, twin) = (Arc::new(7), Arc::new(7));
        let key = WeakKey::new(&first);
        cache.insert(key.clone(), 1).await.unwrap();
        cache.insert(WeakKey::new(&twin), 2).await.unwrap();
        assert_eq!(cache.peek(&WeakKey::from(&first.clone())), Some(1));
        drop(first);
        assert_eq!((key.upgrade(), cache.get_if_present(&key)), (None, None));
        assert_eq!(Vec::from_iter(cache.iter()), [(WeakKey::new(&twin), 2)]);
        assert_eq!(removals.drain(&cache).await, [(key, 1, Collected)]);
    });
}

#[test]
fn a_new_key_at_a_dead_keys_address_is_another_key() {
    paused(async || {
        let cache = weak_keys().build().unwrap();
        let mut addresses = HashSet::new();
        for round in 0..2_000 {
            let target = Arc::new(0);
            let key = WeakKey::new(&target);
            assert_eq!(cache.insert_if_absent(key, round).await.unwrap(), None);
            // Every address since the last sweep is still reserved by its entry.
            assert!(addresses.insert(Arc::as_ptr(&target).addr()));
            drop(target);
            if round % 100 == 99 {
                cache.run_pending_tasks().await;
                assert!(cache.is_empty());
                addresses.clear();
            }
        }
    });
}

#[test]
fn dead_entries_are_swept_without_traffic_in_bounded_batches() {
    paused(async || {
        let clock = ManualClock::new();
        let (cache, removals) = Recorder::build(weak_keys().clock(clock.clone()));
        let mut targets: Vec<_> = (0..10_000).map(Arc::new).collect();
        let pairs = targets.iter().map(|target| (WeakKey::new(target), 0));
        cache.insert_all(pairs).await.unwrap();
        settle().await;
        targets.truncate(10);
        clock.advance(secs(1));
        for _ in 0..200 {
            let before = cache.len();
            tokio::task::yield_now().await;
            assert!(before - cache.len() <= 2_048);
        }
        assert_eq!((cache.len(), cache.weight()), (10, 10));
        assert_eq!(causes(removals.take()), [Collected; 9_990]);
    });
}

#[test]
fn what_is_remembered_of_a_dead_key_is_swept_too() {
    #[derive(Debug)]
    struct Failure(#[expect(dead_code, reason = "it is only counted")] Arc<()>);
    impl std::fmt::Display for Failure {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("failure")
        }
    }
    impl std::error::Error for Failure {}

    paused(async || {
        let builder = weak_keys().backoff(Duration::MAX, Duration::MAX);
        let cache = builder.backoff_failed_loads().build().unwrap();
        let (target, token) = (Arc::new(1), Arc::new(()));
        let failure = std::future::ready(Err(Failure(token.clone()).into()));
        cache
            .get_with(&WeakKey::new(&target), || failure)
            .await
            .unwrap_err();
        sleep(secs(2)).await;
        assert_eq!(Arc::strong_count(&token), 2);
        drop(target);
        sleep(secs(2)).await;
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn a_clock_that_panics_once_does_not_end_the_sweeps() {
    struct Flaky(AtomicBool);
    #[async_trait]
    impl Clock for Flaky {
        fn now(&self) -> Instant {
            tokio::time::Instant::now().into_std()
        }

        async fn sleep_until(&self, deadline: Instant) {
            assert!(self.0.swap(true, SeqCst), "scripted panic");
            tokio::time::sleep_until(deadline.into()).await;
        }
    }
    paused(async || {
        let cache = weak_values().clock(Flaky(false.into())).build().unwrap();
        cache.insert(1, Arc::new(1).into()).await.unwrap();
        sleep(secs(3)).await;
        assert_eq!(cache.len(), 0);
    });
}

#[test]
fn a_read_that_races_the_last_drop_gets_a_live_value_or_none() {
    threaded(async || {
        let cache = weak_values().build().unwrap();
        let writer = cache.clone();
        let writer = tokio::spawn(async move {
            for round in 0..20_000 {
                writer.insert(1, Arc::new(round).into()).await.unwrap();
            }
        });
        while !writer.is_finished() {
            let read = cache.get_if_present(&1);
            assert!(read.is_none_or(|value| value.upgrade().is_some()));
        }
        writer.await.unwrap();
    });
}

#[test]
fn a_value_that_dies_after_invalidate_all_is_still_reported_as_invalidated() {
    paused(async || {
        let (cache, removals) = Recorder::build(weak_values());
        let target = Arc::new(0);
        for key in 0..3_000 {
            let value = WeakValue::new(Arc::clone(&target));
            cache.local().insert(key, value).unwrap();
        }
        cache.local().invalidate_all();
        drop(target);
        let causes = causes(removals.drain(&cache).await);
        let explicit = causes.iter().filter(|it| **it == RemovalCause::Explicit);
        assert_eq!((explicit.count(), causes.len()), (3_000, 3_000));
    });
}
