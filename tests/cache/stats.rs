//! What the statistics count: hits plus misses are the keys asked for, and loads are loader calls.

use cortado::{Builder, Stats};
use tokio::time::{advance, sleep};

use crate::support::*;

fn lookups(cache: &Numbers) -> (u64, u64, u64) {
    let stats = cache.stats();
    (stats.hits, stats.misses, stats.coalesced)
}

fn loads(cache: &Numbers) -> (u64, u64) {
    let stats = cache.stats();
    (stats.load_successes, stats.load_failures)
}

#[test]
fn hits_plus_misses_equal_the_keys_asked_for() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key)) });
        let cache = builder.record_stats().build().unwrap();
        for (round, hits) in [(1, 0), (2, 3)] {
            cache.get(&1).await.unwrap();
            cache.get_with(&2, || async { Ok(2) }).await.unwrap();
            cache.get_all([3, 3]).await.unwrap();
            assert_eq!(lookups(&cache), (hits, 3, 0), "round {round}");
        }
        cache.get_if_present(&1);
        cache.get_if_present(&9);
        assert_eq!(lookups(&cache), (4, 4, 0));
        cache.get_all([1, 2, 1, 8, 8]).await.unwrap();
        assert_eq!(lookups(&cache), (6, 5, 0));
    });
}

#[test]
fn a_miss_counts_without_a_loader_and_on_an_expired_value() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().expire_after_write(secs(10)).clock(clock.clone());
        let cache = builder.record_stats().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        clock.advance(secs(10));
        cache.get(&1).await.unwrap();
        cache.get_all([1, 2]).await.unwrap();
        assert_eq!((lookups(&cache), loads(&cache)), ((0, 3, 0), (0, 0)));
    });
}

#[test]
fn looking_writing_and_refreshing_are_not_lookups() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key)) });
        let cache = builder.record_stats().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        for key in [1, 2] {
            cache.peek(&key);
            cache.contains_key(&key);
            cache.insert_if_absent(key, 0).await.unwrap();
            cache.refresh(&key).await.unwrap();
        }
        entries(&cache);
        cache.remove(&1).await.unwrap();
        assert_eq!(lookups(&cache), (0, 0, 0));
    });
}

#[test]
fn coalesced_counts_the_misses_that_joined_a_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().record_stats().build().unwrap();
        let first = start(cache.get(&1));
        let second = start(cache.get(&1));
        let third = start(cache.get_with(&1, || async { Ok(0) }));
        let all = start(cache.get_all([1, 1, 2]));
        // It does not wait, so it joins nothing.
        cache.get_if_present(&1);
        for _ in 0..2 {
            script.next().await.answer(7);
        }
        tokio::try_join!(first, second, third, all).unwrap();
        assert_eq!((lookups(&cache), loads(&cache)), ((0, 6, 3), (2, 0)));
    });
}

#[test]
fn get_with_that_loads_after_joining_is_one_miss() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().record_stats().build().unwrap();
        let _get = start(cache.get(&1));
        let joiner = start(cache.get_with(&1, || async { Ok(10) }));
        script.next().await.find_nothing();
        joiner.await.unwrap();
        assert_eq!((lookups(&cache), loads(&cache)), ((0, 2, 1), (2, 0)));
    });
}

#[test]
fn a_read_that_waits_for_the_listener_is_counted_once() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key)) });
        let (cache, removals) = Recorder::build(builder.record_stats());
        cache.insert(0, 0).await.unwrap();
        removals.jam(&cache).await;
        let (get, all) = (start(cache.get(&1)), start(cache.get_all([0, 2])));
        removals.release();
        tokio::try_join!(get, all).unwrap();
        assert_eq!(lookups(&cache), (1, 2, 0));
    });
}

#[test]
fn loads_equal_loader_calls_however_they_end() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().record_stats().build().unwrap();
        let _gets = [&1, &2, &3, &4, &5].map(|key| start(cache.get(key)));
        cache.invalidate(&5).await.unwrap();
        script.next().await.fail();
        script.next().await.panic();
        script.next().await.find_nothing();
        script.next().await.answer(7);
        script.next().await.answer(7);
        settle().await;
        assert_eq!(loads(&cache), (3, 2));
    });
}

