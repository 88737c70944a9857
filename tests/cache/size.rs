//! The maximum is one budget for the whole cache, and a new key gets a chance under it.

use cortado::RemovalCause::{Replaced, Size};

use crate::support::*;

async fn fill(cache: &Numbers, keys: std::ops::Range<u64>, value: u64) {
    for key in keys {
        cache.insert(key, value).await.unwrap();
    }
    cache.run_pending_tasks().await;
}

#[test]
fn with_no_bound_nothing_is_evicted() {
    paused(async || {
        let cache = numbers().build().unwrap();
        fill(&cache, 0..20_000, 1).await;
        assert_eq!(cache.len(), 20_000);
    });
}

#[test]
fn the_maximum_is_one_budget_and_all_of_it_is_usable() {
    paused(async || {
        for maximum in [1, 2, 3, 10, 257, 5_000] {
            let (cache, removals) = Recorder::build(numbers().maximum_size(maximum));
            fill(&cache, 0..maximum, 1).await;
            assert_eq!(removals.take(), [], "evicted below {maximum}");

            fill(&cache, maximum..maximum * 3, 1).await;
            assert_eq!((cache.len() as u64, cache.weight()), (maximum, maximum));
            assert_eq!(cache.iter().count() as u64, maximum);
        }
    });
}

#[test]
fn one_value_may_take_the_whole_maximum() {
    paused(async || {
        let cache = weighed(1_000).build().unwrap();
        fill(&cache, 0..1, 1_000).await;
        assert_eq!(entries(&cache), [(0, 1_000)]);
    });
}

#[test]
fn removing_and_replacing_give_their_room_back() {
    paused(async || {
        let cache = weighed(100).build().unwrap();
        fill(&cache, 0..10, 10).await;
        cache.invalidate(&0).await.unwrap();
        cache.insert(1, 5).await.unwrap();
        fill(&cache, 10..11, 15).await;
        assert_eq!((cache.len(), cache.weight()), (10, 100));

        cache.invalidate_all().await.unwrap();
        fill(&cache, 20..30, 10).await;
        assert_eq!((cache.len(), cache.weight()), (10, 100));
    });
}

#[test]
fn a_value_that_grows_makes_room_for_itself() {
    paused(async || {
        let cache = weighed(100).build().unwrap();
        fill(&cache, 0..10, 10).await;
        fill(&cache, 0..1, 50).await;
        assert!(cache.weight() <= 100);
        assert_eq!(
            cache.weight(),
            cache.iter().map(|entry| entry.1).sum::<u64>()
        );
    });
}

#[test]
fn maximum_zero_stores_nothing_yet_callers_get_their_values() {
    paused(async || {
        for builder in [numbers().maximum_size(0), weighed(0)] {
            let builder = builder.loader_fn(|key| async move { Ok(Some(key * 10)) });
            let (cache, removals) = Recorder::build(builder);
            cache.insert(1, 10).await.unwrap();
            assert_eq!(cache.peek(&1), None);
            assert_eq!(cache.get(&2).await.unwrap(), Some(20));
            assert_eq!(cache.get_with(&3, || async { Ok(30) }).await.unwrap(), 30);
            assert_eq!(sorted(cache.get_all([4]).await.unwrap()), [(4, 40)]);
            assert_eq!(cache.refresh(&5).await.unwrap(), Some(50));
            assert_eq!((cache.len(), entries(&cache)), (0, vec![]));
            let expected = [1, 2, 3, 4, 5].map(|key| (key, key * 10, Size));
            assert_eq!(removals.drain(&cache).await, expected);
        }
    });
}

#[test]
fn weight_zero_is_exempt_from_size_eviction() {
    paused(async || {
        let cache = weighed(10).build().unwrap();
        fill(&cache, 0..1, 5).await;
        fill(&cache, 0..100, 0).await;
        fill(&cache, 100..1_000, 1).await;
        assert!((0..100).all(|key| cache.contains_key(&key)));
        assert_eq!((cache.len(), cache.weight()), (110, 10));
    });
}

