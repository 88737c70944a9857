//! A handle that does not keep its cache alive.

use std::fmt;
use std::sync::{Arc, Weak};

use super::Cache;
use crate::engine::{Engine, Handle};
use crate::hasher::DefaultHashBuilder;

/// A handle that does not keep its cache alive, from [`Cache::downgrade`].
///
/// A cache owns its callbacks, so one that held a `Cache` would keep both alive for ever. Give it
/// one of these instead.
///
/// ```
/// use std::sync::{Arc, OnceLock};
/// use cortado::{Cache, WeakCache};
///
/// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
/// let this = Arc::new(OnceLock::<WeakCache<u64, u64>>::new());
/// let for_loader = Arc::clone(&this);
/// let factorials = Cache::builder()
///     .loader_fn(move |n: u64| {
///         let cache = for_loader.get().and_then(WeakCache::upgrade);
///         async move {
///             let Some(below) = n.checked_sub(1) else { return Ok(Some(1)) };
///             let product = cache.ok_or("the cache is gone")?.get(&below).await?;
///             Ok(product.and_then(|product| n.checked_mul(product)))
///         }
///     })
///     .build()?;
/// this.get_or_init(|| factorials.downgrade());
/// assert_eq!(factorials.get(&5).await?, Some(120));
/// # Ok(()) }
/// ```
pub struct WeakCache<K, V, S = DefaultHashBuilder> {
    engine: Weak<Engine<K, V>>,
    hasher: S,
}

impl<K, V, S: Clone> Cache<K, V, S> {
    /// Returns a handle for this cache's own loader, writer or listener to hold.
    pub fn downgrade(&self) -> WeakCache<K, V, S> {
        WeakCache {
            engine: Arc::downgrade(&self.engine),
            hasher: self.hasher.clone(),
        }
    }
}

impl<K, V, S: Clone> WeakCache<K, V, S> {
    /// Returns the cache, unless it has been dropped and its last load or write has ended.
    pub fn upgrade(&self) -> Option<Cache<K, V, S>> {
        Some(Cache {
            engine: Handle::new(self.engine.upgrade()?),
            hasher: self.hasher.clone(),
        })
    }
}

impl<K, V, S: Clone> Clone for WeakCache<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            engine: Weak::clone(&self.engine),
            hasher: self.hasher.clone(),
        }
    }
}

impl<K, V, S> fmt::Debug for WeakCache<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakCache").finish_non_exhaustive()
    }
}
