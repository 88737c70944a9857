//! Where values come from.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;

use crate::error::BoxError;

/// Fetches the values that a cache does not hold.
///
/// Only [`load`](Self::load) is required. Each call runs in a task of its own, so it finishes even
/// if every caller gives up. A loader may use the cache that it serves. An `Arc` or a `Box` of a
/// loader is a loader too.
///
/// ```
/// use cortado::{BoxError, Cache, Loader, async_trait};
///
/// struct Squares;
///
/// #[async_trait]
/// impl Loader<u32, u32> for Squares {
///     async fn load(&self, key: &u32) -> Result<Option<u32>, BoxError> {
///         Ok(key.checked_mul(*key))
///     }
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), BoxError> {
/// let chosen: Box<dyn Loader<u32, u32>> = Box::new(Squares);
/// let squares = Cache::builder().loader(chosen).build()?;
/// assert_eq!(squares.get(&12).await?, Some(144));
/// assert_eq!(squares.get(&u32::MAX).await?, None);
/// # Ok(()) }
/// ```
#[async_trait]
pub trait Loader<K: Sync, V: Sync>: Send + Sync + 'static {
    /// Loads one value. `None` means that the key does not exist.
    ///
    /// # Errors
    ///
    /// Any error goes to every waiter, as [`Load`](crate::ErrorKind::Load).
    async fn load(&self, key: &K) -> Result<Option<V>, BoxError>;

    /// Loads many values in one call, for [`get_all`](crate::Cache::get_all) and
    /// [`batch_loads`](crate::Builder::batch_loads). `keys` is never empty and has no duplicates.
    ///
    /// A key left out does not exist. A key that nobody asked for is cached too, unless the cache
    /// holds or is loading it, or it may have been written or invalidated since the call began. It is
    /// not returned to the caller.
    ///
    /// ```
    /// # use std::collections::HashMap;
    /// # use cortado::{BoxError, Loader, async_trait};
    /// # async fn select_names(ids: &[u64]) -> std::io::Result<Vec<(u64, String)>> { Ok(Vec::new()) }
    /// struct Names;
    ///
    /// #[async_trait]
    /// impl Loader<u64, String> for Names {
    ///     async fn load(&self, id: &u64) -> Result<Option<String>, BoxError> {
    ///         Ok(self.load_all(&[*id]).await?.remove(id))
    ///     }
    ///
    ///     async fn load_all(&self, ids: &[u64]) -> Result<HashMap<u64, String>, BoxError> {
    ///         Ok(select_names(ids).await?.into_iter().collect())
    ///     }
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// An error fails every key of the call, and changes none.
    ///
    /// The default returns a marker error, on which the cache runs one concurrent
    /// [`load`](Self::load) for each key. A loader that wraps another should pass it on unchanged.
    async fn load_all(&self, keys: &[K]) -> Result<HashMap<K, V>, BoxError> {
        let _ = keys;
        Err(Box::new(NoBulkLoad))
    }

    /// Loads a newer value for a key that holds `old`. `None` removes the entry. The default calls
    /// [`load`](Self::load).
    ///
    /// # Errors
    ///
    /// An error is logged, and the key keeps `old`.
    async fn reload(&self, key: &K, old: &V) -> Result<Option<V>, BoxError> {
        let _ = old;
        self.load(key).await
    }

    /// Reloads many values in one call, for [`refresh_all`](crate::Cache::refresh_all) and batched
    /// refreshes. `old[i]` is the value held for `keys[i]`. A key left out is removed.
    ///
    /// The default calls [`load_all`](Self::load_all). If that is not implemented either, the cache
    /// runs one concurrent [`reload`](Self::reload) for each key.
    ///
    /// # Errors
    ///
    /// An error is logged, and every key keeps its value.
    async fn reload_all(&self, keys: &[K], old: &[V]) -> Result<HashMap<K, V>, BoxError> {
        let _ = old;
        self.load_all(keys).await
    }
}

macro_rules! forward_through {
    ($pointer:ident) => {
        #[async_trait]
        impl<K: Sync, V: Sync, L: Loader<K, V> + ?Sized> Loader<K, V> for $pointer<L> {
            async fn load(&self, key: &K) -> Result<Option<V>, BoxError> {
                L::load(self, key).await
            }

            async fn load_all(&self, keys: &[K]) -> Result<HashMap<K, V>, BoxError> {
                L::load_all(self, keys).await
            }

            async fn reload(&self, key: &K, old: &V) -> Result<Option<V>, BoxError> {
                L::reload(self, key, old).await
            }

            async fn reload_all(&self, keys: &[K], old: &[V]) -> Result<HashMap<K, V>, BoxError> {
                L::reload_all(self, keys, old).await
            }
        }
    };
}

forward_through!(Arc);
forward_through!(Box);

/// What the default `load_all` returns.
#[derive(Debug)]
pub(crate) struct NoBulkLoad;

impl fmt::Display for NoBulkLoad {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("this loader does not implement load_all")
    }
}

impl std::error::Error for NoBulkLoad {}
