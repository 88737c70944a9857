//! The methods that reload.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};

use super::Cache;
use crate::engine::BulkRead;
use crate::error::Error;

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Reloads a key, or loads it if it has no value, and reports the outcome.
    ///
    /// The load starts at once, whether or not the future is awaited, and whatever the key's
    /// backoff. If one is already running, this joins it. Readers get the old value meanwhile.
    /// `None` from the loader removes the entry. As with any load, the result is reported but not
    /// applied if the key was written meanwhile, or is being changed when it arrives.
    ///
    /// It is never abandoned, even if its future is dropped, and keeps the old value alive until it runs.
    /// [`max_waiting_loads`](crate::Builder::max_waiting_loads) bounds how many can queue.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .loader_fn(|_| async { Ok(Some("new".into())) })
    ///     .build()?;
    /// names.insert(7, "old".into()).await?;
    ///
    /// assert_eq!(names.refresh(&7).await?.as_deref(), Some("new"));
    /// drop(names.refresh(&8)); // This one carries on in the background.
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Whatever ended the load, which is also logged; the old value and its timers are kept.
    /// [`NoLoader`](crate::ErrorKind::NoLoader) if the cache has no loader.
    ///
    /// # Cancel safety
    ///
    /// Safe: the future only watches.
    pub fn refresh(
        &self,
        key: &K,
    ) -> impl Future<Output = Result<Option<V>, Error>> + Send + 'static + use<K, V, S> {
        self.engine.refresh(key)
    }

    /// Like [`refresh`](Self::refresh) for many keys. Those that no longer exist are left out.
    ///
    /// Keys that have a value go to one call of [`Loader::reload_all`](crate::Loader::reload_all),
    /// and the others to one of [`Loader::load_all`](crate::Loader::load_all).
    ///
    /// # Errors
    ///
    /// The first error of any of the loads, as for `refresh`.
    ///
    /// # Cancel safety
    ///
    /// Safe: the future only watches.
    pub fn refresh_all<I: IntoIterator<Item = K>>(
        &self,
        keys: I,
    ) -> impl Future<Output = Result<HashMap<K, V>, Error>> + Send + 'static + use<K, V, S, I> {
        BulkRead::refresh_all(&self.engine, keys.into_iter().collect())
    }
}
