//! Lifetimes that belong to one value, jitter, and reading a value's times.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use cortado::{RemovalCause, WeakCache};

use crate::source::Source;
use crate::support::{ManualClock, Numbers, Recorder, entries, millis, numbers, paused, secs};

fn left(cache: &Numbers, key: u64) -> Option<Duration> {
    cache.peek_entry(&key).unwrap().expires_in
}

#[test]
fn a_lifetime_is_computed_from_key_and_value_however_the_value_arrives() {
    paused(async || {
        let source = Source::new();
        source.serve(10);
        let builder = source.builder().expire_after(|key, n| secs(key * n));
        let (cache, removals) = Recorder::build(builder);
        cache.insert(1, 5).await.unwrap();
        cache.get(&2).await.unwrap();
        cache.get_all([3]).await.unwrap();
        cache.get_with(&4, || async { Ok(10) }).await.unwrap();
        cache.insert_if_absent(5, 10).await.unwrap();
        for (key, value) in entries(&cache) {
            let end = secs(key * value);
            source.at(end - millis(1)).await;
            assert_eq!(left(&cache, key), Some(millis(1)));
            source.at(end).await;
            assert_eq!(cache.get_if_present(&key), None);
            source.at(end + millis(100)).await;
            assert_eq!(removals.take(), [(key, value, RemovalCause::Expired)]);
        }
        assert_eq!(cache.stats().expirations, 5);
    });
}

#[test]
fn a_loaded_values_life_starts_when_its_load_ends() {
    paused(async || {
        let builder = Source::taking(secs(9)).builder();
        let cache = builder.expire_after(|_, _| secs(5)).build().unwrap();
        let entry = cache.get_entry(&1).await.unwrap().unwrap();
        assert_eq!((entry.age, entry.expires_in), (secs(0), Some(secs(5))));
    });
}

#[test]
fn an_update_sees_the_life_that_is_left_and_may_keep_the_deadline() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().expire_after_write(secs(60));
        let builder = builder.expire_after_update(|_, value, left| left + secs(*value));
        let cache = builder.build().unwrap();
        cache.insert(1, 500).await.unwrap();
        source.at(secs(20)).await;
        cache.insert(1, 0).await.unwrap();
        assert_eq!(left(&cache, 1), Some(secs(40)));
        cache.refresh(&1).await.unwrap();
        assert_eq!(left(&cache, 1), Some(secs(41)));
        source.at(secs(61)).await;
        cache.insert(1, 500).await.unwrap();
        assert_eq!(left(&cache, 1), Some(secs(60)), "it replaced no live value");
    });
}

#[test]
fn a_read_may_lengthen_or_shorten_a_life_and_a_peek_does_neither() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().expire_after_write(secs(60));
        let (cache, removals) = Recorder::build(builder.expire_after_read(|_, n, _| secs(*n)));
        cache.insert(1, 5).await.unwrap();
        cache.insert(2, 100).await.unwrap();
        source.at(secs(10)).await;
        assert_eq!([1, 2].map(|key| left(&cache, key)), [Some(secs(50)); 2]);
        cache.get_if_present(&1).unwrap();
        let entry = cache.get_entry(&2).await.unwrap().unwrap();
        assert_eq!((entry.age, entry.expires_in), (secs(10), Some(secs(100))));
        source.at(millis(15_100)).await;
        assert_eq!(removals.take(), [(1, 5, RemovalCause::Expired)]);
        source.at(millis(109_999)).await;
        assert_eq!(cache.peek(&2), Some(100));
        source.at(millis(110_100)).await;
        assert_eq!(removals.take(), [(2, 100, RemovalCause::Expired)]);
    });
}

#[test]
fn a_read_does_not_set_the_life_of_a_value_written_since() {
    paused(async || {
        let handle = Arc::new(OnceLock::<WeakCache<u64, u64>>::new());
        let own = handle.clone();
        let builder = numbers().expire_after_read(move |&key, _, _| {
            let cache = own.get().unwrap().upgrade().unwrap();
            cache.local().insert(key, 11).unwrap();
            secs(99)
        });
        let cache = builder.expire_after_write(secs(10)).build().unwrap();
        handle.get_or_init(|| cache.downgrade());
        cache.insert(1, 10).await.unwrap();
        assert_eq!(cache.get_if_present(&1), Some(10));
        assert_eq!(
            (cache.peek(&1), left(&cache, 1)),
            (Some(11), Some(secs(10)))
        );
    });
}

