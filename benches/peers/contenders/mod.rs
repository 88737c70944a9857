//! The caches under test, behind one statically dispatched interface.
//!
//! All hash with foldhash's fast variant, which is cortado's default. Only cortado and moka have
//! expiry: the others ignore a TTL.

mod cortado;
mod foyer;
mod moka;
mod quick_cache;
mod scc;

use std::fmt::{self, Display, Formatter};
use std::ops::{Range, RangeInclusive};

use tokio::runtime::Runtime;

pub(crate) use self::quick_cache::{QuickCache, WeighedQuickCache};
pub(crate) use self::{
    cortado::{Cortado, InCaller},
    foyer::Foyer,
    moka::Moka,
    scc::Scc,
};
use crate::setup::{Setting, Setup};
use crate::source::Source;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Peer {
    Cortado,
    QuickCache,
    Moka,
    Foyer,
    Scc,
}

impl Peer {
    pub(crate) const ALL: [Self; 5] = [
        Self::Cortado,
        Self::QuickCache,
        Self::Moka,
        Self::Foyer,
        Self::Scc,
    ];
    /// Those whose callers share a load.
    pub(crate) const COALESCING: [Self; 4] =
        [Self::Cortado, Self::QuickCache, Self::Moka, Self::Foyer];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Cortado => "cortado",
            Self::QuickCache => "quick_cache",
            Self::Moka => "moka",
            Self::Foyer => "foyer-memory",
            Self::Scc => "scc",
        }
    }

    /// Whether it takes part under a setting. quick_cache is the yardstick, so it always does.
    pub(crate) fn runs(self, setting: Setting) -> bool {
        use Setting::{AfterAccess, Lifetimes, Size, Ttl, Weigher};
        match self {
            Self::Cortado | Self::QuickCache => true,
            Self::Moka => matches!(setting, Size | Ttl | AfterAccess | Weigher | Lifetimes),
            Self::Foyer => matches!(setting, Size | Ttl | Weigher),
            Self::Scc => matches!(setting, Size | Ttl),
        }
    }
}

impl Display for Peer {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

pub(crate) trait Contender<S: Source>: Clone + Send + Sync + 'static {
    const PEER: Peer;

    fn new(setup: &Setup) -> Self;

    /// The cache's async get-or-load call, with [`crate::source::load`] as its loader.
    fn get(&self, key: &S::Key) -> impl Future<Output = S::Value> + Send;

    fn insert(&self, key: S::Key, value: S::Value) -> impl Future<Output = ()> + Send;

    fn invalidate_all(&self) -> impl Future<Output = ()> + Send {
        async { unimplemented!("no workload asks this of {}", Self::PEER) }
    }

    fn set_maximum(&self, _maximum: u64) {
        unimplemented!("no workload asks this of {}", Self::PEER)
    }

    /// Finishes all deferred maintenance.
    fn settle(&self) -> impl Future<Output = ()> + Send {
        async {}
    }

    fn len(&self) -> u64;

    /// How many entries a full cache may hold.
    fn full(setup: &Setup) -> RangeInclusive<u64> {
        let slack = match setup.setting {
            // A policy may prefer light entries.
            Setting::Weigher => setup.capacity / 4,
            // Shards round their shares up.
            _ => setup.capacity / 20,
        };
        setup.capacity - slack..=setup.capacity + slack
    }

    /// Checks that a settled cache kept to its bound, and used it.
    fn assert_full(&self, setup: &Setup) {
        let (peer, len, capacity) = (Self::PEER, self.len(), setup.capacity);
        assert!(
            Self::full(setup).contains(&len),
            "{peer} holds {len} entries with a capacity of {capacity}"
        );
    }

    fn insert_ids(&self, ids: Range<u64>) -> impl Future<Output = ()> + Send {
        async move {
            for key in ids.map(S::key) {
                let value = S::value(&key);
                self.insert(key, value).await;
            }
        }
    }

    /// A settled cache that has been given the ids `0..capacity`.
    fn filled(runtime: &Runtime, setup: &Setup) -> Self {
        let fill = async || {
            let cache = Self::new(setup);
            cache.insert_ids(0..setup.capacity).await;
            cache.settle().await;
            cache
        };
        // Once in some hundred hash seeds, one of scc's buckets overflows.
        let mut tries = (0..5).map(|_| runtime.block_on(fill()));
        let cache = tries.find(|cache| !setup.keeps_all() || cache.len() == setup.capacity);
        cache.unwrap_or_else(|| panic!("{} evicts keys that fit", Self::PEER))
    }
}
