//! `Cache<K, Option<T>>`.

use cortado::Cache;

use crate::support::paused;

#[test]
fn a_cached_nothing_is_a_hit_and_not_a_miss() {
    paused(async || {
        let builder = Cache::<u64, Option<u64>>::builder().record_stats();
        let cache = builder
            .loader_fn(|_| async { Ok(Some(None)) })
            .build()
            .unwrap();
        assert_eq!(cache.get_if_present(&1), None);
        assert_eq!(cache.get(&1).await.unwrap(), Some(None));
        assert_eq!(cache.get(&1).await.unwrap(), Some(None));
        assert_eq!(cache.get_if_present(&1), Some(None));
        assert_eq!((cache.stats().loads(), cache.stats().hits), (1, 2));
    });
}
