//! `refresh_after_write` with the caller's own load.

use cortado::Builder;
use tokio::time::advance;

use super::*;
use crate::support::*;

/// It holds 10 for the keys 1 and 2, which are due for a refresh and expire in 90 s.
async fn due(builder: Builder<u64, u64>) -> Numbers {
    let builder = builder.expire_after_write(secs(100)).record_stats();
    let cache = builder.refresh_after_write(secs(10)).build().unwrap();
    cache.insert_all([(1, 10), (2, 10)]).await.unwrap();
    advance(secs(10)).await;
    cache
}

#[test]
fn the_first_caller_refreshes_and_the_others_get_the_old_value_at_once() {
    paused(async || {
        let script = Script::new();
        for builder in [numbers(), script.builder()] {
            let cache = due(builder).await;
            let (load, future) = own::<u64>();
            let first = start(cache.get_or_load(&1, future));
            assert_eq!(immediately(cache.get_or_load(&1, unused::<u64>())), 10);
            assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
            assert_eq!(cache.local().get_or_load(&1, || 99), 10);
            load.give(20);
            assert_eq!(first.await, 20);
            assert_eq!(immediately(cache.get_or_load(&1, unused::<u64>())), 20);
            assert_eq!(cache.local().get_or_load(&2, || 30), 30);
            let stats = cache.stats();
            assert_eq!(
                (stats.hits, stats.misses, stats.refresh_successes),
                (6, 0, 2)
            );
        }
        settle().await;
        assert_eq!(script.calls(), 0);
    });
}

#[test]
fn a_refresh_that_fails_gives_the_old_value_is_logged_and_backs_off() {
    paused(async || {
        let (cache, logs) = (due(numbers()).await, Logs::capture());
        assert_eq!(cache.get_or_load(&1, fails("down")).await, Ok(10));
        assert_eq!(cache.get_or_load_shared(&2, fails("down")).await, Ok(10));
        assert_eq!(logs.warnings().len(), 2);
        assert_eq!(cache.get_or_load(&1, unused::<Tried>()).await, Ok(10));
        advance(secs(1)).await;
        assert_eq!(cache.get_or_load(&1, gives(20)).await, Ok(20));
    });
}

#[test]
fn a_failed_refresh_gives_no_value_that_has_expired_or_been_invalidated() {
    paused(async || {
        let cache = due(numbers()).await;
        let ((first, a), (second, b)) = (own::<Tried>(), own::<Tried>());
        let (one, two) = (
            start(cache.get_or_load(&1, a)),
            start(cache.get_or_load(&2, b)),
        );
        cache.invalidate(&1).await.unwrap();
        first.give(Err("down"));
        assert_eq!(one.await, Err("down"));
        advance(secs(90)).await;
        second.give(Err("down"));
        assert_eq!(two.await, Err("down"));
    });
}

#[test]
fn none_removes_the_entry_and_a_dropped_refresh_falls_to_the_next_caller() {
    paused(async || {
        let cache = due(numbers()).await;
        assert_eq!(cache.get_or_load(&1, async { None::<u64> }).await, None);
        drop(start(cache.get_or_load(&2, own::<u64>().1)));
        assert_eq!(cache.get_or_load(&2, async { 20 }).await, 20);
        assert_eq!(entries(&cache), [(2, 20)]);
    });
}

#[test]
fn get_with_refreshes_in_the_background_and_prefers_the_loader() {
    paused(async || {
        let cache = due(numbers()).await;
        assert_eq!(
            immediately(cache.get_with(&1, async || Ok(20))).unwrap(),
            10
        );
        assert_eq!(immediately(cache.get_with(&1, unused)).unwrap(), 10);
        settle().await;
        assert_eq!(cache.peek(&1), Some(20));

        let script = Script::new();
        let cache = due(script.builder()).await;
        assert_eq!(immediately(cache.get_with(&1, unused)).unwrap(), 10);
        assert_eq!(
            script.next().await.request,
            Request::Reload { key: 1, old: 10 }
        );
    });
}

#[test]
fn a_read_with_nothing_to_load_with_leaves_the_refresh_to_one_that_has() {
    paused(async || {
        let cache = due(numbers()).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        assert_eq!(cache.get_if_present(&1), Some(10));
        settle().await;
        assert_eq!(cache.get_equivalent(&1), None);
        assert_eq!(cache.get_or_load(&1, async { 20 }).await, 20);
        assert_eq!((cache.stats().hits, cache.stats().misses), (3, 0));

        let script = Script::new();
        assert_eq!(due(script.builder()).await.get_equivalent(&1), Some(10));
    });
}

#[test]
fn a_bulk_load_refreshes_what_is_due_along_with_what_is_missing() {
    paused(async || {
        let cache = due(numbers()).await;
        let down = async |_| Err("down");
        assert_eq!(
            cache.get_all_or_load([1], down).await.map(sorted),
            Ok(vec![(1, 10)])
        );
        let load =
            async |keys: Vec<u64>| Ok::<_, ()>(keys.into_iter().map(|it| (it, 20)).collect());
        let found = cache.get_all_or_load([1, 2, 3], load).await.map(sorted);
        assert_eq!(found, Ok(vec![(1, 10), (2, 20), (3, 20)]));
    });
}

#[test]
fn nothing_is_refreshed_after_a_shutdown() {
    paused(async || {
        let cache = due(numbers()).await;
        cache.shutdown().await;
        assert_eq!(cache.get_or_load(&1, unused::<u64>()).await, 10);
    });
}

#[test]
fn a_refresh_that_is_dropped_twice_running_backs_off() {
    paused(async || {
        let cache = due(numbers()).await;
        for _ in 0..2 {
            drop(start(cache.get_or_load(&1, own::<u64>().1)));
        }
        assert_eq!(immediately(cache.get_or_load(&1, unused::<u64>())), 10);
        advance(secs(2)).await;
        assert_eq!(cache.get_or_load(&1, async { 20 }).await, 20);
    });
}
