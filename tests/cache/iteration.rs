//! `iter` is weakly consistent and holds no lock between items. It shows no expired value, and
//! renews none.

use crate::support::*;

fn fill(cache: &Numbers, keys: std::ops::Range<u64>) {
    for key in keys {
        cache.local().insert(key, key * 10).unwrap();
    }
}

#[test]
fn iteration_yields_each_held_value_once_and_no_running_load() {
    paused(async || {
        let cache = Script::new().builder().build().unwrap();
        fill(&cache, 0..2_000);
        let _load = start(cache.get(&5_000));
        let _refresh = cache.refresh(&1);
        assert_eq!(
            entries(&cache),
            sorted((0..2_000).map(|key| (key, key * 10)))
        );
    });
}

#[test]
fn the_body_of_the_loop_may_write_to_the_cache() {
    paused(async || {
        let cache = numbers().build().unwrap();
        fill(&cache, 0..500);
        for (key, _) in cache.iter() {
            assert!(cache.invalidate(&key).await.unwrap());
        }
        assert!(cache.is_empty());
    });
}

#[test]
fn a_key_held_throughout_is_yielded_once_while_the_cache_grows() {
    paused(async || {
        let cache = numbers().build().unwrap();
        fill(&cache, 0..500);
        let mut seen = Vec::new();
        for (key, _) in cache.iter().filter(|entry| entry.0 < 500) {
            seen.push(key);
            fill(&cache, 1_000 + key * 20..1_020 + key * 20);
        }
        assert_eq!(sorted(seen), sorted(0..500));
    });
}

#[test]
fn a_value_that_expires_during_iteration_is_not_yielded() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().expire_after_write(secs(10)).clock(clock.clone());
        let cache = builder.build().unwrap();
        // Enough that the first item has neighbours in whatever batch it was copied with.
        fill(&cache, 0..10_000);
        let mut items = cache.iter();
        assert!(items.next().is_some());
        clock.advance(secs(10));
        assert_eq!(items.next(), None);
    });
}
