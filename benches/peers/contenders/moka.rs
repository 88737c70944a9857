//! moka's `future::Cache`. It has no shard setting and no statistics, and its callers do its
//! maintenance.

use std::marker::PhantomData;
use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use moka::Expiry;
use moka::future::Cache;

use super::{Contender, Peer};
use crate::setup::{Setting, Setup, lifetime, weight};
use crate::source::{Source, load};

pub(crate) type Moka<S> = Cache<<S as Source>::Key, <S as Source>::Value, RandomState>;

struct Lifetimes<S>(PhantomData<S>);

impl<S: Source> Expiry<S::Key, S::Value> for Lifetimes<S> {
    fn expire_after_create(&self, _: &S::Key, value: &S::Value, _: Instant) -> Option<Duration> {
        Some(lifetime::<S>(value))
    }
}

impl<S: Source> Contender<S> for Moka<S> {
    const PEER: Peer = Peer::Moka;

    fn new(setup: &Setup) -> Self {
        let builder = Cache::builder().max_capacity(setup.maximum(setup.capacity));
        let builder = match setup.setting {
            Setting::Size => builder,
            Setting::Ttl => builder.time_to_live(setup.life),
            Setting::AfterAccess => builder.time_to_idle(setup.life),
            Setting::Weigher => builder.weigher(|_, value| weight::<S>(value) as u32),
            Setting::Lifetimes => builder.expire_after(Lifetimes::<S>(PhantomData)),
            Setting::Jitter | Setting::RefreshAhead | Setting::Statistics => {
                unreachable!("moka has no such setting")
            }
        };
        builder.build_with_hasher(RandomState::default())
    }

    /// By reference, since `get_with` allocates for the key even on a hit.
    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        self.get_with_by_ref(key, async { load::<S>(key).await })
            .await
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        Cache::insert(self, key, value).await;
    }

    async fn settle(&self) {
        self.run_pending_tasks().await;
    }

    fn len(&self) -> u64 {
        self.entry_count()
    }
}
