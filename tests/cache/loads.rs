//! Callers share one load, which is its own task and is settled before any of them wakes.

use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};

use cortado::{Cache, ErrorKind, RemovalCause};
use tokio::time::{advance, sleep};
use tokio_test::task;

use crate::support::*;

#[test]
fn concurrent_callers_share_one_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let callers: Vec<_> = (0..10).map(|_| start(cache.get(&1))).collect();
        script.next().await.answer(10);
        settle().await;
        assert_eq!(script.requests(), [Request::Load(1)]);
        for caller in callers {
            assert!(caller.is_woken());
            assert_eq!(caller.await.unwrap(), Some(10));
        }
    });
}

#[test]
fn concurrent_callers_share_one_error() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let callers: Vec<_> = (0..10).map(|_| start(cache.get(&1))).collect();
        script.next().await.fail();
        for caller in callers {
            let error = caller.await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Load);
            assert_eq!(error.downcast_ref(), Some(&SourceDown));
            assert!(error.downcast_ref::<std::fmt::Error>().is_none());
        }
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn concurrent_callers_share_one_not_found() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let (first, second) = (start(cache.get(&1)), start(cache.get(&1)));
        script.next().await.find_nothing();
        assert_eq!(first.await.unwrap(), None);
        assert_eq!(second.await.unwrap(), None);
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn get_with_joins_a_running_load_without_calling_its_closure() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let _get = start(cache.get(&1));
        let mut called = false;
        let joiner = start(cache.get_with(&1, || {
            called = true;
            async { Ok(99) }
        }));
        script.next().await.answer(10);
        assert_eq!(joiner.await.unwrap(), 10);
        assert!(!called);
    });
}

#[test]
fn get_with_shares_the_error_of_the_load_it_joined() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let first = start(cache.get_with(&1, || async { Err(SourceDown.into()) }));
        let second = start(cache.get_with(&1, || async { Ok(99) }));
        assert_eq!(first.await.unwrap_err().downcast_ref(), Some(&SourceDown));
        assert_eq!(second.await.unwrap_err().downcast_ref(), Some(&SourceDown));
    });
}

#[test]
fn get_with_loads_in_place_of_the_loader() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let own = start(cache.get_with(&1, || async { Ok(10) }));
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        assert_eq!(own.await.unwrap(), 10);
        assert_eq!(script.calls(), 0);
    });
}

#[test]
fn different_keys_load_in_parallel() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let keys: Vec<u64> = (0..500).collect();
        let callers: Vec<_> = keys.iter().map(|key| start(cache.get(key))).collect();
        // No load is answered until all have begun.
        let mut calls = Vec::new();
        for _ in &keys {
            calls.push(script.next().await);
        }
        for call in calls.into_iter().rev() {
            call.answer_all(keys.iter().map(|&key| (key, key * 10)));
        }
        for (key, caller) in keys.iter().zip(callers) {
            assert_eq!(caller.await.unwrap(), Some(key * 10));
        }
    });
}

#[test]
fn a_load_is_its_own_task() {
    paused(async || {
        let cache: Cache<u64, Option<tokio::task::Id>> = Cache::builder().build().unwrap();
        let caller = tokio::spawn(async move {
            let load = || async { Ok(tokio::task::try_id()) };
            cache.get_with(&1, load).await.unwrap()
        });
        let caller_id = caller.id();
        assert_ne!(caller.await.unwrap().unwrap(), caller_id);
    });
}

#[test]
fn dropping_the_first_caller_harms_no_other() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let (first, second) = (start(cache.get(&1)), start(cache.get(&1)));
        let call = script.next().await;
        drop(first);
        settle().await;
        call.answer(10);
        assert_eq!(second.await.unwrap(), Some(10));
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn a_load_with_no_caller_left_is_still_stored() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        drop(start(cache.get(&1)));
        drop(start(cache.get_with(&2, || async { Ok(20) })));
        script.next().await.answer(10);
        settle().await;
        assert_eq!(entries(&cache), [(1, 10), (2, 20)]);
    });
}

#[test]
fn a_starved_caller_delays_nobody() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let (starved, other) = (start(cache.get(&1)), start(cache.get(&1)));
        script.next().await.answer(10);
        assert_eq!(other.await.unwrap(), Some(10));
        assert!(cache.invalidate(&1).await.unwrap());
        assert_eq!(starved.await.unwrap(), Some(10));
        assert_eq!(cache.peek(&1), None, "a late waiter stored its result");
    });
}

#[test]
fn an_error_is_not_cached() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let get = start(cache.get(&1));
        script.next().await.fail();
        get.await.unwrap_err();
        assert!(cache.is_empty());

        let retry = start(cache.get(&1));
        script.next().await.answer(10);
        assert_eq!(retry.await.unwrap(), Some(10));
    });
}

#[test]
fn not_found_is_not_cached() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let get = start(cache.get(&1));
        script.next().await.find_nothing();
        assert_eq!(get.await.unwrap(), None);
        assert!(cache.is_empty());

        let retry = start(cache.get(&1));
        script.next().await.answer(10);
        assert_eq!(retry.await.unwrap(), Some(10));
    });
}

/// A waker that acts inside `wake`: the earliest that a waiter on another thread could.
struct OnWake<F>(F);

impl<F: Fn()> Wake for OnWake<F> {
    fn wake(self: Arc<Self>) {
        (self.0)();
    }
}

fn on_wake(waiter: &mut (impl Future + Unpin), action: impl Fn() + Send + Sync + 'static) {
    let waker = Waker::from(Arc::new(OnWake(action)));
    let poll = std::pin::Pin::new(waiter).poll(&mut Context::from_waker(&waker));
    assert!(poll.is_pending());
}

