//! How the caches of one row are configured and called.

use std::time::Duration;

use tokio::runtime::Handle;

use crate::source::Source;
use crate::tasks::Callers;

/// What a cache does beside keeping to its size.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Setting {
    Size,
    Ttl,
    AfterAccess,
    /// Bounds the sum of [`weight`]s in place of the number of entries.
    Weigher,
    /// Each entry has its own [`lifetime`].
    Lifetimes,
    /// With a TTL, as are the next two.
    Jitter,
    RefreshAhead,
    Statistics,
}

impl Setting {
    /// Those that change what an entry holds.
    pub(crate) const EVERY: [Self; 7] = [
        Self::Size,
        Self::Ttl,
        Self::AfterAccess,
        Self::Weigher,
        Self::Lifetimes,
        Self::Jitter,
        Self::RefreshAhead,
    ];

    /// The name on the command line, and the label in a table.
    pub(crate) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Size => ("size", "size alone"),
            Self::Ttl => ("ttl", "TTL"),
            Self::AfterAccess => ("access", "expiry after access"),
            Self::Weigher => ("weigher", "a weigher"),
            Self::Lifetimes => ("lifetimes", "per-entry lifetimes"),
            Self::Jitter => ("jitter", "jitter"),
            Self::RefreshAhead => ("refresh-ahead", "refresh-ahead"),
            Self::Statistics => ("statistics", "statistics on"),
        }
    }
}

/// Long enough that nothing expires during a run.
const HOUR: Duration = Duration::from_secs(3600);

const MEAN_WEIGHT: u64 = 64;

/// One of eight weights from 8 to 120, all equally likely.
#[inline]
pub(crate) fn weight<S: Source>(value: &S::Value) -> u64 {
    8 + 16 * (S::digest(value) % 8)
}

/// From one hour to a little over two.
#[inline]
pub(crate) fn lifetime<S: Source>(value: &S::Value) -> Duration {
    HOUR + Duration::from_secs(S::digest(value) % 4096)
}

/// The calls that a cache is tuned for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Traffic {
    Hits,
    Overwrites,
    Evictions,
}

#[derive(Clone)]
pub(crate) struct Setup {
    /// In entries, even with a weigher.
    pub(crate) capacity: u64,
    pub(crate) setting: Setting,
    /// The TTL, or the time of expiry after access.
    pub(crate) life: Duration,
    pub(crate) traffic: Traffic,
    pub(crate) callers: Callers,
    /// cortado's loads run in the caller, as the peers' do, and not in its loader.
    pub(crate) in_caller: bool,
    /// Where the background task runs, if not with the callers.
    pub(crate) background: Option<Handle>,
    /// Overrides the peer's tuned shard count.
    pub(crate) shards: Option<usize>,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            capacity: 100_000,
            setting: Setting::Ttl,
            life: HOUR,
            traffic: Traffic::Evictions,
            callers: Callers::TWO_TASKS,
            in_caller: false,
            background: None,
            shards: None,
        }
    }
}

/// A peer's fastest shard counts, as measured on two cores. `--shards` tries others.
pub(crate) struct Shards {
    /// Few, so that the locks stay in the processor's nearest cache.
    pub(crate) for_hits: usize,
    /// Many, so that writers seldom meet.
    pub(crate) for_writes: usize,
}

impl Setup {
    /// If so, `capacity` keys must all stay, however unevenly they fall among the shards.
    pub(crate) fn keeps_all(&self) -> bool {
        self.traffic != Traffic::Evictions
    }

    /// The maximum size or weight that holds `entries`.
    pub(crate) fn maximum(&self, entries: u64) -> u64 {
        match self.setting {
            // The keys' actual mean may be a little above the expected one.
            Setting::Weigher if self.keeps_all() => entries * (MEAN_WEIGHT + 2),
            Setting::Weigher => entries * MEAN_WEIGHT,
            _ => entries,
        }
    }

    /// The shard count and entries for a cache that splits its capacity evenly among shards.
    pub(crate) fn split(&self, tuned: Shards) -> (usize, u64) {
        let shards = self.shards.unwrap_or(match self.traffic {
            Traffic::Hits => tuned.for_hits,
            Traffic::Overwrites | Traffic::Evictions => tuned.for_writes,
        });
        if self.keeps_all() {
            // Neither allocates for room that it does not use.
            (shards, 2 * self.capacity + 64 * shards as u64)
        } else {
            // Smaller shards would cost hits. quick_cache applies the same floor by itself.
            let most = (self.capacity as usize / 32).max(1);
            (shards.min(most), self.capacity)
        }
    }
}
