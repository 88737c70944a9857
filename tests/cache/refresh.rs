//! Refresh after write, and explicit `refresh`: one at a time for a key, and never extending the
//! old value's life.

use cortado::RemovalCause::{Expired, Explicit, Replaced};
use cortado::{Builder, ErrorKind};
use tokio::time::{advance, sleep};

use crate::support::*;

/// A cache that has just stored `1 => 10` and refreshes after 10 s.
fn refreshing(builder: Builder<u64, u64>) -> (Numbers, Script, Recorder) {
    let script = Script::new();
    let builder = builder.loader(script.clone()).refresh_after_write(secs(10));
    let (cache, removals) = Recorder::build(builder);
    cache.local().insert(1, 10).unwrap();
    (cache, script, removals)
}

/// Reads key 1 and says whether that called the loader.
async fn read_reloads(cache: &Numbers, script: &Script) -> bool {
    let before = script.calls();
    assert!(cache.get_if_present(&1).is_some());
    settle().await;
    script.calls() > before
}

#[test]
fn the_first_late_read_returns_the_old_value_and_starts_one_reload() {
    paused(async || {
        let (cache, script, removals) = refreshing(numbers());
        advance(millis(9_999)).await;
        assert!(!read_reloads(&cache, &script).await);
        advance(millis(2)).await;
        for _ in 0..5 {
            assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
            sleep(secs(20)).await;
        }
        assert_eq!(script.requests(), [Request::Reload { key: 1, old: 10 }]);

        script.next().await.answer(11);
        settle().await;
        assert_eq!(cache.peek(&1), Some(11));
        assert_eq!(removals.drain(&cache).await, [(1, 10, Replaced)]);
    });
}

#[test]
fn every_kind_of_read_starts_a_due_refresh() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        for key in 2..=4 {
            cache.insert(key, 10).await.unwrap();
        }
        advance(secs(11)).await;
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
        assert_eq!(cache.get_if_present(&2), Some(10));
        let own_load = || async { Ok(99) };
        assert_eq!(immediately(cache.get_with(&3, own_load)).unwrap(), 10);
        assert_eq!(sorted(immediately(cache.get_all([4])).unwrap()), [(4, 10)]);
        settle().await;
        let expected = [1, 2, 3, 4].map(|key| Request::Reload { key, old: 10 });
        assert_eq!(sorted(script.requests()), expected);
    });
}

#[test]
fn an_entry_that_nobody_reads_is_not_refreshed_and_expires() {
    paused(async || {
        let (cache, script, removals) = refreshing(numbers().expire_after_write(secs(30)));
        sleep(secs(20)).await;
        // None of these is a read.
        assert_eq!(cache.peek(&1), Some(10));
        assert!(cache.contains_key(&1));
        assert_eq!(entries(&cache), [(1, 10)]);
        sleep(secs(20)).await;
        assert_eq!(script.calls(), 0);
        assert_eq!(removals.take(), [(1, 10, Expired)]);
    });
}

#[test]
fn a_refreshed_value_starts_its_timers_when_the_reload_ends() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers().expire_after_write(secs(30)));
        let refresh = cache.refresh(&1);
        advance(secs(25)).await;
        script.next().await.answer(11);
        refresh.await.unwrap();

        advance(secs(9)).await;
        assert!(!read_reloads(&cache, &script).await);
        advance(secs(20)).await;
        assert!(read_reloads(&cache, &script).await);
        advance(secs(1)).await;
        assert_eq!(cache.peek(&1), None);
    });
}

#[test]
fn a_write_restarts_the_refresh_timer() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        advance(secs(9)).await;
        cache.insert(1, 11).await.unwrap();
        advance(secs(9)).await;
        assert!(!read_reloads(&cache, &script).await);
        advance(secs(2)).await;
        assert!(read_reloads(&cache, &script).await);
    });
}

#[test]
fn reload_defaults_to_load() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key * 100)) });
        let cache = builder.build().unwrap();
        cache.insert(1, 10).await.unwrap();
        assert_eq!(cache.refresh(&1).await.unwrap(), Some(100));
        assert_eq!(cache.peek(&1), Some(100));
    });
}

#[test]
fn refresh_joins_the_one_that_is_running() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        advance(secs(11)).await;
        assert!(read_reloads(&cache, &script).await);
        let (first, second) = (cache.refresh(&1), cache.refresh(&1));
        script.next().await.answer(11);
        assert_eq!(first.await.unwrap(), Some(11));
        assert_eq!(second.await.unwrap(), Some(11));
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn a_read_starts_no_refresh_beside_an_explicit_one() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        let _refresh = cache.refresh(&1);
        let _call = script.next().await;
        advance(secs(11)).await;
        assert!(!read_reloads(&cache, &script).await);
    });
}

#[test]
fn refresh_loads_an_absent_key_and_shares_that_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let first = cache.refresh(&1);
        let get = start(cache.get(&1));
        let second = cache.refresh(&1);
        script.next().await.answer(10);
        assert_eq!(first.await.unwrap(), Some(10));
        assert_eq!(get.await.unwrap(), Some(10));
        assert_eq!(second.await.unwrap(), Some(10));
        assert_eq!(script.requests(), [Request::Load(1)]);
        assert_eq!(cache.peek(&1), Some(10));
    });
}

