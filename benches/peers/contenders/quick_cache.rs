//! quick_cache's `sync::Cache`. It checks no expiry, and runs a load inside the caller.

use std::convert::Infallible;
use std::sync::Arc;

use foldhash::fast::RandomState;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, UnitWeighter};

use super::{Contender, Peer, Setup, Shards};
use crate::source::{Source, load};

const SHARDS: Shards = Shards {
    for_hits: 64,
    for_writes: 1024,
};

pub(crate) type QuickCache<S> =
    Arc<Cache<<S as Source>::Key, <S as Source>::Value, UnitWeighter, RandomState>>;

impl<S: Source> Contender<S> for QuickCache<S> {
    const PEER: Peer = Peer::QuickCache;

    fn new(setup: &Setup) -> Self {
        let (shards, capacity) = setup.split(SHARDS);
        let options = OptionsBuilder::new()
            .shards(shards)
            .estimated_items_capacity(capacity)
            .weight_capacity(capacity as u64)
            .build()
            .expect("valid settings");
        Arc::new(Cache::with_options(
            options,
            UnitWeighter,
            RandomState::default(),
            DefaultLifecycle::default(),
        ))
    }

    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        let loader = async { Ok::<_, Infallible>(load::<S>(key).await) };
        let Ok(value) = self.get_or_insert_async(key, loader).await;
        value
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        Cache::insert(self, key, value);
    }

    fn len(&self) -> u64 {
        Cache::len(self) as u64
    }
}
