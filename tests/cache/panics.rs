//! A panic in a user's callback is contained.

use std::future::Ready;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use cortado::{BoxError, Builder, Cache, Clock, Error, ErrorKind, Removal, async_trait};
use tokio::time::{advance, sleep};

use crate::support::*;

/// The value on which the callbacks here panic.
const POISON: u64 = 13;

#[track_caller]
fn assert_panicked<T>(result: Result<T, Error>) {
    assert_eq!(result.err().map(|e| e.kind()), Some(ErrorKind::Panicked));
}

fn with_fragile_weigher(builder: Builder<u64, u64>) -> Builder<u64, u64> {
    builder.maximum_weight(1_000).weigher(|_, &value| {
        assert_ne!(value, POISON);
        value
    })
}

#[test]
fn a_loader_panic_reaches_every_waiter_and_the_key_stays_usable() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let (first, second) = (start(cache.get(&1)), start(cache.get(&1)));
        script.next().await.panic();
        assert_panicked(first.await);
        assert_panicked(second.await);
        assert_eq!((cache.len(), cache.weight()), (0, 0));

        let retry = start(cache.get(&1));
        script.next().await.answer(10);
        assert_eq!(retry.await.unwrap(), Some(10));
    });
}

#[test]
fn a_closure_that_panics_before_making_its_future_is_contained() {
    paused(async || {
        let builder = numbers().loader_fn(|_| -> Ready<_> { panic!("no future") });
        let cache = builder.build().unwrap();
        assert_panicked(cache.get(&1).await);
        assert_panicked(cache.get_all([1]).await);
        let load = || -> Ready<Result<u64, BoxError>> { panic!("no future") };
        assert_panicked(cache.get_with(&1, load).await);
        assert_eq!(cache.get_with(&1, || async { Ok(10) }).await.unwrap(), 10);
    });
}

#[test]
fn a_get_with_future_that_panics_is_contained() {
    paused(async || {
        let cache = numbers().build().unwrap();
        // A payload that is not a string has no message to pass on.
        let load = || async { std::panic::panic_any(POISON) };
        let first = start(cache.get_with(&1, load));
        assert_panicked(cache.get(&1).await);
        assert_panicked(first.await);
        assert_eq!(cache.get_with(&1, || async { Ok(10) }).await.unwrap(), 10);
    });
}

#[test]
fn a_load_all_panic_frees_every_key_of_the_batch() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let (all, joiner) = (start(cache.get_all([1, 2])), start(cache.get(&2)));
        script.next().await.panic();
        assert_panicked(all.await);
        assert_panicked(joiner.await);

        let retry = start(cache.get_all([1, 2]));
        script.next().await.answer(7);
        assert_eq!(sorted(retry.await.unwrap()), [(1, 7), (2, 7)]);
    });
}

#[test]
fn a_panic_in_the_keys_of_get_all_strands_no_key() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key)) });
        let cache = builder.build().unwrap();
        let caller = tokio::spawn({
            let cache = cache.clone();
            let keys = (1..=POISON).inspect(|&key| assert_ne!(key, POISON));
            async move { cache.get_all(keys).await }
        });
        assert!(!matches!(caller.await, Ok(Ok(_))));
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
    });
}

