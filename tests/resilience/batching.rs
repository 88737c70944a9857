//! `batch_loads`: separate misses and refreshes share bulk calls.

use cortado::ErrorKind;
use futures_util::future::{join_all, try_join_all};

use crate::source::{Asked, MISSING, Source, kind};
use crate::support::{
    Request, Script, entries, millis, paused, secs, settle, sorted, start, threaded,
};

#[test]
fn a_thousand_gets_make_ten_calls_of_a_hundred() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(100, secs(1)).build().unwrap();
        let keys: Vec<_> = (0..1_000).collect();
        let found = try_join_all(keys.iter().map(|key| cache.get(key))).await;
        assert_eq!(found.unwrap(), [Some(1); 1_000]);
        assert_eq!(source.times(), [secs(0); 10], "a full batch does not wait");
        let stats = cache.stats();
        assert_eq!((stats.loads(), stats.keys_loaded), (10, 1_000));
    });
}

#[test]
fn gets_from_many_threads_fill_each_batch_exactly() {
    threaded(async || {
        let source = Source::new();
        let builder = source.builder().batch_loads(100, secs(3_600));
        let cache = builder.build().unwrap();
        let gets = (0..1_000).map(|key| {
            let cache = cache.clone();
            tokio::spawn(async move { cache.get(&key).await.unwrap() })
        });
        assert_eq!(try_join_all(gets).await.unwrap(), [Some(1); 1_000]);
        assert_eq!(source.calls(), 10);
    });
}

#[test]
fn a_batch_is_sent_max_wait_after_its_first_key() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(9, millis(10)).build().unwrap();
        let first = start(cache.get(&1));
        source.at(millis(9)).await;
        let (again, missing) = (start(cache.get(&1)), start(cache.get(&MISSING)));
        let found = try_join_all([first, again, missing]).await.unwrap();
        assert_eq!(found, [Some(1), Some(1), None]);
        cache.get(&2).await.unwrap();
        assert_eq!(source.times(), [millis(10), millis(20)]);
        let batches = [vec![1, MISSING], vec![2]];
        assert_eq!(source.asked(), batches.map(Asked::LoadAll));
    });
}

#[test]
fn a_full_batchs_timer_does_not_send_the_next_one() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(2, secs(10)).build().unwrap();
        let _full = [start(cache.get(&1)), start(cache.get(&2))];
        source.at(secs(5)).await;
        cache.get(&3).await.unwrap();
        assert_eq!(source.times(), [secs(0), secs(15)]);
    });
}

#[test]
fn a_wait_of_zero_gathers_what_is_asked_for_together() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(9, secs(0)).build().unwrap();
        try_join_all([cache.get(&1), cache.get(&2)]).await.unwrap();
        assert_eq!(source.asked(), [Asked::LoadAll(vec![1, 2])]);
    });
}

#[test]
fn refreshes_are_gathered_apart_from_misses_and_see_the_old_values() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().refresh_after_write(secs(10));
        let cache = builder.batch_loads(9, secs(1)).build().unwrap();
        cache.insert(2, 20).await.unwrap();
        cache.insert(1, 10).await.unwrap();
        source.at(secs(10)).await;
        assert_eq!(cache.get(&2).await.unwrap(), Some(20));
        drop((cache.refresh(&1), start(cache.get(&3))));
        source.at(secs(11)).await;
        let reloads = Asked::ReloadAll(vec![(1, 10), (2, 20)]);
        assert_eq!(sorted(source.asked()), [Asked::LoadAll(vec![3]), reloads]);
        assert_eq!(entries(&cache), [(1, 1), (2, 1), (3, 1)]);
    });
}

#[test]
fn get_all_and_get_with_do_not_wait_for_a_batch() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(2, secs(9)).build().unwrap();
        cache.get_all(1..=3).await.unwrap();
        cache.get_with(&4, || async { Ok(4) }).await.unwrap();
        assert_eq!(source.asked(), [Asked::LoadAll(vec![1, 2, 3])]);
        assert_eq!(source.now(), secs(0));
    });
}

#[test]
fn a_failed_batch_fails_each_key_unless_it_has_a_stale_value() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().expire_after_write(secs(0));
        let builder = builder.stale_if_error(secs(60)).batch_loads(3, secs(1));
        let cache = builder.build().unwrap();
        cache.insert(1, 10).await.unwrap();
        source.go_down();
        let results = join_all([&1, &2, &3].map(|key| cache.get(key))).await;
        let results: Vec<_> = results
            .into_iter()
            .map(|r| r.map_err(|e| e.kind()))
            .collect();
        let failed = Err(ErrorKind::Load);
        assert_eq!(results, [Ok(Some(10)), failed, failed]);
        assert_eq!(cache.stats().load_failures, 1);
    });
}

#[test]
fn a_loader_with_no_load_all_gets_each_key_alone() {
    paused(async || {
        let script = Script::new();
        let builder = script.builder().record_stats().batch_loads(2, secs(1));
        let cache = builder.build().unwrap();
        let (one, two) = (start(cache.get(&1)), start(cache.get(&2)));
        settle().await;
        assert_eq!(script.requests(), [1, 2].map(Request::Load));
        script.next().await.answer(10);
        script.next().await.fail();
        assert_eq!(one.await.unwrap(), Some(10));
        assert_eq!(kind(two.await), ErrorKind::Load);
        assert_eq!(cache.stats().loads(), 2);
    });
}

#[test]
fn a_batch_is_sent_and_stored_after_the_caller_who_opened_it_has_gone() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(9, secs(1)).build().unwrap();
        drop(start(cache.get(&1)));
        assert_eq!(cache.get(&2).await.unwrap(), Some(1));
        assert_eq!(entries(&cache), [(1, 1), (2, 1)]);
    });
}
