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
/// later limit, build with `u64::MAX` or [`Duration::MAX`]. A setter that fails changes nothing.
///
/// A new duration applies to the values already held, counted from their own write or access, and
/// so visits each of them on the caller's thread, a shard at a time. A value that has expired stays
/// expired. One that was given a lifetime of its own keeps it, and each keeps its share of jitter.
///
/// With a shared tier, a change is to this instance alone, and the tier's records keep the lifetimes
/// that they were written with, there and on the instances that hold them. After shortening a lifetime,
/// call [`Cache::invalidate_all`], or older values may stay or come back.
pub struct Policy<'a, K, V>(&'a Arc<Engine<K, V>>);

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Returns a view that reads and changes this cache's bounds and durations.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .maximum_size(10_000)
    ///     .expire_after_write(Duration::MAX) // Leaves room for a limit.
    ///     .build()?;
    ///
    /// names.policy().set_maximum(500)?;
    /// names.policy().set_expire_after_write(Duration::from_secs(60))?;
    /// assert_eq!(names.policy().maximum(), Some(500));
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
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
    /// this call a visit to every value. It removes up to about a thousand of those itself.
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
    /// [`Duration::MAX`] accesses are not timed, so a change from that counts from now. Otherwise, on
    /// the real clock, the last access may be on record as early by 1% of the old duration, and at most
    /// 250 ms.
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
    ///
    /// Use is timed by a clock that moves with insertions, so while nothing is inserted, one read and a
    /// thousand count the same.
    ///
    /// It can warm a cache after a restart:
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// # let build = || cortado::Cache::<u64, String>::builder()
    /// #     .maximum_size(10_000)
    /// #     .loader_fn(|id| async move { Ok(Some(format!("user {id}"))) })
    /// #     .build();
    /// # let names = build()?;
    /// # names.get(&7).await?;
    /// // Before stopping:
    /// let keys: Vec<u64> = names.policy().hottest(1_000).into_iter().map(|(key, _)| key).collect();
    /// let saved = serde_json::to_string(&keys)?;
    ///
    /// // After starting. Each chunk is one `load_all`, which bounds the burst on the source.
    /// # let names = build()?;
    /// for keys in serde_json::from_str::<Vec<u64>>(&saved)?.chunks(100) {
    ///     names.get_all(keys.iter().copied()).await?;
    /// }
    /// # assert!(names.contains_key(&7));
    /// # Ok(()) }
    /// ```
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
