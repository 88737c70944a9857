//! quick_cache's `sync::Cache`. It checks no expiry, and runs a load inside the caller.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::sync::Arc;

use foldhash::fast::RandomState;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, UnitWeighter, Weighter};

use super::{Contender, Peer};
use crate::setup::{Setup, Shards, weight};
use crate::source::{Source, load};

const SHARDS: Shards = Shards {
    for_hits: 64,
    for_writes: 1024,
};

pub(crate) type QuickCache<S, W = UnitWeighter> =
    Arc<Cache<<S as Source>::Key, <S as Source>::Value, W, RandomState>>;

/// A type of its own, so that the other settings pay nothing for it.
pub(crate) type WeighedQuickCache<S> = QuickCache<S, ByValue<S>>;

pub(crate) struct ByValue<S>(PhantomData<S>);

impl<S> Default for ByValue<S> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<S> Clone for ByValue<S> {
    fn clone(&self) -> Self {
        Self(PhantomData)
    }
}

impl<S: Source> Weighter<S::Key, S::Value> for ByValue<S> {
    #[inline]
    fn weight(&self, _: &S::Key, value: &S::Value) -> u64 {
        weight::<S>(value)
    }
}

impl<S: Source, W> Contender<S> for QuickCache<S, W>
where
    W: Weighter<S::Key, S::Value> + Default + Clone + Send + Sync + 'static,
{
    const PEER: Peer = Peer::QuickCache;

    fn new(setup: &Setup) -> Self {
        let (shards, entries) = setup.split(SHARDS);
        let options = OptionsBuilder::new()
            .shards(shards)
            .estimated_items_capacity(entries as usize)
            .weight_capacity(setup.maximum(entries))
            .build()
            .expect("valid settings");
        Arc::new(Cache::with_options(
            options,
            W::default(),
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

    async fn invalidate_all(&self) {
        self.clear();
    }

    fn set_maximum(&self, maximum: u64) {
        self.set_capacity(maximum);
    }

    fn len(&self) -> u64 {
        Cache::len(self) as u64
    }
}
