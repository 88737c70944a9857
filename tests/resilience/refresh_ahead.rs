//! `refresh_ahead`: a key in use makes no reader wait, and an unused key expires.

use std::time::Duration;

use cortado::{Builder, RemovalCause};

use crate::source::{Asked, MISSING, Source, assert_soon_after};
use crate::support::{ManualClock, Numbers, Recorder, immediately, millis, paused, secs, settle};

/// Values live for 60 s, and are reloaded at 50 s.
fn ahead(source: &Source) -> Builder<u64, u64> {
    let builder = source.builder().expire_after_write(secs(60));
    builder.refresh_ahead(secs(10))
}

async fn insert_and_read(cache: &Numbers, key: u64) {
    cache.insert(key, 0).await.unwrap();
    assert_eq!(cache.get_if_present(&key), Some(0));
}

#[test]
fn a_value_that_was_read_is_reloaded_by_the_lead_with_no_further_traffic() {
    paused(async || {
        let source = Source::taking(secs(2));
        let (cache, removals) = Recorder::build(ahead(&source));
        insert_and_read(&cache, 7).await;
        source.at(secs(61)).await;
        assert_eq!(source.asked(), [Asked::Reload(7)]);
        assert_soon_after(source.times()[0], secs(50));
        assert_eq!(cache.peek(&7), Some(1));
        assert_eq!(removals.take(), [(7, 0, RemovalCause::Replaced)]);
        assert_eq!(cache.stats().refresh_successes, 1);

        source.at(secs(1_000)).await;
        assert_eq!(source.calls(), 1, "nobody read the reloaded value");
        assert_eq!(removals.take(), [(7, 1, RemovalCause::Expired)]);
    });
}

#[test]
fn reloads_that_are_due_do_not_hide_an_expired_value_from_a_write_that_needs_room() {
    paused(async || {
        let (source, clock) = (Source::new(), ManualClock::new());
        let builder = ahead(&source).maximum_size(1_000).clock(clock.clone());
        let (cache, removals) = Recorder::build(builder);
        for key in 1..1_000 {
            insert_and_read(&cache, key).await;
        }
        cache.insert_with_lifetime(0, 0, secs(50)).await.unwrap();
        clock.advance(secs(49));
        cache.run_pending_tasks().await;
        clock.advance(secs(1));
        cache.local().insert(1_000, 0).unwrap();
        let first = removals.drain(&cache).await[0];
        assert_eq!(first, (0, 0, RemovalCause::Expired));
    });
}

#[test]
fn loading_peeking_and_iterating_are_not_reads() {
    paused(async || {
        let source = Source::new();
        let cache = ahead(&source).build().unwrap();
        cache.get(&7).await.unwrap();
        assert!(cache.peek(&7).is_some() && cache.contains_key(&7));
        assert_eq!(cache.iter().count(), 1);
        source.at(secs(61)).await;
        assert_eq!((source.calls(), cache.len()), (1, 0));
    });
}

#[test]
fn a_write_needs_a_new_read() {
    paused(async || {
        let source = Source::new();
        let cache = ahead(&source).build().unwrap();
        insert_and_read(&cache, 7).await;
        cache.insert(7, 5).await.unwrap();
        source.at(secs(61)).await;
        assert_eq!((source.calls(), cache.len()), (0, 0));
    });
}

#[test]
fn a_first_read_within_the_lead_starts_the_reload_at_once() {
    paused(async || {
        let source = Source::new();
        let cache = ahead(&source).build().unwrap();
        cache.insert(7, 0).await.unwrap();
        source.at(secs(57)).await;
        assert_eq!(immediately(cache.get(&7)).unwrap(), Some(0));
        source.at(secs(58)).await;
        assert_eq!((source.calls(), cache.peek(&7)), (1, Some(1)));
    });
}

#[test]
fn a_key_in_use_never_makes_a_reader_wait() {
    paused(async || {
        let source = Source::taking(secs(5));
        let cache = ahead(&source).build().unwrap();
        cache.insert(7, 0).await.unwrap();
        for second in 0..600 {
            source.at(secs(second)).await;
            immediately(cache.get(&7)).unwrap().unwrap();
        }
        assert_eq!(source.calls(), 10, "one reload in each 55 s");
        assert_eq!(cache.stats().misses, 0);
    });
}

#[test]
fn reads_that_put_off_idle_expiry_still_bring_the_reload() {
    paused(async || {
        let source = Source::taking(secs(1));
        let idle = ahead(&source).expire_after_access(secs(20));
        let caches = [idle.clone(), idle.stale_if_error(secs(600))].map(|b| b.build().unwrap());
        for cache in &caches {
            cache.insert(7, 0).await.unwrap();
        }
        for second in (0..200).step_by(5) {
            source.at(secs(second)).await;
            for (index, cache) in caches.iter().enumerate() {
                let found = cache.get_if_present(&7);
                assert!(found.is_some(), "cache {index} missed at {second} s");
            }
        }
    });
}

#[test]
fn a_value_that_expired_unread_is_not_reloaded() {
    paused(async || {
        let source = Source::new();
        let builder = ahead(&source).expire_after_access(secs(20));
        let cache = builder.stale_if_error(secs(100)).build().unwrap();
        insert_and_read(&cache, 7).await;
        source.at(secs(121)).await;
        assert_eq!((source.calls(), cache.len()), (0, 0));
    });
}

