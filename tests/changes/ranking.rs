//! The hottest and the coldest entries.

use crate::support::*;

#[test]
fn hottest_and_coldest_rank_by_use() {
    paused(async || {
        let cache = numbers().maximum_size(1_000).build().unwrap();
        for round in 0..10 {
            let pairs = (0..50).map(|key| (round * 50 + key, 0));
            cache.insert_all(pairs).await.unwrap();
            cache.run_pending_tasks().await;
            cache.get_if_present(&7);
        }
        cache.get_if_present(&8);
        let policy = cache.policy();
        assert_eq!(policy.hottest(2), [(7, 0), (8, 0)]);
        let coldest = policy.coldest(usize::MAX);
        assert_eq!(coldest[498..], [(8, 0), (7, 0)]);
        assert_eq!(policy.coldest(10), coldest[..10]);
        assert!(coldest[0].0 < 50, "the oldest of the unread comes first");
        assert_eq!(policy.hottest(0), []);
    });
}

#[test]
fn an_overwrite_is_a_use_of_its_key_and_a_reload_is_not() {
    paused(async || {
        let builder = numbers()
            .maximum_size(1_000)
            .loader_fn(async |_| Ok(Some(2)));
        let cache = builder.build().unwrap();
        for round in 0..10 {
            let pairs = (0..50).map(|key| (round * 50 + key, 0));
            cache.insert_all(pairs).await.unwrap();
            cache.run_pending_tasks().await;
            cache.insert(7, 1).await.unwrap();
            cache.refresh(&8).await.unwrap();
        }
        assert_eq!(cache.policy().hottest(1), [(7, 1)]);
        assert!(cache.policy().coldest(50).contains(&(8, 2)));
    });
}

#[test]
fn ranking_is_no_access_and_shows_nothing_expired() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().clock(clock.clone()).expire_after_access(secs(10));
        let cache = builder.record_stats().build().unwrap();
        cache.insert(1, 1).await.unwrap();
        clock.advance(secs(6));
        cache.insert(2, 2).await.unwrap();
        assert_eq!(cache.policy().hottest(9).len(), 2);
        clock.advance(secs(6));
        assert_eq!(cache.policy().coldest(1), [(2, 2)]);
        assert_eq!(cache.policy().hottest(1), [(2, 2)]);
        assert_eq!(cache.stats().hits, 0);
    });
}
