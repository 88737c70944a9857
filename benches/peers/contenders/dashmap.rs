//! A bare `DashMap`: the cost of a concurrent look-up with no bound, expiry or coalescing.

use std::sync::Arc;

use foldhash::fast::RandomState;

use super::{Contender, Peer, Setup, Shards};
use crate::source::{Source, load};

const SHARDS: Shards = Shards {
    for_hits: 64,
    for_writes: 256,
};

type Map<K, V> = dashmap::DashMap<K, V, RandomState>;

pub(crate) type DashMap<S> = Arc<Map<<S as Source>::Key, <S as Source>::Value>>;

impl<S: Source> Contender<S> for DashMap<S> {
    const PEER: Peer = Peer::DashMap;

    fn new(setup: &Setup) -> Self {
        // It accepts only a power of two above one.
        let shards = setup.shard_count(SHARDS).next_power_of_two().max(2);
        Arc::new(Map::with_hasher_and_shard_amount(
            RandomState::default(),
            shards,
        ))
    }

    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        if let Some(value) = Map::get(self, key) {
            return value.clone();
        }
        let value = load::<S>(key).await;
        Map::insert(self, key.clone(), value.clone());
        value
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        Map::insert(self, key, value);
    }

    #[inline]
    fn make_room(&self, oldest: &S::Key) {
        self.remove(oldest);
    }

    fn len(&self) -> u64 {
        Map::len(self) as u64
    }
}
