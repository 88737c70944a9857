//! Such a load is shared like any other. If its caller leaves without a value, one waiter takes over.

use std::sync::Arc;

use cortado::ErrorKind;

use super::*;
use crate::support::*;

#[test]
fn callers_of_every_kind_share_one_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().record_stats().build().unwrap();
        let (load, future) = own::<Tried>();
        let first = start(cache.get_or_load(&1, future));
        let plain = start(cache.get_or_load(&1, unused::<u64>()));
        let shared = start(cache.get_or_load_shared(&1, unused::<Tried>()));
        let (get, all) = (start(cache.get(&1)), start(cache.get_all([1])));
        let (with, refresh) = (start(cache.get_with(&1, unused)), start(cache.refresh(&1)));
        load.give(Ok(10));
        assert_eq!((first.await, cache.peek(&1)), (Ok(10), Some(10)));
        assert_eq!((plain.await, shared.await), (10, Ok(10)));
        assert_eq!((get.await.unwrap(), all.await.unwrap()[&1]), (Some(10), 10));
        assert_eq!(
            (with.await.unwrap(), refresh.await.unwrap()),
            (10, Some(10))
        );
        let stats = cache.stats();
        assert_eq!(
            (stats.misses, stats.coalesced, stats.load_successes),
            (6, 5, 1)
        );
        assert_eq!(script.calls(), 0);
    });
}

#[test]
fn it_joins_a_load_of_the_loader() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let _get = start(cache.get(&1));
        let joined = start(cache.get_or_load(&1, unused::<u64>()));
        script.next().await.answer(10);
        assert_eq!(joined.await, 10);
    });
}

#[test]
fn a_write_beats_it() {
    let writes: [fn(&Numbers); 5] = [
        |cache| cache.local().insert(1, 99).unwrap(),
        |cache| _ = cache.local().invalidate(&1),
        |cache| _ = cache.local().invalidate_all(),
        |cache| _ = cache.local().invalidate_if(|_, _| false),
        |cache| _ = cache.local().invalidate_keys_if(|_| true),
    ];
    for write in writes {
        let cache = numbers().build().unwrap();
        let (load, future) = own();
        let first = start(cache.get_or_load(&1, future));
        let earlier = start(cache.get_or_load(&1, unused::<u64>()));
        write(&cache);
        assert_eq!(immediately(cache.get_or_load(&1, async { 99 })), 99);
        load.give(10);
        assert_eq!((immediately(first), immediately(earlier)), (10, 10));
        assert_eq!(cache.peek(&1), Some(99));
    }
}

#[test]
fn one_waiter_takes_over_from_a_caller_that_is_dropped_panics_or_fails() {
    for ending in ["drop", "panic", "fail"] {
        let cache = numbers().record_stats().build().unwrap();
        let ((first, a), (second, b)) = (own::<Tried>(), own::<Tried>());
        let owner = start(cache.get_or_load(&1, a));
        let mut heir = start(cache.get_or_load(&1, b));
        let mut other = start(cache.get_or_load(&1, unused::<Tried>()));
        assert!(!second.has_begun());
        match ending {
            "drop" => drop(owner),
            "panic" => {
                first.panic();
                panics(owner);
            }
            _ => {
                first.give(Err("first"));
                assert_eq!(immediately(owner), Err("first"));
            }
        }
        still_waits(&mut heir);
        still_waits(&mut other);
        second.give(Ok(20));
        assert_eq!((immediately(heir), immediately(other)), (Ok(20), Ok(20)));
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses, stats.coalesced), (0, 3, 2));
        let loads = (
            stats.load_failures,
            stats.load_successes,
            stats.loads_running,
        );
        assert_eq!(loads, (1, 1, 0), "{ending}");
    }
}

#[test]
fn a_read_of_any_other_kind_takes_over_with_its_own_way_to_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let keys = [1, 2, 3, 4, 5, 6];
        let owners = keys
            .each_ref()
            .map(|key| start(cache.get_or_load(key, own::<u64>().1)));
        let mut get = start(cache.get(&1));
        let mut all = start(cache.get_all([2, 3]));
        let mut refresh = start(cache.refresh(&4));
        let mut refresh_all = start(cache.refresh_all([5]));
        let with = start(cache.get_with(&6, async || Ok(60)));
        drop(owners);
        still_waits(&mut get);
        still_waits(&mut all);
        still_waits(&mut refresh);
        still_waits(&mut refresh_all);
        for _ in 0..4 {
            script.next().await.answer(10);
        }
        assert_eq!(
            (get.await.unwrap(), refresh.await.unwrap()),
            (Some(10), Some(10))
        );
        assert_eq!(
            (all.await.unwrap().len(), refresh_all.await.unwrap().len()),
            (2, 1)
        );
        assert_eq!(with.await.unwrap(), 60);
        assert!(script.requests().contains(&Request::LoadAll(vec![2, 3])));
    });
}