#[test]
fn a_reload_panic_keeps_the_old_value_and_is_logged() {
    paused(async || {
        let (logs, script) = (Logs::capture(), Script::new());
        let builder = script.builder().refresh_after_write(secs(10));
        let cache = builder.build().unwrap();
        cache.insert(1, 10).await.unwrap();
        advance(secs(11)).await;
        cache.get(&1).await.unwrap();
        script.next().await.panic();
        settle().await;
        assert!(
            logs.warnings().concat().contains("panic"),
            "{}",
            logs.text()
        );

        let refresh = cache.refresh(&1);
        script.next().await.panic();
        assert_panicked(refresh.await);
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn a_loader_panic_that_nobody_waits_for_is_logged() {
    paused(async || {
        let (logs, script) = (Logs::capture(), Script::new());
        let cache = script.builder().build().unwrap();
        drop(start(cache.get(&1)));
        script.next().await.panic();
        settle().await;
        assert!(
            logs.warnings().concat().contains("panic"),
            "{}",
            logs.text()
        );
    });
}

#[test]
fn a_weigher_panic_fails_the_write_and_changes_nothing() {
    paused(async || {
        let (cache, removals) = Recorder::build(with_fragile_weigher(numbers()));
        cache.insert(1, 10).await.unwrap();
        assert_panicked(cache.insert(1, POISON).await);
        assert_panicked(cache.local().insert(1, POISON));
        assert_panicked(cache.insert_if_absent(2, POISON).await);
        assert_eq!(removals.drain(&cache).await, []);
        assert_eq!((entries(&cache), cache.weight()), (vec![(1, 10)], 10));

        cache.insert(1, 20).await.unwrap();
        assert_eq!((cache.len(), cache.weight()), (1, 20));
    });
}

#[test]
fn a_weigher_panic_fails_the_load_and_the_key_stays_usable() {
    paused(async || {
        let script = Script::new();
        let cache = with_fragile_weigher(script.bulk_builder()).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let refresh = cache.refresh(&1);
        let (get, all) = (start(cache.get(&2)), start(cache.get_all([3, 4])));
        for _ in 0..3 {
            script.next().await.answer(POISON);
        }
        assert_panicked(refresh.await);
        assert_panicked(get.await);
        assert_panicked(all.await);
        assert_eq!((entries(&cache), cache.weight()), (vec![(1, 10)], 10));

        let retry = start(cache.get_all([2, 3, 4]));
        script.next().await.answer(20);
        retry.await.unwrap();
        assert_eq!((cache.len(), cache.weight()), (4, 70));
    });
}

#[test]
fn a_listener_panic_is_logged_and_the_next_removal_is_delivered() {
    paused(async || {
        for panics_in_its_future in [false, true] {
            let logs = Logs::capture();
            let seen = Arc::new(Mutex::new(Vec::new()));
            let builder = numbers().removal_listener({
                let seen = seen.clone();
                move |Removal { value, .. }| {
                    seen.lock().unwrap().push(value);
                    assert!(panics_in_its_future || value != POISON);
                    async move { assert_ne!(value, POISON) }
                }
            });
            let cache = builder.build().unwrap();
            for value in [1, POISON, 2, POISON, 3] {
                cache.insert(1, value).await.unwrap();
            }
            cache.run_pending_tasks().await;
            assert_eq!(*seen.lock().unwrap(), [1, POISON, 2, POISON]);
            assert!(
                logs.warnings().concat().contains("panic"),
                "{}",
                logs.text()
            );
        }
    });
}

#[test]
fn a_predicate_panic_fails_invalidate_if_and_keeps_the_totals_right() {
    paused(async || {
        let cache = weighed(1_000).build().unwrap();
        for key in 0..20 {
            cache.insert(key, key).await.unwrap();
        }
        assert_panicked(cache.local().invalidate_if(|_, &value| {
            assert_ne!(value, POISON);
            true
        }));
        let left = entries(&cache);
        assert!(left.contains(&(POISON, POISON)));
        assert_eq!(
            cache.weight(),
            left.iter().map(|entry| entry.1).sum::<u64>()
        );
        assert_eq!(
            cache.local().invalidate_if(|_, _| true).unwrap(),
            left.len()
        );
    });
}

#[test]
fn a_clock_panic_in_the_background_does_not_end_expiry() {
    struct PanicsOnce(AtomicBool);

    #[async_trait]
    impl Clock for PanicsOnce {
        fn now(&self) -> Instant {
            tokio::time::Instant::now().into_std()
        }

        async fn sleep_until(&self, deadline: Instant) {
            assert!(self.0.swap(true, Relaxed), "the first sleep panics");
            tokio::time::sleep_until(deadline.into()).await;
        }
    }

    paused(async || {
        let builder = numbers().clock(PanicsOnce(AtomicBool::new(false)));
        let (cache, removals) = Recorder::build(builder.expire_after_write(secs(10)));
        for key in [1, 2] {
            cache.insert(key, 10).await.unwrap();
            sleep(secs(11)).await;
        }
        assert_eq!(removals.take().len(), 2);
    });
}

#[test]
fn a_value_whose_drop_panics_does_not_end_expiry() {
    #[derive(Clone)]
    struct Fragile(u64);

    impl Drop for Fragile {
        fn drop(&mut self) {
            assert_ne!(self.0, POISON);
        }
    }

    paused(async || {
        let builder = Cache::builder().expire_after_write(secs(10));
        let cache = builder.build().unwrap();
        for key in 0..20 {
            cache.insert(key, Fragile(key)).await.unwrap();
        }
        sleep(secs(11)).await;
        cache.insert(POISON, Fragile(0)).await.unwrap();
        sleep(secs(11)).await;
        assert_eq!((cache.len(), cache.weight()), (0, 0));
    });
}