#[test]
fn the_value_is_readable_before_any_waiter_wakes() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let seen = Arc::new(Mutex::new(Vec::new()));
        let mut waiter = Box::pin(cache.get(&1));
        on_wake(&mut waiter, {
            let (cache, seen) = (cache.clone(), seen.clone());
            move || seen.lock().unwrap().push(cache.peek(&1))
        });
        script.next().await.answer(10);
        settle().await;
        assert_eq!(*seen.lock().unwrap(), [Some(10)]);
    });
}

#[test]
fn a_retry_at_the_moment_of_waking_starts_a_new_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let mut waiter = Box::pin(cache.get(&1));
        on_wake(&mut waiter, {
            let cache = cache.clone();
            move || drop(task::spawn(cache.get(&1)).poll())
        });
        script.next().await.fail();
        settle().await;
        assert_eq!(script.calls(), 2);
    });
}

#[test]
fn a_running_load_is_not_an_entry() {
    paused(async || {
        let script = Script::new();
        let cache = weighed(100).loader(script.clone()).build().unwrap();
        let get = start(cache.get(&1));
        let call = script.next().await;
        cache.run_pending_tasks().await;
        assert_eq!((cache.len(), cache.weight()), (0, 0));
        assert!(cache.is_empty() && !cache.contains_key(&1));
        assert_eq!((cache.peek(&1), cache.get_if_present(&1)), (None, None));

        call.answer(10);
        get.await.unwrap();
        assert_eq!((cache.len(), cache.weight()), (1, 10));
    });
}

#[test]
fn a_running_load_is_neither_evicted_nor_in_the_way_of_eviction() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().maximum_size(5).build().unwrap();
        let _first = start(cache.get(&0));
        let call = script.next().await;
        for key in 1..100 {
            cache.insert(key, key).await.unwrap();
        }
        cache.run_pending_tasks().await;
        assert_eq!(cache.len(), 5);

        let joiner = start(cache.get(&0));
        call.answer(10);
        assert_eq!(joiner.await.unwrap(), Some(10));
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn a_running_load_neither_expires_nor_holds_up_expiry() {
    paused(async || {
        let script = Script::new();
        let (cache, removals) = Recorder::build(script.builder().expire_after_write(secs(10)));
        let _first = start(cache.get(&1));
        let call = script.next().await;
        cache.insert(2, 20).await.unwrap();
        sleep(secs(100)).await;
        assert_eq!(removals.take(), [(2, 20, RemovalCause::Expired)]);

        let joiner = start(cache.get(&1));
        call.answer(10);
        assert_eq!(joiner.await.unwrap(), Some(10));
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn the_timer_of_an_expired_value_spares_the_load_that_replaces_it() {
    paused(async || {
        let (script, clock) = (Script::new(), ManualClock::new());
        let builder = script.builder().expire_after_write(secs(10));
        let (cache, removals) = Recorder::build(builder.clock(clock.clone()));
        cache.insert(1, 10).await.unwrap();
        cache.run_pending_tasks().await;
        clock.advance(secs(11));
        let get = start(cache.get(&1));
        cache.run_pending_tasks().await;
        script.next().await.answer(11);
        assert_eq!(get.await.unwrap(), Some(11));
        let reported = removals.drain(&cache).await;
        assert_eq!(reported, [(1, 10, RemovalCause::Expired)]);
        assert_eq!(entries(&cache), [(1, 11)]);
    });
}

#[test]
fn an_entry_starts_its_life_when_its_load_ends() {
    paused(async || {
        for builder in [
            numbers().expire_after_write(secs(10)),
            numbers().expire_after_access(secs(10)),
        ] {
            let cache = builder.build().unwrap();
            let slow = || async {
                sleep(secs(60)).await;
                Ok(10)
            };
            cache.get_with(&1, slow).await.unwrap();
            advance(millis(9_999)).await;
            assert_eq!(cache.peek(&1), Some(10));
            advance(millis(1)).await;
            assert_eq!(cache.peek(&1), None);
        }
    });
}

#[test]
fn get_without_a_loader_returns_a_held_value_or_none() {
    paused(async || {
        let cache = numbers().build().unwrap();
        assert_eq!(immediately(cache.get(&1)).unwrap(), None);
        cache.insert(1, 10).await.unwrap();
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
    });
}

#[test]
fn get_without_a_loader_joins_a_running_load() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let _load = start(cache.get_with(&1, || async { Ok(10) }));
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
    });
}

#[test]
fn get_with_runs_its_own_load_when_the_one_it_joined_finds_nothing() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let get = start(cache.get(&1));
        let first = start(cache.get_with(&1, || async { Ok(10) }));
        let second = start(cache.get_with(&1, || async { Ok(20) }));
        script.next().await.find_nothing();
        assert_eq!(get.await.unwrap(), None);

        let (first, second) = tokio::join!(first, second);
        let first = first.unwrap();
        assert_eq!(first, second.unwrap(), "the second round is shared too");
        assert_eq!(entries(&cache), [(1, first)]);
    });
}

#[test]
fn loads_take_borrowed_keys() {
    paused(async || {
        let cache: Cache<String, usize> = Cache::builder()
            .loader_fn(|key: String| async move { Ok(Some(key.len())) })
            .build()
            .unwrap();
        assert_eq!(cache.get("four").await.unwrap(), Some(4));
        assert_eq!(cache.get_with("x", || async { Ok(7) }).await.unwrap(), 7);
        assert_eq!(cache.get_if_present("four"), Some(4));
        assert_eq!(cache.peek("x"), Some(7));
    });
}
