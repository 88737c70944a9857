//! Which of the builder's settings apply to such a load.

use cortado::ErrorKind;
use tokio::time::{advance, sleep};

use super::*;
use crate::support::*;

#[test]
fn it_takes_a_place_under_the_limit_and_waits_out_a_full_queue() {
    paused(async || {
        let script = Script::new();
        let builder = script.builder().max_concurrent_loads(1);
        let cache = builder.max_waiting_loads(0).build().unwrap();
        let ((first, a), (second, b)) = (own::<u64>(), own::<u64>());
        let running = start(cache.get_or_load(&1, a));
        let mut queued = start(cache.get_or_load(&2, b));
        assert_eq!(
            cache.get(&3).await.unwrap_err().kind(),
            ErrorKind::Overloaded
        );
        assert!(!second.has_begun());
        first.give(10);
        assert_eq!(running.await, 10);
        still_waits(&mut queued);
        assert!(second.has_begun());

        drop(queued);
        let get = start(cache.get(&3));
        script.next().await.answer(30);
        assert_eq!(get.await.unwrap(), Some(30));
    });
}

#[test]
fn a_nested_load_does_not_wait_for_the_place_of_its_caller() {
    paused(async || {
        let builder = numbers().max_concurrent_loads(1);
        let cache = builder.loader_fn(async |_| Ok(Some(1))).build().unwrap();
        let inner = async { cache.get(&3).await.unwrap().unwrap() + 1 };
        let outer = async { cache.get_or_load(&2, inner).await + 1 };
        assert_eq!(cache.get_or_load(&1, outer).await, 3);
    });
}

#[test]
fn no_timeout_and_no_batch_applies() {
    paused(async || {
        let builder = Script::new().bulk_builder().load_timeout(secs(1));
        let cache = builder.batch_loads(10, secs(60)).build().unwrap();
        assert_eq!(immediately(cache.get_or_load(&1, gives(10))), Ok(10));
        let slow = async {
            sleep(secs(100)).await;
            20
        };
        assert_eq!(cache.get_or_load(&2, slow).await, 20);
        assert_eq!(entries(&cache), [(1, 10), (2, 20)]);
    });
}

#[test]
fn it_neither_leaves_nor_takes_a_remembered_error() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().backoff_failed_loads().build().unwrap();
        assert_eq!(cache.get_or_load(&1, fails("mine")).await, Err("mine"));
        let get = start(cache.get(&1));
        script.next().await.fail();
        get.await.unwrap_err();
        immediately(cache.get(&1)).unwrap_err();
        assert_eq!(cache.get_or_load(&1, gives(10)).await, Ok(10));
    });
}

#[test]
fn an_absence_is_remembered_for_those_that_can_express_it() {
    paused(async || {
        let builder = numbers().cache_absent_for(secs(10));
        let cache = builder.record_stats().build().unwrap();
        let none = || async { None::<u64> };
        assert_eq!(cache.get_or_load(&1, none()).await, None);
        assert_eq!(cache.get_or_load(&1, unused::<Option<u64>>()).await, None);
        assert_eq!(cache.stats().absent_hits, 1);
        assert_eq!(cache.get_or_load(&1, gives(10)).await, Ok(10));

        assert_eq!(cache.get_or_load(&2, none()).await, None);
        advance(secs(10)).await;
        assert_eq!(cache.get_or_load(&2, async { Some(20) }).await, Some(20));
    });
}

async fn with_stale_value(builder: cortado::Builder<u64, u64>) -> Numbers {
    let builder = builder.expire_after_write(secs(10)).record_stats();
    let cache = builder.stale_if_error(secs(100)).build().unwrap();
    cache.insert(1, 10).await.unwrap();
    advance(secs(10)).await;
    cache
}

#[test]
fn a_stale_value_stands_in_for_its_error_and_the_key_backs_off() {
    paused(async || {
        let cache = with_stale_value(numbers()).await;
        let (load, future) = own::<Tried>();
        let owner = start(cache.get_or_load_shared(&1, future));
        let shared = start(cache.get_or_load_shared(&1, unused::<Tried>()));
        let unshared = start(cache.get_or_load(&1, unused::<Tried>()));
        load.give(Err("down"));
        assert_eq!(
            (owner.await, shared.await, unshared.await),
            (Ok(10), Ok(10), Ok(10))
        );
        assert_eq!(cache.get_or_load(&1, unused::<Tried>()).await, Ok(10));
        assert_eq!((cache.stats().misses, cache.stats().stale_served), (4, 4));

        advance(secs(100)).await;
        assert_eq!(cache.get_or_load(&1, fails("down")).await, Err("down"));
    });
}

#[test]
fn stale_if_slow_serves_the_waiters_and_lets_the_load_finish() {
    paused(async || {
        let cache = with_stale_value(numbers().stale_if_slow(secs(1))).await;
        let (load, future) = own::<u64>();
        let mut owner = start(cache.get_or_load(&1, future));
        assert_eq!(cache.get_or_load(&1, unused::<u64>()).await, 10);
        assert!(owner.poll().is_pending());
        load.give(20);
        assert_eq!((owner.await, cache.peek(&1)), (20, Some(20)));
    });
}

#[test]
fn a_weigher_that_panics_costs_the_caller_nothing() {
    let builder = numbers()
        .maximum_weight(9)
        .weigher(|_, _| panic!("scripted"));
    let cache = builder.build().unwrap();
    let (load, future) = own::<u64>();
    let owner = start(cache.get_or_load(&1, future));
    let waiter = start(cache.get_or_load(&1, async { 20 }));
    load.give(10);
    assert_eq!(
        (immediately(owner), immediately(waiter), cache.len()),
        (10, 20, 0)
    );
}

#[test]
fn it_waits_for_a_listener_that_is_behind_and_a_blocking_load_does_not() {
    paused(async || {
        let gate = Gate::default();
        let slow = gate.clone();
        let builder = numbers().removal_listener(move |_| slow.passed());
        let cache = builder.load_timeout(secs(1)).build().unwrap();
        (0..2_000).for_each(|value| cache.local().insert(0, value).unwrap());
        let mut held = start(cache.get_or_load(&1, gives(10)));
        assert_eq!(cache.local().get_or_load(&2, || 20), 20);
        sleep(secs(60)).await;
        assert!(held.poll().is_pending());
        gate.open();
        assert_eq!(held.await, Ok(10));
    });
}
