//! `get_all` serves hits, joins running loads, and makes one `load_all` call for the rest.

use cortado::ErrorKind;
use tokio::time::advance;

use crate::support::*;

#[test]
fn get_all_serves_hits_joins_loads_and_asks_once_for_the_rest() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let _get = start(cache.get(&2));
        let single = script.next().await;

        let all = start(cache.get_all([4, 1, 2, 3, 4, 3, 2, 1]));
        let batch = script.next().await;
        assert_eq!(batch.request, Request::LoadAll(vec![3, 4]));
        batch.answer_all([(3, 30), (4, 40)]);
        single.answer(20);

        let expected = [(1, 10), (2, 20), (3, 30), (4, 40)];
        assert_eq!(sorted(all.await.unwrap()), expected);
        assert_eq!(entries(&cache), expected);
        assert_eq!(script.calls(), 2);
    });
}

#[test]
fn get_all_with_nothing_missing_calls_no_loader() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        assert!(immediately(cache.get_all([])).unwrap().is_empty());
        assert_eq!(sorted(immediately(cache.get_all([1])).unwrap()), [(1, 10)]);

        let _load = start(cache.get_with(&2, || async { Ok(20) }));
        let all = cache.get_all([1, 2]).await.unwrap();
        assert_eq!(sorted(all), [(1, 10), (2, 20)]);
        settle().await;
        assert_eq!(script.calls(), 0);
    });
}

#[test]
fn other_callers_join_the_keys_that_a_batch_reserved() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        drop(start(cache.get_all([1, 2])));
        let single = start(cache.get(&1));
        let overlapping = start(cache.get_all([2, 3]));
        for _ in 0..2 {
            script.next().await.answer(7);
        }
        assert_eq!(single.await.unwrap(), Some(7));
        assert_eq!(sorted(overlapping.await.unwrap()), [(2, 7), (3, 7)]);
        let expected = [Request::LoadAll(vec![1, 2]), Request::LoadAll(vec![3])];
        assert_eq!(sorted(script.requests()), expected);
    });
}

#[test]
fn an_omitted_key_is_absent_and_not_cached() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let all = start(cache.get_all([1, 2]));
        let joiner = start(cache.get(&2));
        script.next().await.answer_all([(1, 10)]);
        assert_eq!(sorted(all.await.unwrap()), [(1, 10)]);
        assert_eq!(joiner.await.unwrap(), None);

        let _again = start(cache.get_all([1, 2]));
        assert_eq!(script.next().await.request, Request::LoadAll(vec![2]));
    });
}

#[test]
fn an_extra_key_is_cached_but_not_returned() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let all = start(cache.get_all([1]));
        script.next().await.answer_all([(1, 10), (2, 20)]);
        assert_eq!(sorted(all.await.unwrap()), [(1, 10)]);
        assert_eq!(entries(&cache), [(1, 10), (2, 20)]);
    });
}

/// What key 2 holds after `meanwhile` races a batch that brings it as an extra.
async fn extra_key_after(meanwhile: impl AsyncFnOnce(&Numbers)) -> Option<u64> {
    let script = Script::new();
    let builder = script.bulk_builder().expire_after_write(secs(10));
    let cache = builder.build().unwrap();
    let all = start(cache.get_all([1]));
    let call = script.next().await;
    meanwhile(&cache).await;
    call.answer_all([(1, 10), (2, 20)]);
    all.await.unwrap();
    settle().await;
    cache.peek(&2)
}

#[test]
fn an_extra_key_never_overrides_a_later_write() {
    paused(async || {
        let held = extra_key_after(async |cache| cache.insert(2, 99).await.unwrap());
        assert_eq!(held.await, Some(99));
        let held = extra_key_after(async |cache| {
            cache.insert(2, 99).await.unwrap();
            advance(secs(11)).await;
            cache.run_pending_tasks().await;
        });
        assert_eq!(held.await, None, "the write has expired, but it was later");
    });
}