#[test]
fn a_batch_is_one_load_only_with_load_all() {
    paused(async || {
        let script = Script::new();
        for (builder, calls) in [(script.bulk_builder(), 1), (script.builder(), 3)] {
            let cache = builder.record_stats().build().unwrap();
            let all = start(cache.get_all([1, 2, 3]));
            for _ in 0..calls {
                script.next().await.answer(7);
            }
            all.await.unwrap();
            assert_eq!(loads(&cache), (calls, 0));
        }
    });
}

#[test]
fn refreshes_are_counted_among_the_loads() {
    paused(async || {
        let script = Script::new();
        let builder = script.builder().refresh_after_write(secs(10));
        let cache = builder.record_stats().build().unwrap();
        let get = start(cache.get(&1));
        script.next().await.answer(10);
        get.await.unwrap();
        advance(secs(11)).await;
        cache.get(&1).await.unwrap();
        script.next().await.answer(11);
        settle().await;
        let refresh = cache.refresh(&1);
        script.next().await.fail();
        refresh.await.unwrap_err();

        let stats = cache.stats();
        assert_eq!((stats.refresh_successes, stats.refresh_failures), (1, 1));
        assert_eq!((lookups(&cache), loads(&cache)), ((1, 1, 0), (2, 1)));
    });
}

#[test]
fn load_time_covers_successes_and_failures() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move {
            sleep(secs(key)).await;
            if key == 1 {
                Ok(Some(1))
            } else {
                Err(SourceDown.into())
            }
        });
        let cache = builder.record_stats().build().unwrap();
        cache.get(&1).await.unwrap();
        cache.get(&3).await.unwrap_err();
        assert_eq!(cache.stats().total_load_time, secs(4));
        assert_eq!(cache.stats().average_load_time(), secs(2));
    });
}

#[test]
fn evictions_and_expirations_are_counted_apart_from_explicit_removals() {
    paused(async || {
        let builder = numbers().maximum_size(5).expire_after_write(secs(10));
        let cache = builder.record_stats().build().unwrap();
        cache.insert(0, 0).await.unwrap();
        cache.insert(0, 1).await.unwrap();
        cache.invalidate(&0).await.unwrap();
        for key in 0..8 {
            cache.insert(key, key).await.unwrap();
        }
        sleep(secs(11)).await;
        assert_eq!((cache.stats().evictions, cache.stats().expirations), (3, 5));
    });
}

#[test]
fn rates_are_shares_of_the_lookups_and_never_nan() {
    paused(async || {
        let cache = numbers().record_stats().build().unwrap();
        let idle = cache.stats();
        assert!(idle.hit_rate().is_finite() && idle.miss_rate().is_finite());
        assert_eq!(idle.average_load_time(), secs(0));

        cache.insert(1, 10).await.unwrap();
        for key in [1, 1, 1, 2] {
            cache.get_if_present(&key);
        }
        let stats = cache.stats();
        assert_eq!((stats.hit_rate(), stats.miss_rate()), (0.75, 0.25));
    });
}

#[test]
fn without_record_stats_every_figure_is_zero() {
    paused(async || {
        let builder = numbers().loader_fn(|key| async move {
            sleep(secs(1)).await;
            if key > 0 {
                Ok(Some(key))
            } else {
                Err(SourceDown.into())
            }
        });
        let builder = builder.maximum_size(2).expire_after_write(secs(10));
        let cache = builder.build().unwrap();
        cache.insert(0, 0).await.unwrap();
        cache.refresh(&0).await.unwrap_err();
        for key in 1..5 {
            tokio::try_join!(cache.get(&key), cache.get(&key)).unwrap();
            cache.get(&key).await.unwrap();
            cache.refresh(&key).await.unwrap();
        }
        sleep(secs(11)).await;
        assert_eq!(cache.stats(), Stats::default());
    });
}

#[test]
fn without_record_stats_loads_are_not_timed() {
    async fn clock_reads(builder: Builder<u64, u64>) -> usize {
        let clock = ManualClock::new();
        let cache = builder.clock(clock.clone()).build().unwrap();
        for key in 0..100 {
            cache.get_with(&key, || async { Ok(0) }).await.unwrap();
        }
        clock.reads()
    }

    paused(async || {
        let timed = clock_reads(numbers().record_stats()).await;
        let untimed = clock_reads(numbers()).await;
        assert!(untimed + 100 <= timed, "{untimed} reads against {timed}");
    });
}
