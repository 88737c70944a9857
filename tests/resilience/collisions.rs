//! Keys are told apart by `Eq`: equal hashes may cost time, but no extra call of the loader.

use futures_util::future::join_all;

use crate::source::{Asked, Source};
use crate::support::{Colliding, millis, paused, secs};

#[test]
fn misses_with_equal_hashes_share_a_batch() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().hasher(Colliding);
        let cache = builder.batch_loads(50, millis(5)).build().unwrap();
        let keys: Vec<u64> = (0..20).collect();
        for found in join_all(keys.iter().chain(&keys).map(|key| cache.get(key))).await {
            assert_eq!(found.unwrap(), Some(1));
        }
        assert_eq!(source.asked(), [Asked::LoadAll(keys)]);
    });
}

#[test]
fn refreshes_with_equal_hashes_share_a_batch() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().hasher(Colliding);
        let builder = builder.refresh_after_write(secs(10));
        let cache = builder.batch_loads(50, millis(5)).build().unwrap();
        let pairs: Vec<_> = (0..20).map(|key| (key, key + 100)).collect();
        cache.insert_all(pairs.clone()).await.unwrap();
        source.at(secs(11)).await;
        for (key, old) in &pairs {
            assert_eq!(cache.get_if_present(key), Some(*old));
        }
        source.at(secs(12)).await;
        assert_eq!(source.asked(), [Asked::ReloadAll(pairs)]);
    });
}
