//! Reading and changing the settings of a running cache.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use super::Cache;
use crate::config::ConfigError;
use crate::engine::Engine;
use crate::store::Rank;

/// The bounds and durations of a running cache, from [`Cache::policy`].
///
/// A setter changes a setting that the cache was built with; it cannot add one. To leave room for a
/// later limit, build with `u64::MAX` or [`Duration::MAX`].
///
/// A new duration applies to the values already held, counted from their own write or access, and
/// so takes time in proportion to their number. A value that has expired stays expired, and one
/// that was given a lifetime of its own keeps it.
///
/// With a shared tier, a change is to this instance alone, and the tier's records keep the lifetimes
/// that they were written with. To be rid of those, call [`Cache::invalidate_all`].
pub struct Policy<'a, K, V>(&'a Arc<Engine<K, V>>);

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Returns a view that reads and changes this cache's bounds and durations.
    pub fn policy(&self) -> Policy<'_, K, V> {
        Policy(self.started())
    }
}

impl<K, V> Policy<'_, K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Returns the maximum size or weight, whichever is set.
    pub fn maximum(&self) -> Option<u64> {
        self.0.settings.get().maximum()
    }

    /// Changes the maximum size or weight. What no longer fits is evicted in the background, and its
    /// memory is freed. Values that alone outweigh the new maximum go first, and finding them may take
    /// this call a visit to every value.
    ///
    /// # Errors
    ///
    /// If the cache was built with neither.
    pub fn set_maximum(&self, maximum: u64) -> Result<(), ConfigError> {
        self.0.settings.set_maximum(self.0, maximum)
    }

    /// Returns [`expire_after_write`](crate::Builder::expire_after_write).
    pub fn expire_after_write(&self) -> Option<Duration> {
        self.0.settings.get().expire_after_write
    }

    /// Changes [`expire_after_write`](crate::Builder::expire_after_write).
    ///
    /// # Errors
    ///
    /// If the cache was built without it, or the builder would refuse this value.
    pub fn set_expire_after_write(&self, lifetime: Duration) -> Result<(), ConfigError> {
        self.0.settings.set_duration(
            self.0,
            "expire_after_write",
            |s| &mut s.expire_after_write,
            lifetime,
        )
    }

    /// Returns [`expire_after_access`](crate::Builder::expire_after_access).
    pub fn expire_after_access(&self) -> Option<Duration> {
        self.0.settings.get().expire_after_access
    }

    /// Changes [`expire_after_access`](crate::Builder::expire_after_access). Under
    /// [`Duration::MAX`] accesses are not timed, so a change from that counts from now.
    ///
    /// # Errors
    ///
    /// If the cache was built without it.
    pub fn set_expire_after_access(&self, idle: Duration) -> Result<(), ConfigError> {
        self.0.settings.set_duration(
            self.0,
            "expire_after_access",
            |s| &mut s.expire_after_access,
            idle,
        )
    }

    /// Returns [`refresh_after_write`](crate::Builder::refresh_after_write).
    pub fn refresh_after_write(&self) -> Option<Duration> {
        self.0.settings.get().refresh_after_write
    }

    /// Changes [`refresh_after_write`](crate::Builder::refresh_after_write).
    ///
    /// # Errors
    ///
    /// If the cache was built without it, or `age` is zero.
    pub fn set_refresh_after_write(&self, age: Duration) -> Result<(), ConfigError> {
        self.0.settings.set_duration(
            self.0,
            "refresh_after_write",
            |s| &mut s.refresh_after_write,
            age,
        )
    }

    /// Returns up to `limit` entries, those used most often and most lately first.
    ///
    /// The order is approximate: use is recorded coarsely, and not at all in a cache with neither
    /// a maximum nor soft values. It looks at every entry, and counts as no access.
    pub fn hottest(&self, limit: usize) -> Vec<(K, V)> {
        self.ranked(Rank::Hottest, limit)
    }

    /// Like [`hottest`](Self::hottest), from the other end.
    pub fn coldest(&self, limit: usize) -> Vec<(K, V)> {
        self.ranked(Rank::Coldest, limit)
    }

    fn ranked(&self, rank: Rank, limit: usize) -> Vec<(K, V)> {
        let (store, now) = (&self.0.store, self.0.now());
        let with_value = |key| {
            (store.read(self.0.hash(&key), |it| it.peek(&key, now))).map(|it| (key, it.value))
        };
        let keys = store.ranked(rank, limit, now);
        keys.into_iter().filter_map(with_value).collect()
    }
}

impl<K, V> Clone for Policy<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Policy<'_, K, V> {}

impl<K, V> fmt::Debug for Policy<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy").finish_non_exhaustive()
    }
}
