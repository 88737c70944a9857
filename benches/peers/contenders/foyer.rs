//! foyer-memory. It checks no expiry. Like cortado, it runs each load as a task.

use std::convert::Infallible;

use foldhash::fast::RandomState;
use foyer_memory::{Cache, CacheBuilder, EvictionConfig, S3FifoConfig, SieveConfig};

use super::{Contender, Peer};
use crate::setup::{Setting, Setup, Shards, weight};
use crate::source::{Source, load};

/// A prime, because foyer picks the shard by `hash % shards`. With a power of two, all of a shard's
/// keys would share the low bits by which its table then places them.
const SHARDS: Shards = Shards {
    for_hits: 251,
    for_writes: 251,
};

pub(crate) type Foyer<S> = Cache<<S as Source>::Key, <S as Source>::Value, RandomState>;

impl<S: Source> Contender<S> for Foyer<S> {
    const PEER: Peer = Peer::Foyer;

    fn new(setup: &Setup) -> Self {
        let (shards, entries) = setup.split(SHARDS);
        // The fastest for each. With both, hits take only a read lock, unlike with the default LRU.
        let eviction: EvictionConfig = match setup.keeps_all() {
            true => S3FifoConfig::default().into(),
            false => SieveConfig.into(),
        };
        let mut builder = CacheBuilder::new(setup.maximum(entries) as usize)
            .with_shards(shards)
            .with_eviction_config(eviction)
            .with_hash_builder(RandomState::default());
        if setup.setting == Setting::Weigher {
            builder =
                builder.with_weighter(|_: &S::Key, value: &S::Value| weight::<S>(value) as usize);
        }
        builder.build()
    }

    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        // foyer calls this even on a hit, and the future that it returns must own its key.
        let fetch = || {
            let key = key.clone();
            async move { Ok::<_, Infallible>(load::<S>(&key).await) }
        };
        let entry = self.get_or_fetch(key, fetch).await;
        entry.expect("loads never fail").value().clone()
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        Cache::insert(self, key, value);
    }

    fn len(&self) -> u64 {
        self.entries() as u64
    }
}
