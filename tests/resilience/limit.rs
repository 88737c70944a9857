//! `max_concurrent_loads` and `max_waiting_loads`.

use cortado::Builder;
use cortado::ErrorKind::Overloaded;
use futures_util::future::join_all;

use crate::source::{Asked, Source, kind};
use crate::support::{Numbers, Request, Script, immediately, paused, secs, settle, start};

/// One load at a time, of a second each, with keys 1 to 3 due for a refresh.
async fn due(source: &Source, builder: Builder<u64, u64>) -> Numbers {
    let builder = builder
        .refresh_after_write(secs(10))
        .max_concurrent_loads(1);
    let cache = builder.build().unwrap();
    for key in 1..=3 {
        cache.insert(key, 0).await.unwrap();
    }
    source.take(secs(1));
    source.at(secs(10)).await;
    cache
}

#[test]
fn the_limit_is_used_in_full_and_callers_are_served_in_order() {
    paused(async || {
        let source = Source::taking(secs(1));
        let cache = source.builder().max_concurrent_loads(3).build().unwrap();
        let keys: Vec<_> = (0..12).collect();
        let results = join_all(keys.iter().map(|key| cache.get(key))).await;
        assert!(results.iter().all(Result::is_ok));
        assert_eq!((source.peak(), source.now()), (3, secs(4)));
        for (asked, time) in source.asked().into_iter().zip(source.times()) {
            assert!(matches!(asked, Asked::Load(key) if secs(key / 3) == time));
        }
        assert_eq!(cache.stats().total_load_time, secs(12));
    });
}

#[test]
fn every_kind_of_load_takes_one_place_and_hits_take_none() {
    paused(async || {
        let source = Source::taking(secs(1));
        let cache = source.builder().max_concurrent_loads(1).build().unwrap();
        cache.insert(9, 0).await.unwrap();
        let _bulk = start(cache.get_all([1, 2, 3]));
        drop(cache.refresh(&9));
        assert_eq!(immediately(cache.get(&9)).unwrap(), Some(0));
        cache.get_with(&4, || async { Ok(4) }).await.unwrap();
        assert_eq!((source.peak(), source.now()), (1, secs(2)));
    });
}

#[test]
fn a_get_all_with_no_load_all_stays_within_the_limit() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().max_concurrent_loads(2).build().unwrap();
        let all = start(cache.get_all(0..5));
        for answered in 0..5 {
            settle().await;
            assert_eq!(script.calls(), 5.min(answered + 2));
            let call = script.next().await;
            assert!(matches!(call.request, Request::Load(_)));
            call.answer(1);
        }
        assert_eq!(all.await.unwrap().len(), 5);
    });
}

#[test]
fn callers_go_before_background_refreshes() {
    paused(async || {
        let source = Source::new();
        let cache = due(&source, source.builder()).await;
        cache.get_all(1..=3).await.unwrap();
        settle().await;
        cache.get(&4).await.unwrap();
        source.at(secs(20)).await;
        use Asked::{Load, Reload};
        assert_eq!(source.asked(), [Reload(1), Load(4), Reload(2), Reload(3)]);
    });
}

#[test]
fn a_background_refresh_that_a_caller_joins_moves_up() {
    paused(async || {
        let (alone, batched) = (Source::new(), Source::new());
        let cache = due(&alone, alone.builder()).await;
        cache.get_all(1..=3).await.unwrap();
        settle().await;
        cache.refresh(&3).await.unwrap();
        assert_eq!(alone.now(), secs(12));

        let builder = batched.builder().batch_loads(1, secs(1));
        let builder = builder.refresh_after_write(secs(1)).max_concurrent_loads(1);
        let cache = builder.expire_after_write(secs(2)).build().unwrap();
        cache.get_all(1..=3).await.unwrap();
        batched.take(secs(5));
        batched.at(secs(13)).await;
        cache.get_all(1..=3).await.unwrap();
        batched.at(secs(14)).await;
        cache.get(&3).await.unwrap();
        assert_eq!(batched.now(), secs(23));
    });
}

#[test]
fn a_full_queue_refuses_at_once_and_the_refusal_is_not_remembered() {
    paused(async || {
        let source = Source::taking(secs(1));
        let builder = source.builder().backoff(secs(60), secs(60));
        let builder = builder.max_concurrent_loads(1).max_waiting_loads(2);
        let cache = builder.backoff_failed_loads().build().unwrap();
        let admitted = [&1, &2, &3, &3].map(|key| start(cache.get(key)));
        assert_eq!(kind(immediately(cache.get(&4))), Overloaded);
        assert_eq!(kind(immediately(cache.get_all([4, 5]))), Overloaded);
        assert_eq!(kind(immediately(cache.refresh(&4))), Overloaded);
        let own = cache.get_with(&4, || async { Ok(4) });
        assert_eq!(kind(immediately(own)), Overloaded);
        assert!(join_all(admitted).await.iter().all(Result::is_ok));
        let stats = cache.stats();
        assert_eq!((stats.loads_rejected, stats.loads()), (4, 3));
        assert_eq!(cache.get(&4).await.unwrap(), Some(1));
    });
}

#[test]
fn background_refreshes_are_bounded_too_but_never_get_a_caller_refused() {
    paused(async || {
        let source = Source::new();
        let cache = due(&source, source.builder().max_waiting_loads(1)).await;
        assert_eq!(cache.get_all(1..=3).await.unwrap().len(), 3);
        assert_eq!(cache.stats().loads_rejected, 1);
        assert_eq!(cache.get(&4).await.unwrap(), Some(1));
        source.at(secs(15)).await;
        assert_eq!(cache.get(&3).await.unwrap(), Some(0));
        source.at(secs(16)).await;
        assert_eq!(cache.peek(&3), Some(1));
    });
}

#[test]
fn a_queued_load_outlives_its_caller_and_leaks_no_place() {
    paused(async || {
        let source = Source::taking(secs(1));
        let builder = source.builder().max_concurrent_loads(2);
        let cache = builder.max_waiting_loads(2).build().unwrap();
        for round in 1..=3 {
            (0..4).for_each(|n| drop(start(cache.get(&(round * 4 + n)))));
            source.at(secs(round * 2)).await;
            assert_eq!(cache.len() as u64, round * 4);
        }
    });
}

#[test]
fn the_largest_limits_work() {
    paused(async || {
        let source = Source::taking(secs(1));
        let builder = source.builder().max_concurrent_loads(usize::MAX);
        let builder = builder.batch_loads(usize::MAX, secs(3_600));
        let cache = builder.max_waiting_loads(usize::MAX).build().unwrap();
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
        assert_eq!(source.now(), secs(3_601));
    });
}

#[test]
fn refreshes_that_a_loader_only_triggers_stay_within_the_limit() {
    paused(async || {
        let source = Source::new();
        let cache = due(&source, source.builder().max_waiting_loads(0)).await;
        let inner = cache.clone();
        let hits = async move || Ok(inner.get_all(1..=3).await?.len() as u64);
        assert_eq!(cache.get_with(&9, hits).await.unwrap(), 3);
        settle().await;
        assert!(source.peak() <= 1, "{} at once", source.peak());
    });
}