#[test]
fn refresh_runs_without_being_polled() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        drop(cache.refresh(&1));
        script.next().await.answer(11);
        settle().await;
        assert_eq!(cache.peek(&1), Some(11));
    });
}

#[test]
fn refresh_without_a_loader_fails_and_keeps_the_value() {
    paused(async || {
        let cache = numbers().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        for key in [1, 2] {
            let error = cache.refresh(&key).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::NoLoader);
        }
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn a_reload_that_finds_nothing_removes_the_entry() {
    paused(async || {
        let (cache, script, removals) = refreshing(numbers());
        let refresh = cache.refresh(&1);
        script.next().await.find_nothing();
        assert_eq!(refresh.await.unwrap(), None);
        assert_eq!((cache.peek(&1), cache.len()), (None, 0));
        assert_eq!(removals.drain(&cache).await, [(1, 10, Explicit)]);
    });
}

#[test]
fn a_failed_reload_keeps_the_old_value_and_its_timers() {
    paused(async || {
        let (cache, script, removals) = refreshing(numbers().expire_after_write(secs(30)));
        advance(secs(5)).await;
        let refresh = cache.refresh(&1);
        script.next().await.fail();
        assert_eq!(refresh.await.unwrap_err().downcast_ref(), Some(&SourceDown));
        assert_eq!(removals.drain(&cache).await, []);

        advance(secs(4)).await;
        assert!(!read_reloads(&cache, &script).await, "not due at 9 s");
        advance(secs(2)).await;
        assert!(read_reloads(&cache, &script).await, "due at 11 s");
        script.next().await.fail();
        settle().await;

        advance(millis(18_999)).await;
        assert_eq!(cache.peek(&1), Some(10));
        advance(millis(1)).await;
        assert_eq!(cache.peek(&1), None);
    });
}

#[test]
fn failed_refreshes_back_off_up_to_the_refresh_interval() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        advance(secs(11)).await;
        assert!(read_reloads(&cache, &script).await);
        for wait in [1, 2, 4, 8, 10, 10].map(secs) {
            script.next().await.fail();
            settle().await;
            // Jitter takes off at most a quarter.
            advance(wait * 3 / 4 - millis(1)).await;
            assert!(!read_reloads(&cache, &script).await, "before {wait:?}");
            advance(wait / 4 + millis(2)).await;
            assert!(read_reloads(&cache, &script).await, "after {wait:?}");
        }
    });
}

#[test]
fn a_successful_refresh_resets_the_backoff() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        for succeeds in [false, false, false, true, false] {
            advance(secs(11)).await;
            assert!(read_reloads(&cache, &script).await);
            match script.next().await {
                call if succeeds => call.answer(11),
                call => call.fail(),
            }
            settle().await;
        }
        advance(millis(1_001)).await;
        assert!(read_reloads(&cache, &script).await);
    });
}

#[test]
fn explicit_refresh_ignores_the_backoff() {
    paused(async || {
        let (cache, script, _) = refreshing(numbers());
        advance(secs(11)).await;
        assert!(read_reloads(&cache, &script).await);
        script.next().await.fail();
        settle().await;
        let refresh = cache.refresh(&1);
        settle().await;
        assert_eq!(script.calls(), 2);
        script.next().await.answer(11);
        assert_eq!(refresh.await.unwrap(), Some(11));
    });
}

#[test]
fn a_running_refresh_never_extends_the_life_of_the_old_value() {
    paused(async || {
        for builder in [
            numbers().expire_after_write(secs(30)),
            numbers().expire_after_access(secs(30)),
        ] {
            let (cache, script, removals) = refreshing(builder);
            advance(secs(20)).await;
            let refresh = cache.refresh(&1);
            let call = script.next().await;
            advance(secs(10)).await;
            assert_eq!(cache.get_if_present(&1), None);
            sleep(millis(100)).await;
            assert_eq!(removals.take(), [(1, 10, Expired)]);

            call.fail();
            refresh.await.unwrap_err();
            assert_eq!((cache.peek(&1), cache.len()), (None, 0));
            assert_eq!(removals.drain(&cache).await, []);
        }
    });
}

#[test]
fn a_read_after_expiry_waits_for_the_running_refresh() {
    paused(async || {
        let (cache, script, removals) = refreshing(numbers().expire_after_write(secs(30)));
        advance(secs(11)).await;
        assert!(read_reloads(&cache, &script).await);
        sleep(secs(20)).await;
        let get = start(cache.get(&1));
        settle().await;
        assert_eq!(script.calls(), 1);
        script.next().await.answer(11);
        assert_eq!(get.await.unwrap(), Some(11));
        assert_eq!(entries(&cache), [(1, 11)]);
        assert_eq!(removals.drain(&cache).await, [(1, 10, Expired)]);
    });
}
