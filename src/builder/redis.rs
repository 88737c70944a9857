//! The setter for a tier in Redis.

use std::hash::Hash;

use super::Builder;
use crate::tier::redis::{self, Codec, RedisTier};

impl<K, V, S> Builder<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Shares the cache with its other instances through Redis. Memory stays the first tier.
    /// Needs the `redis` feature.
    ///
    /// A miss goes to Redis before the loader, one instance loads a key for all, and writes and
    /// invalidations reach the others' memory. While Redis is down, reads go to the loader and
    /// writes fail with [`NotShared`](crate::ErrorKind::NotShared).
    ///
    /// Nothing connects until the cache is first used from a runtime, which needs its I/O and time
    /// drivers. Mistakes in `tier` come out of [`build`](Self::build).
    ///
    /// ```
    /// use cortado::{Cache, RedisTier};
    ///
    /// let names: Cache<u64, String> = Cache::builder()
    ///     .redis(RedisTier::new("redis://127.0.0.1:6379", "names"))
    ///     .build()?;
    /// # Ok::<(), cortado::ConfigError>(())
    /// ```
    pub fn redis<C: Codec<K> + Codec<V>>(mut self, tier: RedisTier<C>) -> Self {
        self.hooks.tier = Some(redis::factory(tier));
        self
    }
}
