//! scc's `HashCache`: the limit for a bounded map, since it has no expiry and shares no loads.
//!
//! It evicts within buckets of 32 entries, and rounds its capacity up to a power of two.

use std::ops::RangeInclusive;
use std::sync::Arc;

use foldhash::fast::RandomState;
use scc::HashCache;

use super::{Contender, Peer};
use crate::setup::Setup;
use crate::source::{Source, load};

pub(crate) struct Scc<S: Source> {
    cache: Arc<HashCache<S::Key, S::Value, RandomState>>,
    /// A hit that records its use takes the bucket's lock alone. Only eviction needs that.
    records_use: bool,
}

impl<S: Source> Clone for Scc<S> {
    fn clone(&self) -> Self {
        Self {
            cache: self.cache.clone(),
            records_use: self.records_use,
        }
    }
}

impl<S: Source> Contender<S> for Scc<S> {
    const PEER: Peer = Peer::Scc;

    fn new(setup: &Setup) -> Self {
        let slots = setup.capacity as usize * if setup.keeps_all() { 2 } else { 1 };
        // At full size from the start, or it would evict from full buckets before it grew.
        let cache = HashCache::with_capacity_and_hasher(slots, slots, RandomState::default());
        Self {
            cache: Arc::new(cache),
            records_use: !setup.keeps_all(),
        }
    }

    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        let found = if self.records_use {
            let entry = self.cache.get_async(key).await;
            entry.map(|entry| entry.get().clone())
        } else {
            self.cache.read_async(key, |_, value| value.clone()).await
        };
        if let Some(value) = found {
            return value;
        }
        let value = load::<S>(key).await;
        self.insert(key.clone(), value.clone()).await;
        value
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        self.cache.entry_async(key).await.put_entry(value);
    }

    fn len(&self) -> u64 {
        self.cache.len() as u64
    }

    fn full(setup: &Setup) -> RangeInclusive<u64> {
        setup.capacity * 9 / 10..=setup.capacity.next_power_of_two()
    }
}