#[test]
fn a_value_that_gains_weight_loses_its_exemption() {
    paused(async || {
        let cache = weighed(10).build().unwrap();
        fill(&cache, 0..100, 0).await;
        fill(&cache, 0..100, 1).await;
        assert_eq!((cache.len(), cache.weight()), (10, 10));
    });
}

#[test]
fn a_value_heavier_than_the_maximum_is_returned_and_evicts_nothing() {
    paused(async || {
        let (cache, removals) = Recorder::build(weighed(100));
        fill(&cache, 0..10, 10).await;
        let heavy = cache.get_with(&10, || async { Ok(101) }).await;
        assert_eq!(heavy.unwrap(), 101);
        assert_eq!(cache.peek(&10), None);
        assert_eq!(removals.drain(&cache).await, [(10, 101, Size)]);
        assert_eq!((cache.len(), cache.weight()), (10, 100));
    });
}

#[test]
fn a_value_heavier_than_the_maximum_takes_the_older_value_with_it() {
    paused(async || {
        let builder = weighed(100).loader_fn(|_| async { Ok(Some(102)) });
        let (cache, removals) = Recorder::build(builder);
        fill(&cache, 0..3, 10).await;

        cache.insert(1, 101).await.unwrap();
        assert_eq!(cache.peek(&1), None);
        let expected = [(1, 10, Replaced), (1, 101, Size)];
        assert_eq!(removals.drain(&cache).await, expected);

        assert_eq!(cache.refresh(&2).await.unwrap(), Some(102));
        let expected = [(2, 10, Replaced), (2, 102, Size)];
        assert_eq!(removals.drain(&cache).await, expected);
        assert_eq!((entries(&cache), cache.weight()), (vec![(0, 10)], 10));
    });
}

/// Reads each key, inserting on a miss, and returns the number of hits.
async fn read_through(cache: &Numbers, keys: std::ops::Range<u64>) -> usize {
    let mut hits = 0;
    for key in keys {
        match cache.get_if_present(&key) {
            Some(_) => hits += 1,
            None => fill(cache, key..key + 1, 1).await,
        }
    }
    hits
}

async fn full_of_popular_keys(maximum: u64) -> Numbers {
    let cache = numbers().maximum_size(maximum).build().unwrap();
    for _ in 0..20 {
        read_through(&cache, 0..maximum).await;
    }
    cache
}

#[test]
fn the_largest_maximum_still_evicts_for_size() {
    paused(async || {
        let (cache, removals) = Recorder::build(weighed(u64::MAX));
        fill(&cache, 0..2, u64::MAX).await;
        assert_eq!(removals.take(), [(0, u64::MAX, Size)]);
    });
}

#[test]
fn a_new_key_gets_a_chance_in_a_full_cache() {
    paused(async || {
        for maximum in [1, 2, 10, 200] {
            let cache = full_of_popular_keys(maximum).await;
            for key in 1_000..1_020 {
                fill(&cache, key..key + 1, 1).await;
                assert!(cache.contains_key(&key), "maximum {maximum}");
            }
        }
    });
}

#[test]
fn a_new_working_set_takes_over_from_an_old_popular_one() {
    paused(async || {
        let cache = full_of_popular_keys(200).await;
        for _ in 0..20 {
            read_through(&cache, 1_000..1_150).await;
        }
        let hits = read_through(&cache, 1_000..1_150).await;
        assert!(hits >= 135, "{hits} hits of 150");
    });
}

#[test]
fn a_scan_does_not_flush_the_popular_keys() {
    paused(async || {
        let cache = numbers().maximum_size(200).build().unwrap();
        for round in 1..=20 {
            read_through(&cache, 0..100).await;
            read_through(&cache, round * 1_000..round * 1_000 + 20).await;
        }
        read_through(&cache, 100_000..100_600).await;
        let kept = (0..100).filter(|key| cache.contains_key(key)).count();
        assert!(kept >= 75, "{kept} kept of 100");
    });
}

#[test]
fn new_takes_any_maximum_size() {
    for (maximum, held) in [(0, 0), (2, 2), (u64::MAX, 5)] {
        let cache = Numbers::new(maximum);
        (0..5).for_each(|key| cache.local().insert(key, key).unwrap());
        assert_eq!(cache.len(), held);
    }
}
