//! `get_all_or_load`.

use std::cell::RefCell;
use std::collections::HashMap;

use cortado::{BoxError, Loader};
use tokio::time::advance;

use super::*;
use crate::support::*;

type Found = Result<HashMap<u64, u64>, BoxError>;

/// Asks the script for the keys that are missing.
async fn get_all(cache: &Numbers, script: &Script, keys: &[u64]) -> Found {
    let load = |keys: Vec<u64>| async move { script.bulk().load_all(&keys).await };
    cache.get_all_or_load(keys.to_vec(), load).await
}

#[test]
fn one_call_gets_each_key_that_is_neither_held_nor_loading() {
    paused(async || {
        let (cache, script) = (numbers().record_stats().build().unwrap(), Script::new());
        cache.insert(1, 10).await.unwrap();
        let (load, future) = own::<u64>();
        let single = start(cache.get_or_load(&2, future));
        let all = start(get_all(&cache, &script, &[1, 2, 3, 4, 3]));
        let joined = start(cache.get_or_load(&3, unused::<u64>()));
        script.next().await.answer_all([(3, 30), (9, 90)]);
        load.give(20);
        assert_eq!(single.await, 20);
        assert_eq!(sorted(all.await.unwrap()), [(1, 10), (2, 20), (3, 30)]);
        assert_eq!((joined.await, cache.peek(&9)), (30, Some(90)));
        assert_eq!(get_all(&cache, &script, &[1, 3]).await.unwrap().len(), 2);
        assert_eq!(script.requests(), [Request::LoadAll(vec![3, 4])]);
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses, stats.keys_loaded), (3, 5, 3));
    });
}

#[test]
fn a_write_beats_an_asked_key_and_an_extra_one() {
    paused(async || {
        let (cache, script) = (numbers().build().unwrap(), Script::new());
        let all = start(get_all(&cache, &script, &[1, 2]));
        cache.invalidate_keys([1, 9]).await.unwrap();
        script.next().await.answer_all([(1, 10), (2, 20), (9, 90)]);
        assert_eq!(all.await.unwrap().len(), 2);
        assert_eq!(entries(&cache), [(2, 20)]);
    });
}

#[test]
fn the_keys_of_a_call_that_fails_or_is_dropped_are_taken_over_in_one_call() {
    paused(async || {
        for is_dropped in [false, true] {
            let (cache, script) = (numbers().build().unwrap(), Script::new());
            let first = start(get_all(&cache, &script, &[1, 2]));
            let mut second = start(get_all(&cache, &script, &[1, 2]));
            let call = script.next().await;
            if is_dropped {
                drop(first);
            } else {
                call.fail();
                assert!(first.await.unwrap_err().is::<SourceDown>());
            }
            still_waits(&mut second);
            script.next().await.answer(7);
            assert_eq!(sorted(second.await.unwrap()), [(1, 7), (2, 7)]);
            assert_eq!(script.requests()[1..], [Request::LoadAll(vec![1, 2])]);
        }
    });
}

#[test]
fn two_calls_that_take_over_from_a_third_do_not_wait_for_each_other() {
    paused(async || {
        let (cache, script) = (numbers().build().unwrap(), Script::new());
        let one = start(cache.get_or_load(&1, own::<u64>().1));
        let two = start(cache.get_or_load(&2, own::<u64>().1));
        let mut a = start(get_all(&cache, &script, &[1, 2]));
        let mut b = start(get_all(&cache, &script, &[2, 1]));
        drop(one);
        still_waits(&mut a);
        drop(two);
        still_waits(&mut b);
        still_waits(&mut a);
        script.next().await.answer(7);
        let (a, b) = tokio::join!(a, b);
        assert_eq!(
            (a.unwrap().len(), b.unwrap().len(), script.calls()),
            (2, 2, 1)
        );
    });
}

#[test]
fn a_failure_is_hidden_only_if_each_key_has_a_stale_value() {
    paused(async || {
        let builder = numbers().expire_after_write(secs(10)).record_stats();
        let cache = builder.stale_if_error(secs(100)).build().unwrap();
        cache.insert_all([(1, 10), (2, 20)]).await.unwrap();
        advance(secs(10)).await;
        let down = async |_| Err("down");
        assert_eq!(
            cache.get_all_or_load([1], down).await.map(sorted),
            Ok(vec![(1, 10)])
        );
        assert_eq!(cache.get_all_or_load([2, 3], down).await, Err("down"));
        assert_eq!(cache.stats().stale_served, 1);
    });
}

#[test]
fn keys_in_a_cycle_are_loaded_and_not_stored() {
    paused(async || {
        let (cache, calls) = (numbers().build().unwrap(), RefCell::new(Vec::new()));
        let load = |keys: Vec<u64>| {
            calls.borrow_mut().push(keys.clone());
            async { Ok::<_, ()>(keys.into_iter().map(|key| (key, 7)).collect()) }
        };
        let outer = async {
            let found = cache.get_all_or_load([1, 2], load).await.unwrap();
            assert_eq!(entries(&cache), [(2, 7)]);
            found[&1] + found[&2]
        };
        assert_eq!(cache.get_or_load(&1, outer).await, 14);
        assert_eq!(calls.take(), [[2], [1]]);
    });
}
