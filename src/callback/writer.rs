//! Where changes are written through to.

use std::sync::Arc;

use async_trait::async_trait;

use super::Removal;
use crate::error::BoxError;

/// Writes a cache's explicit changes through to the store behind it.
///
/// For each key, calls are made one at a time, and the cache applies each change before the next
/// call begins. So store and cache see the same order. A call that fails leaves the cache
/// unchanged, and its error goes to the caller. Each runs in a task of its own, which a dropped
/// caller does not stop.
///
/// Loaded values, invalidations and [`local`](crate::Cache::local) writes are not written through.
///
/// A writer may use the cache. A write to the key that it is writing fails with
/// [`Cycle`](crate::ErrorKind::Cycle).
///
/// An `Arc` or a `Box` of a writer is a writer too.
///
/// The [guide](crate::guide::writes#write-through) has what happens when a write fails or races.
///
/// ```
/// use std::collections::HashMap;
/// use std::sync::{Arc, Mutex};
///
/// use cortado::{BoxError, Cache, Writer, async_trait};
///
/// #[derive(Default)]
/// struct Table(Mutex<HashMap<u64, String>>);
///
/// #[async_trait]
/// impl Writer<u64, String> for Table {
///     async fn write(&self, id: &u64, name: &String) -> Result<(), BoxError> {
///         self.0.lock().unwrap().insert(*id, name.clone());
///         Ok(())
///     }
///
///     async fn delete(&self, id: &u64) -> Result<(), BoxError> {
///         self.0.lock().unwrap().remove(id);
///         Ok(())
///     }
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
/// let table = Arc::new(Table::default());
/// let names = Cache::builder().writer(Arc::clone(&table)).build()?;
///
/// names.insert(1, "Ada".to_owned()).await?;
/// names.invalidate(&1).await?; // Forgets the cached copy.
/// assert_eq!(table.0.lock().unwrap().len(), 1);
/// names.remove(&1).await?; // Deletes the row.
/// assert_eq!(table.0.lock().unwrap().len(), 0);
/// # Ok(()) }
/// ```
#[async_trait]
pub trait Writer<K: Sync, V: Sync>: Send + Sync + 'static {
    /// Stores a value that is about to be inserted.
    ///
    /// # Errors
    ///
    /// Any error goes to the caller, as [`Write`](crate::ErrorKind::Write).
    async fn write(&self, key: &K, value: &V) -> Result<(), BoxError>;

    /// Deletes a key that is about to be removed, whether or not it is cached.
    ///
    /// # Errors
    ///
    /// Any error goes to the caller, as [`Write`](crate::ErrorKind::Write).
    async fn delete(&self, key: &K) -> Result<(), BoxError>;

    /// Hears of a value that left the cache other than by `write` or `delete`: by eviction, expiry,
    /// invalidation, a reload or a local write. **Its data must stay in the store.**
    ///
    /// It is called like a [removal listener](crate::Builder::removal_listener), and just before
    /// that. The default does nothing.
    async fn removed(&self, removal: &Removal<K, V>) {
        let _ = removal;
    }
}

macro_rules! forward_through {
    ($pointer:ident) => {
        #[async_trait]
        impl<K: Sync, V: Sync, W: Writer<K, V> + ?Sized> Writer<K, V> for $pointer<W> {
            async fn write(&self, key: &K, value: &V) -> Result<(), BoxError> {
                W::write(self, key, value).await
            }

            async fn delete(&self, key: &K) -> Result<(), BoxError> {
                W::delete(self, key).await
            }

            async fn removed(&self, removal: &Removal<K, V>) {
                W::removed(self, removal).await;
            }
        }
    };
}

forward_through!(Arc);
forward_through!(Box);