#[test]
fn with_no_loader_a_get_that_joined_it_finds_nothing() {
    let cache = numbers().build().unwrap();
    let owner = start(cache.get_or_load(&1, own::<u64>().1));
    let get = start(cache.get(&1));
    drop(owner);
    assert_eq!(immediately(get).unwrap(), None);
}

#[test]
fn a_failure_is_shared_only_between_shared_calls_with_the_same_error_type() {
    let cache = numbers().build().unwrap();
    let (load, future) = own::<Tried>();
    let owner = start(cache.get_or_load_shared(&1, future));
    let same = start(cache.get_or_load_shared(&1, unused::<Result<Option<u64>, &str>>()));
    let other_type = start(cache.get_or_load_shared(&1, async { Err::<u64, u8>(7) }));
    let unshared = start(cache.get_or_load(&1, fails("mine")));
    load.give(Err("down"));
    let (first, second) = (
        immediately(owner).unwrap_err(),
        immediately(same).unwrap_err(),
    );
    assert!(Arc::ptr_eq(&first, &second));
    assert_eq!(immediately(other_type), Err(Arc::new(7)));
    assert_eq!(immediately(unshared), Err("mine"));

    let (load, future) = own::<Tried>();
    let owner = start(cache.get_or_load(&1, future));
    let waiter = start(cache.get_or_load_shared(&1, gives(10)));
    load.give(Err("down"));
    assert_eq!(
        (immediately(owner), immediately(waiter)),
        (Err("down"), Ok(10))
    );
}

#[test]
fn none_is_shared_with_each_waiter_that_can_express_it() {
    let cache = numbers().build().unwrap();
    let (load, future) = own::<Option<u64>>();
    let owner = start(cache.get_or_load(&1, future));
    let optional = start(cache.get_or_load(&1, unused::<Result<Option<u64>, ()>>()));
    let (get, sure) = (
        start(cache.get(&1)),
        start(cache.get_or_load(&1, gives(10))),
    );
    load.give(None);
    assert_eq!(
        (immediately(owner), immediately(optional)),
        (None, Ok(None))
    );
    assert_eq!(
        (immediately(get).unwrap(), immediately(sure)),
        (None, Ok(10))
    );
}

#[test]
fn after_a_loaders_failure_or_absence_it_waits_for_no_second_try_of_that_loader() {
    paused(async || {
        for is_absent in [false, true] {
            let script = Script::new();
            let cache = script.builder().build().unwrap();
            let get = start(cache.get(&1));
            let joined = start(cache.get_or_load(&1, gives(10)));
            match (is_absent, script.next().await) {
                (true, call) => call.find_nothing(),
                (false, call) => call.fail(),
            }
            assert_eq!(get.await.is_ok(), is_absent);
            let _retry = start(cache.get(&1));
            assert_eq!((immediately(joined), cache.peek(&1)), (Ok(10), Some(10)));
        }
    });
}

#[test]
fn a_caller_that_is_not_polled_holds_a_get_up_only_until_the_load_timeout() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().load_timeout(secs(5)).build().unwrap();
        let ((load, a), (_stuck, b)) = (own::<u64>(), own::<u64>());
        let (slow, _stuck) = (
            start(cache.get_or_load(&1, a)),
            start(cache.get_or_load(&2, b)),
        );
        let patient = start(cache.get_or_load(&1, unused::<u64>()));
        let began = tokio::time::Instant::now();
        let (one, two) = tokio::join!(cache.get(&1), cache.get_all([2]));
        assert_eq!(one.unwrap_err().kind(), ErrorKind::TimedOut);
        assert_eq!(two.unwrap_err().kind(), ErrorKind::TimedOut);
        assert_eq!(began.elapsed(), secs(5));

        // The timeout is not the load's own, and it does not shut the key out for good either.
        load.give(10);
        assert_eq!(
            (slow.await, patient.await, cache.peek(&1)),
            (10, 10, Some(10))
        );
        let later = start(cache.get(&2));
        script.next().await.answer(20);
        assert_eq!(later.await.unwrap(), Some(20));
    });
}

