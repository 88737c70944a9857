//! `local().get_or_load`.

use std::sync::mpsc;
use std::thread::{self, Scope, ScopedJoinHandle};

use super::*;
use crate::support::*;

/// Starts a thread whose load gives what it is sent, and returns once that load has begun.
fn loading<'scope>(
    scope: &'scope Scope<'scope, '_>,
    cache: &'scope Numbers,
    key: u64,
) -> (mpsc::Sender<Tried>, ScopedJoinHandle<'scope, Tried>) {
    let ((begin, began), (reply, replied)) = (mpsc::channel(), mpsc::channel());
    let load = move || {
        begin.send(()).unwrap();
        replied.recv().unwrap()
    };
    let thread = scope.spawn(move || cache.local().get_or_load(&key, load));
    began.recv().unwrap();
    (reply, thread)
}

fn until(reached: impl Fn() -> bool) {
    while !reached() {
        thread::yield_now();
    }
}

#[test]
fn threads_share_one_load_and_one_takes_over_if_it_fails_or_panics() {
    watched(|| {
        for ending in [Some(Ok(10)), Some(Err("down")), None] {
            let cache = numbers().record_stats().build().unwrap();
            thread::scope(|scope| {
                let (reply, first) = loading(scope, &cache, 1);
                let waiters =
                    [(); 3].map(|()| scope.spawn(|| cache.local().get_or_load(&1, || 20)));
                until(|| cache.stats().coalesced == 3);
                // With no reply, the load panics.
                ending
                    .into_iter()
                    .for_each(move |it| reply.send(it).unwrap());
                assert_eq!(first.join().ok(), ending);
                let expected = ending.and_then(Result::ok).unwrap_or(20);
                assert_eq!(waiters.map(|it| it.join().unwrap()), [expected; 3]);
            });
            assert_eq!(cache.stats().load_successes, 1);
        }
    });
}

#[test]
fn it_does_not_wait_for_an_async_load_or_for_its_place() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().max_concurrent_loads(1).build().unwrap();
        let (load, future) = own::<u64>();
        let (in_caller, in_task) = (start(cache.get_or_load(&1, future)), start(cache.get(&2)));
        assert_eq!(
            [1, 2].map(|key| cache.local().get_or_load(&key, || 99)),
            [99; 2]
        );
        load.give(10);
        assert_eq!(in_caller.await, 10);
        script.next().await.answer(20);
        assert_eq!(in_task.await.unwrap(), Some(20));
        assert_eq!(entries(&cache), [(1, 99), (2, 99)]);
    });
}

#[test]
fn async_callers_wait_for_it_and_for_its_place() {
    watched(|| {
        let cache = numbers().max_concurrent_loads(1).build().unwrap();
        thread::scope(|scope| {
            let (reply, thread) = loading(scope, &cache, 1);
            let joined = start(cache.get_or_load(&1, unused::<u64>()));
            let queued = start(cache.get_or_load(&2, async { 20 }));
            reply.send(Ok(10)).unwrap();
            assert_eq!(thread.join().unwrap(), Ok(10));
            assert_eq!((immediately(joined), immediately(queued)), (10, 20));
        });
    });
}

#[test]
fn blocking_loads_keep_to_the_limit_among_themselves() {
    watched(|| {
        let cache = numbers()
            .max_concurrent_loads(1)
            .record_stats()
            .build()
            .unwrap();
        thread::scope(|scope| {
            let (reply, _) = loading(scope, &cache, 1);
            let second = scope.spawn(|| cache.local().get_or_load(&2, || cache.peek(&1)));
            until(|| cache.stats().misses == 2);
            reply.send(Ok(10)).unwrap();
            assert_eq!(second.join().unwrap(), Some(10));
        });
    });
}

#[test]
fn it_may_recurse_under_a_limit_and_into_its_own_key() {
    fn fibonacci(cache: &Numbers, n: u64) -> u64 {
        let sum = || fibonacci(cache, n - 1) + fibonacci(cache, n - 2);
        cache
            .local()
            .get_or_load(&n, || if n < 2 { n } else { sum() })
    }
    watched(|| {
        let cache = numbers().max_concurrent_loads(1).build().unwrap();
        assert_eq!(fibonacci(&cache, 60), 1_548_008_755_920);
        let local = cache.local();
        assert_eq!(
            local.get_or_load(&99, || local.get_or_load(&99, || 1) + 1),
            2
        );
    });
}

#[test]
fn inside_an_async_load_of_its_own_key_its_result_is_not_stored() {
    paused(async || {
        let cache = numbers().record_stats().build().unwrap();
        let blocking = || cache.local().get_or_load(&1, || 1);
        let outer = async { blocking() + cache.get_or_load(&2, async { blocking() }).await };
        assert_eq!(cache.get_or_load(&1, outer).await, 2);
        assert_eq!(
            (entries(&cache), cache.stats().misses),
            (vec![(1, 2), (2, 1)], 4)
        );
    });
}

#[test]
fn threads_share_a_failure_if_they_ask_to() {
    watched(|| {
        let cache = numbers().record_stats().build().unwrap();
        let local = cache.local();
        thread::scope(|scope| {
            let mut waiter = None;
            let first = local.get_or_load_shared(&1, || {
                waiter = Some(scope.spawn(move || local.get_or_load_shared(&1, || Tried::Ok(10))));
                until(|| cache.stats().coalesced == 1);
                Tried::Err("down")
            });
            assert!(first.is_err());
            assert_eq!(waiter.unwrap().join().unwrap(), first);
        });
    });
}