#[test]
fn a_slow_reload_does_not_extend_the_old_value_and_readers_join_it() {
    paused(async || {
        let source = Source::taking(secs(30));
        let cache = ahead(&source).build().unwrap();
        insert_and_read(&cache, 7).await;
        source.at(secs(60)).await;
        assert_eq!(cache.peek(&7), None);
        assert_eq!(cache.get(&7).await.unwrap(), Some(1));
        assert_soon_after(source.now(), secs(80));
        assert_eq!((source.calls(), cache.stats().coalesced), (1, 1));
    });
}

#[test]
fn no_reload_starts_beside_a_refresh_that_is_running() {
    paused(async || {
        let source = Source::taking(secs(8));
        let cache = ahead(&source).build().unwrap();
        insert_and_read(&cache, 7).await;
        source.at(secs(45)).await;
        assert_eq!(cache.refresh(&7).await.unwrap(), Some(1));
        assert_eq!(source.asked(), [Asked::Reload(7)]);
    });
}

#[test]
fn a_reload_that_finds_nothing_removes_the_entry() {
    paused(async || {
        let source = Source::new();
        let cache = ahead(&source).build().unwrap();
        insert_and_read(&cache, MISSING).await;
        source.at(secs(51)).await;
        assert_eq!((source.calls(), cache.len()), (1, 0));
    });
}

#[test]
fn a_failed_reload_is_retried_under_backoff_until_the_value_expires() {
    paused(async || {
        let source = Source::new();
        let cache = ahead(&source).build().unwrap();
        insert_and_read(&cache, 7).await;
        source.go_down();
        source.at(secs(59)).await;
        assert_eq!(cache.peek(&7), Some(0));
        source.at(secs(1_000)).await;
        // Waits of about 1, 2 and 4 s fit in the lead, and the next, of 6 s or more, does not.
        assert_eq!((source.calls(), cache.len()), (4, 0));
        assert_eq!(cache.stats().refresh_failures, 4);
    });
}

#[test]
fn without_backoff_a_failing_reload_does_not_spin() {
    paused(async || {
        let source = Source::new();
        let builder = ahead(&source).backoff(Duration::ZERO, Duration::ZERO);
        let cache = match builder.build() {
            Ok(cache) => cache,
            Err(refusal) => return assert!(refusal.to_string().contains("backoff")),
        };
        insert_and_read(&cache, 7).await;
        source.go_down();
        source.at(secs(61)).await;
        assert!(source.calls() <= 100, "{} calls", source.calls());
    });
}

#[test]
fn a_reload_lost_to_invalidate_if_is_started_again() {
    paused(async || {
        let source = Source::taking(secs(3));
        let cache = ahead(&source).build().unwrap();
        insert_and_read(&cache, 7).await;
        source.at(secs(51)).await;
        source.serve(2);
        cache.local().invalidate_if(|_, _| false).unwrap();
        source.at(secs(61)).await;
        assert_eq!((source.calls(), cache.peek(&7)), (2, Some(2)));
    });
}

#[test]
fn each_value_is_reloaded_ahead_of_its_own_expiry() {
    paused(async || {
        let source = Source::taking(secs(1_000));
        let builder = source.builder().expire_after(|key, _| secs(*key));
        let cache = builder.refresh_ahead(secs(10)).build().unwrap();
        for key in [8, 10, 30, 100] {
            insert_and_read(&cache, key).await;
        }
        let forever = cache.insert_with_lifetime(1, 0, Duration::MAX);
        forever.await.unwrap();
        cache.get_if_present(&1).unwrap();
        source.at(secs(500)).await;
        assert_eq!(source.asked(), [8, 10, 30, 100].map(Asked::Reload));
        // A life that is no longer than the lead is reloaded halfway through.
        for (time, due) in source.times().into_iter().zip([4, 5, 20, 90]) {
            assert_soon_after(time, secs(due));
        }
    });
}

#[test]
fn jittered_lifetimes_spread_the_reloads_and_none_comes_too_late() {
    paused(async || {
        let source = Source::taking(secs(1));
        let builder = source.builder().expire_after(|key, _| secs(60 + key % 2));
        let builder = builder.expiry_jitter(0.5).refresh_ahead(secs(5));
        let cache = builder.build().unwrap();
        cache.get_all(0..100).await.unwrap();
        for half_second in 2..600 {
            source.at(millis(500 * half_second)).await;
            assert_eq!(immediately(cache.get_all(0..100)).unwrap().len(), 100);
        }
        assert!(source.peak() < 40, "{} reloads at once", source.peak());
        let most = 100 * 300 / 26;
        assert!(source.calls() <= most, "{} calls", source.calls());
    });
}

#[test]
fn reloads_ahead_are_batched_and_limited() {
    paused(async || {
        let source = Source::taking(secs(1));
        let builder = ahead(&source).batch_loads(10, millis(200));
        let cache = builder.max_concurrent_loads(2).build().unwrap();
        for key in 0..100 {
            insert_and_read(&cache, key).await;
        }
        source.at(secs(61)).await;
        assert_eq!((source.calls(), source.peak(), cache.len()), (10, 2, 100));
    });
}

#[test]
fn a_write_of_another_key_leaves_the_reload_to_the_background_task() {
    paused(async || {
        let (source, clock) = (Source::new(), ManualClock::new());
        let builder = ahead(&source).maximum_size(100).clock(clock.clone());
        let cache = builder.build().unwrap();
        insert_and_read(&cache, 1).await;
        clock.advance(secs(50));
        // A thread with no runtime could not start it.
        std::thread::scope(|scope| _ = scope.spawn(|| cache.local().insert(2, 0).unwrap()));
        settle().await;
        assert_eq!((source.calls(), cache.peek(&1)), (1, Some(1)));
    });
}