#[test]
fn the_load_timeout_of_a_get_covers_all_the_callers_that_it_waits_for() {
    paused(async || {
        let cache = Script::new()
            .builder()
            .load_timeout(secs(5))
            .build()
            .unwrap();
        let first = start(cache.get_or_load(&1, own::<u64>().1));
        let mut second = start(cache.get_or_load(&1, own::<u64>().1));
        let mut get = start(cache.get(&1));
        tokio::time::advance(secs(3)).await;
        drop(first);
        still_waits(&mut second);
        still_waits(&mut get);
        let began = tokio::time::Instant::now();
        assert_eq!(get.await.unwrap_err().kind(), ErrorKind::TimedOut);
        assert_eq!(began.elapsed(), secs(2));
    });
}

#[test]
fn in_a_cycle_the_future_runs_and_its_result_is_not_stored() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let outer = async {
            let inner = async { cache.get_or_load(&1, async { 5 }).await + 1 };
            let six = cache.get_or_load(&2, inner).await;
            assert_eq!(cache.peek(&1), None);
            assert_eq!(cache.get(&1).await.unwrap_err().kind(), ErrorKind::Cycle);
            six + 1
        };
        assert_eq!(cache.get_or_load(&1, outer).await, 7);
        assert_eq!(entries(&cache), [(1, 7), (2, 6)]);
    });
}

#[test]
fn two_callers_that_need_each_others_key_both_finish() {
    paused(async || {
        let (cache, gate) = (numbers().build().unwrap(), Gate::default());
        let needs = async |other: u64| {
            gate.passed().await;
            cache.get_or_load(&other, async { 0 }).await + 1
        };
        let a = start(cache.get_or_load(&1, needs(2)));
        let b = start(cache.get_or_load(&2, needs(1)));
        gate.open();
        assert_eq!(tokio::join!(a, b), (2, 1));
    });
}

#[test]
fn a_shutdown_waits_for_it_and_later_futures_run_unstored() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let (load, future) = own();
        let running = start(cache.get_or_load(&1, future));
        let mut shutdown = start(cache.shutdown());
        assert_eq!(
            immediately(cache.get_or_load(&2, fails("mine"))),
            Err("mine")
        );
        assert_eq!(immediately(cache.get_or_load(&2, gives(20))), Ok(20));
        settle().await;
        assert!(shutdown.poll().is_pending());
        load.give(10);
        assert_eq!(running.await, 10);
        shutdown.await;
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn a_caller_that_retries_at_once_lets_the_waiters_go_first() {
    paused(async || {
        for is_bulk in [false, true] {
            let cache = numbers().build().unwrap();
            let eager = cache.clone();
            let down = || async {
                tokio::time::sleep(millis(10)).await;
                Tried::Err("down")
            };
            let retries = tokio::spawn(async move {
                for _ in 0..100 {
                    let all_down = |_| async { down().await.map(|_| Default::default()) };
                    match is_bulk {
                        true => _ = eager.get_all_or_load([1], all_down).await,
                        false => _ = eager.get_or_load(&1, down()).await,
                    }
                }
            });
            settle().await;
            let began = tokio::time::Instant::now();
            let loaded = cache.get_or_load(&1, gives(5)).await;
            assert_eq!((loaded, began.elapsed()), (Ok(5), millis(10)));
            retries.await.unwrap();
        }
    });
}

#[test]
fn a_new_caller_neither_shares_an_earlier_failure_nor_waits_for_its_waiters() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let (load, future) = own::<Tried>();
        let owner = start(cache.get_or_load_shared(&1, future));
        let _never_polled = start(cache.get_or_load_shared(&1, unused::<Tried>()));
        load.give(Err("down"));
        owner.await.unwrap_err();
        assert_eq!(cache.get_or_load_shared(&1, gives(10)).await, Ok(10));
    });
}

#[test]
fn a_refresh_takes_over_a_key_on_which_another_has_timed_out() {
    paused(async || {
        let builder = numbers().load_timeout(secs(1));
        let cache = builder.loader_fn(async |_| Ok(Some(10))).build().unwrap();
        let _stuck = start(cache.get_or_load(&1, own::<u64>().1));
        assert_eq!(
            cache.refresh(&1).await.unwrap_err().kind(),
            ErrorKind::TimedOut
        );
        assert_eq!(cache.refresh(&1).await.unwrap(), Some(10));
    });
}

#[test]
fn a_future_that_runs_after_a_shutdown_begins_no_work_that_the_shutdown_waits_for() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let running = start(cache.get_or_load(&1, own::<u64>().1));
        let shutdown = start(cache.shutdown());
        let _single = start(cache.get_or_load(&2, cache.get_or_load(&3, own::<u64>().1)));
        let nested = |_| async {
            cache
                .get_or_load(&5, own::<Tried>().1)
                .await
                .map(|_| Default::default())
        };
        let _bulk = start(cache.get_all_or_load([4], nested));
        drop(running);
        shutdown.await;
    });
}