#[test]
fn a_read_does_not_revive_a_value_that_has_expired_since() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers()
            .clock(clock.clone())
            .expire_after_read(move |_, _, left| {
                clock.advance(left);
                secs(99)
            });
        let cache = builder.expire_after_write(secs(10)).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        assert_eq!(cache.get_if_present(&1), Some(10));
        assert_eq!(cache.peek(&1), None);
    });
}

#[test]
fn a_lifetime_given_with_an_insert_holds_for_that_value_only() {
    paused(async || {
        let source = Source::new();
        let cases = [
            (numbers(), None),
            (numbers().expire_after_write(secs(60)), Some(secs(60))),
            (numbers().expire_after(|_, _| secs(9)), Some(secs(9))),
        ];
        for (builder, usual) in cases {
            let cache = builder.build().unwrap();
            cache.insert_with_lifetime(1, 1, secs(500)).await.unwrap();
            assert_eq!(left(&cache, 1), Some(secs(500)));
            cache.insert(1, 2).await.unwrap();
            assert_eq!(left(&cache, 1), usual);
            cache.insert_with_lifetime(1, 3, secs(2)).await.unwrap();
            source.at(source.now() + millis(2_100)).await;
            assert_eq!(cache.len(), 0);
        }
    });
}

#[test]
fn idle_expiry_still_applies_to_a_value_with_its_own_lifetime() {
    paused(async || {
        let cache = numbers().expire_after_access(secs(5)).build().unwrap();
        cache.insert_with_lifetime(1, 1, secs(500)).await.unwrap();
        cache.insert_with_lifetime(2, 1, secs(2)).await.unwrap();
        assert_eq!(left(&cache, 1), Some(secs(5)));
        assert_eq!(left(&cache, 2), Some(secs(2)));
    });
}

#[test]
fn a_lifetime_of_zero_is_never_visible_and_the_longest_never_ends() {
    paused(async || {
        let source = Source::new();
        let lifetime = |key: &u64, _: &u64| [Duration::ZERO, Duration::MAX][*key as usize];
        let builder = source.builder().expire_after(lifetime).expiry_jitter(1.0);
        let builder = builder.expire_after_update(|_, _, left| left);
        let cache = builder
            .expire_after_read(|_, _, left| left)
            .build()
            .unwrap();
        for _ in 0..2 {
            assert_eq!(cache.get_all([0, 1]).await.unwrap().len(), 2);
            assert_eq!(entries(&cache), [(1, 1)]);
        }
        cache.insert(1, 2).await.unwrap();
        source.at(secs(10_000_000)).await;
        assert_eq!(left(&cache, 1), None);
        cache.insert_with_lifetime(1, 3, secs(0)).await.unwrap();
        assert_eq!(cache.peek(&1), None);
    });
}

#[test]
fn jitter_spreads_lifetimes_over_its_fraction_and_lengthens_none() {
    paused(async || {
        let source = Source::new();
        let fixed = source.builder().expire_after_write(secs(100));
        for builder in [fixed, source.builder().expire_after(|_, _| secs(100))] {
            let cache = builder.expiry_jitter(0.2).build().unwrap();
            cache.get_all(0..1_000).await.unwrap();
            let lives = (0..1_000).map(|key| left(&cache, key).unwrap());
            let lives = lives.inspect(|life| assert!((secs(80)..=secs(100)).contains(life)));
            let seconds: HashSet<_> = lives.map(|life| life.as_secs()).collect();
            assert!(seconds.len() >= 20, "{seconds:?}");
        }
    });
}

#[test]
fn an_entry_tells_its_age_its_remaining_life_and_whether_it_is_stale() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().expire_after_write(secs(60));
        let builder = builder.refresh_after_write(secs(30));
        let cache = builder.stale_if_error(secs(60)).build().unwrap();
        cache.insert(1, 5).await.unwrap();
        source.go_down();
        let expected = [
            (29, 31, false, false),
            (30, 30, true, false),
            (70, 0, true, true),
        ];
        for (age, left, refresh_due, stale) in expected {
            source.at(secs(age)).await;
            let peeked = cache.peek_entry(&1);
            let entry = cache.get_entry(&1).await.unwrap().unwrap();
            assert_eq!((entry.value, entry.age), (5, secs(age)));
            assert_eq!(entry.expires_in, Some(secs(left)));
            assert_eq!((entry.refresh_due, entry.stale), (refresh_due, stale));
            assert_eq!(peeked, (!stale).then_some(entry));
        }
        assert_eq!((cache.stats().hits, cache.stats().misses), (2, 1));
    });
}