#[test]
fn an_extra_key_never_overrides_a_later_invalidation() {
    paused(async || {
        // The key is absent each time, so the invalidation leaves no entry to remember it by.
        let held = [
            extra_key_after(async |cache| _ = cache.invalidate(&2).await).await,
            extra_key_after(async |cache| _ = cache.remove(&2).await).await,
            extra_key_after(async |cache| _ = cache.invalidate_all().await).await,
            extra_key_after(async |cache| _ = cache.local().invalidate(&2)).await,
            extra_key_after(async |cache| _ = cache.local().invalidate_all()).await,
            extra_key_after(async |cache| _ = cache.local().invalidate_if(|_, _| true)).await,
        ];
        assert_eq!(held, [None; 6]);
    });
}

#[test]
fn an_extra_key_never_overrides_an_invalidation_made_before_the_task_ran() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let all = start(cache.get_all([1]));
        cache.local().invalidate(&2);
        script.next().await.answer_all([(1, 10), (2, 20)]);
        all.await.unwrap();
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn an_error_fails_the_call_and_changes_no_mapping() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let all = start(cache.get_all([1, 2, 3, 4]));
        let joiner = start(cache.get(&2));
        let call = script.next().await;
        cache.insert(4, 40).await.unwrap();
        call.fail();

        let error = all.await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Load);
        assert_eq!(error.downcast_ref(), Some(&SourceDown));
        assert_eq!(joiner.await.unwrap_err().downcast_ref(), Some(&SourceDown));
        assert_eq!(entries(&cache), [(1, 10), (4, 40)]);

        let _retry = start(cache.get_all([1, 2, 3, 4]));
        assert_eq!(script.next().await.request, Request::LoadAll(vec![2, 3]));
    });
}

#[test]
fn the_error_of_a_joined_load_fails_get_all() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let _get = start(cache.get(&1));
        let single = script.next().await;
        let all = start(cache.get_all([1, 2]));
        script.next().await.answer(20);
        single.fail();
        assert_eq!(all.await.unwrap_err().downcast_ref(), Some(&SourceDown));
    });
}

#[test]
fn without_load_all_each_key_is_its_own_concurrent_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let all = start(cache.get_all([1, 2, 3, 1]));
        let mut calls = [
            script.next().await,
            script.next().await,
            script.next().await,
        ];
        calls.sort_by_key(|call| call.request.clone());
        let [first, second, third] = calls;

        second.answer(20);
        assert_eq!(cache.get(&2).await.unwrap(), Some(20), "waits for no other");
        first.answer(10);
        third.find_nothing();
        assert_eq!(sorted(all.await.unwrap()), [(1, 10), (2, 20)]);
        assert_eq!(sorted(script.requests()), [1, 2, 3].map(Request::Load));
    });
}

#[test]
fn without_load_all_one_failure_spares_the_other_loads() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move {
            match key {
                2 => Err(SourceDown.into()),
                _ => Ok(Some(key * 10)),
            }
        });
        let cache = builder.build().unwrap();
        let error = cache.get_all([1, 2, 3]).await.unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&SourceDown));
        settle().await;
        assert_eq!(entries(&cache), [(1, 10), (3, 30)]);
    });
}

#[test]
fn get_all_without_a_loader_returns_what_is_held_or_loading() {
    paused(async || {
        let cache = numbers().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let _load = start(cache.get_with(&2, || async { Ok(20) }));
        let all = cache.get_all([1, 2, 3]).await.unwrap();
        assert_eq!(sorted(all), [(1, 10), (2, 20)]);
    });
}

#[test]
fn get_all_returns_more_keys_than_the_cache_can_hold() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().maximum_size(10).build().unwrap();
        let all = start(cache.get_all(0..2_000));
        script.next().await.answer(7);
        assert_eq!(all.await.unwrap().len(), 2_000);
        cache.run_pending_tasks().await;
        assert_eq!(cache.len(), 10);
    });
}

#[test]
fn every_key_of_a_large_batch_is_stored_even_if_they_all_collide() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().hasher(Colliding).build().unwrap();
        let all = start(cache.get_all(0..200));
        script.next().await.answer(10);
        assert_eq!((all.await.unwrap().len(), cache.len()), (200, 200));
    });
}
