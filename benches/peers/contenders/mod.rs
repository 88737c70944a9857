//! The caches under test, behind one statically dispatched interface.
//!
//! All hash with foldhash's fast variant, which is cortado's default. Only cortado and moka have
//! expiry; it is always on for them.

mod cortado;
mod dashmap;
mod foyer;
mod moka;
mod quick_cache;

use std::fmt::{self, Display, Formatter};
use std::ops::Range;
use std::time::Duration;

use tokio::runtime::{Handle, Runtime};

pub(crate) use self::{
    cortado::Cortado, dashmap::DashMap, foyer::Foyer, moka::Moka, quick_cache::QuickCache,
};
use crate::source::Source;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Peer {
    Cortado,
    Moka,
    QuickCache,
    Foyer,
    DashMap,
}

impl Peer {
    pub(crate) const ALL: [Self; 5] = [
        Self::Cortado,
        Self::Moka,
        Self::QuickCache,
        Self::Foyer,
        Self::DashMap,
    ];
    /// Those that evict, and that coalesce loads.
    pub(crate) const CACHES: [Self; 4] = [Self::Cortado, Self::Moka, Self::QuickCache, Self::Foyer];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Cortado => "cortado",
            Self::Moka => "moka",
            Self::QuickCache => "quick_cache",
            Self::Foyer => "foyer-memory",
            Self::DashMap => "DashMap",
        }
    }
}

impl Display for Peer {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Long enough that nothing expires during a run.
pub(crate) const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy)]
pub(crate) enum Expiry {
    AfterWrite(Duration),
    AfterAccess(Duration),
}

/// A cache ignores the settings that it does not have.
#[derive(Clone)]
pub(crate) struct Setup {
    pub(crate) capacity: u64,
    /// If so, `capacity` keys must all stay, however unevenly they fall among the shards.
    pub(crate) hits_only: bool,
    pub(crate) expiry: Expiry,
    pub(crate) record_stats: bool,
    /// Where the background task runs, if not with the callers.
    pub(crate) background: Option<Handle>,
    /// Overrides the peer's tuned shard count.
    pub(crate) shards: Option<usize>,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            capacity: 100_000,
            hits_only: false,
            expiry: Expiry::AfterWrite(HOUR),
            record_stats: false,
            background: None,
            shards: None,
        }
    }
}

/// A peer's fastest shard counts, as measured on two cores. `--shards` tries others.
struct Shards {
    /// Few, so that the locks stay in the processor's nearest cache.
    for_hits: usize,
    /// Many, so that writers seldom meet.
    for_writes: usize,
}

impl Setup {
    fn shard_count(&self, tuned: Shards) -> usize {
        self.shards.unwrap_or(if self.hits_only {
            tuned.for_hits
        } else {
            tuned.for_writes
        })
    }

    /// The shard count and capacity for a cache that splits its capacity evenly among shards.
    fn split(&self, tuned: Shards) -> (usize, usize) {
        let shards = self.shard_count(tuned);
        let capacity = self.capacity as usize;
        if self.hits_only {
            // Neither allocates for room that it does not use.
            (shards, 2 * capacity + 64 * shards)
        } else {
            // Smaller shards would cost hits. quick_cache applies the same floor by itself.
            (shards.min(capacity / 32).max(1), capacity)
        }
    }
}

pub(crate) trait Contender<S: Source>: Clone + Send + Sync + 'static {
    const PEER: Peer;

    fn new(setup: &Setup) -> Self;

    /// The cache's async get-or-load call, with [`crate::source::load`] as its loader.
    fn get(&self, key: &S::Key) -> impl Future<Output = S::Value> + Send;

    fn insert(&self, key: S::Key, value: S::Value) -> impl Future<Output = ()> + Send;

    /// Tells a map with no eviction of its own which key to drop.
    fn make_room(&self, _oldest: &S::Key) {}

    /// Finishes all deferred maintenance.
    fn settle(&self) -> impl Future<Output = ()> + Send {
        async {}
    }

    fn len(&self) -> u64;

    /// Checks that a settled cache kept to its bound, and used it. Shards round their shares up.
    fn assert_full(&self, capacity: u64) {
        let (peer, len) = (Self::PEER, self.len());
        assert!(
            len.abs_diff(capacity) <= capacity / 20,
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
        runtime.block_on(async {
            let cache = Self::new(setup);
            cache.insert_ids(0..setup.capacity).await;
            cache.settle().await;
            cache
        })
    }
}
