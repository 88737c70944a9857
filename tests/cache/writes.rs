//! What each write changes and returns. That a write beats a load is tested in `supersede`.

use cortado::Cache;

use crate::support::*;

fn holding(keys: std::ops::Range<u64>) -> Numbers {
    let cache = numbers().build().unwrap();
    for key in keys {
        cache.local().insert(key, key * 10).unwrap();
    }
    cache
}

#[test]
fn insert_is_seen_at_once_through_every_handle() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let other = cache.clone();
        for value in [10, 11] {
            cache.insert(1, value).await.unwrap();
            assert_eq!(other.get_if_present(&1), Some(value));
            assert_eq!((other.len(), other.weight()), (1, 1));
            assert!(other.contains_key(&1) && !other.is_empty());
        }
    });
}

#[test]
fn insert_if_absent_keeps_and_returns_the_value_already_there() {
    paused(async || {
        let cache = numbers().build().unwrap();
        assert_eq!(cache.insert_if_absent(1, 10).await.unwrap(), None);
        assert_eq!(cache.insert_if_absent(1, 11).await.unwrap(), Some(10));
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn a_removal_says_what_was_there() {
    paused(async || {
        let cache = holding(1..5);
        assert_eq!(cache.remove(&1).await.unwrap(), Some(10));
        assert_eq!(cache.remove(&1).await.unwrap(), None);
        assert!(cache.invalidate(&2).await.unwrap());
        assert!(!cache.invalidate(&2).await.unwrap());
        assert!(cache.local().invalidate(&3));
        assert!(!cache.local().invalidate(&3));
        assert_eq!(entries(&cache), [(4, 40)]);
        assert_eq!((cache.len(), cache.weight()), (1, 1));
    });
}

#[test]
fn a_running_load_is_not_a_cached_copy() {
    paused(async || {
        let cache = Script::new().builder().build().unwrap();
        let _loads = [&1, &2, &3].map(|key| start(cache.get(key)));
        assert_eq!(cache.remove(&1).await.unwrap(), None);
        assert!(!cache.invalidate(&2).await.unwrap());
        assert!(!cache.invalidate_all().await.unwrap());
    });
}

#[test]
fn invalidate_all_empties_the_cache_at_once() {
    paused(async || {
        let cache = holding(0..1_000);
        assert!(cache.invalidate_all().await.unwrap());
        assert_eq!((cache.len(), cache.weight()), (0, 0));
        assert!(!cache.invalidate_all().await.unwrap());

        // No time has passed, so a cache that ordered by time would lose this write.
        cache.insert(1, 11).await.unwrap();
        cache.run_pending_tasks().await;
        assert_eq!(entries(&cache), [(1, 11)]);
        assert!(cache.local().invalidate_all());
        assert!(!cache.local().invalidate_all());
    });
}

#[test]
fn invalidate_if_removes_and_counts_the_matches() {
    paused(async || {
        let cache = holding(0..5);
        let matches = |&key: &u64, &value: &u64| key == 1 || value >= 30;
        assert_eq!(cache.local().invalidate_if(matches).unwrap(), 3);
        assert_eq!(entries(&cache), [(0, 0), (2, 20)]);
    });
}

#[test]
fn invalidate_if_keeps_a_value_rewritten_since_it_was_tested() {
    paused(async || {
        let cache = holding(1..3);
        let removed = cache.local().invalidate_if(|&key, &value| {
            if key == 1 {
                // An equal value, so that only the identity of the write can tell the two apart.
                cache.local().insert(key, value).unwrap();
            }
            true
        });
        assert_eq!(removed.unwrap(), 1);
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn writes_take_borrowed_keys() {
    paused(async || {
        let cache: Cache<String, u64> = Cache::builder().build().unwrap();
        for key in ["a", "b", "c"] {
            cache.insert(key.to_owned(), 1).await.unwrap();
        }
        assert!(cache.contains_key("a"));
        assert_eq!(cache.remove("a").await.unwrap(), Some(1));
        assert!(cache.invalidate("b").await.unwrap());
        assert!(cache.local().invalidate("c"));
        assert!(cache.is_empty());
    });
}
