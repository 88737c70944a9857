//! The setters for how values are loaded.

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use super::Builder;
use crate::callback::{AsyncFnLoader, BlockingFnLoader, Loader};
use crate::error::BoxError;

/// # Loading
impl<K, V, S> Builder<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Loads missing values with `loader`.
    pub fn loader(mut self, loader: impl Loader<K, V>) -> Self {
        self.hooks.loader = Some(Arc::new(loader));
        self
    }

    /// Loads missing values with an async function. `None` means that the key does not exist.
    ///
    /// Each future must own what it uses, so clone a pool or a client into it. An `async` closure cannot
    /// do that.
    ///
    /// ```
    /// # #[derive(Clone)] struct Pool;
    /// # impl Pool { async fn name_of(&self, _: u64) -> std::io::Result<Option<String>> { Ok(None) } }
    /// # let pool = Pool;
    /// let names = cortado::Cache::builder()
    ///     .loader_fn(move |id: u64| {
    ///         let pool = pool.clone();
    ///         async move { Ok(pool.name_of(id).await?) }
    ///     })
    ///     .build()?;
    /// # Ok::<(), cortado::ConfigError>(())
    /// ```
    pub fn loader_fn<F>(self, load: impl Fn(K) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Option<V>, BoxError>> + Send + 'static,
    {
        self.loader(AsyncFnLoader(load))
    }

    /// Loads missing values with a function that blocks, on tokio's blocking pool.
    ///
    /// A thread cannot be cancelled. After a [`load_timeout`](Self::load_timeout) the call runs to
    /// its end, outside any concurrency limit, and its result is dropped.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let sizes = cortado::Cache::<String, u64>::builder()
    ///     .blocking_loader_fn(|path| Ok(Some(std::fs::metadata(path)?.len())))
    ///     .build()?;
    /// assert!(sizes.get(".").await?.is_some());
    /// # Ok(()) }
    /// ```
    pub fn blocking_loader_fn(
        self,
        load: impl Fn(K) -> Result<Option<V>, BoxError> + Send + Sync + 'static,
    ) -> Self {
        self.loader(BlockingFnLoader(Arc::new(load)))
    }

    /// Drops a loader call that runs for longer than this. Its waiters get
    /// [`TimedOut`](crate::ErrorKind::TimedOut), and the key is free to load again.
    ///
    /// The time counts from the call: waiting for a place or for a batch is not included. Waiting for
    /// a [removal listener](Self::removal_listener) that is far behind is.
    ///
    /// A load that spends its whole limit on that wait fails without being called, and its key does not
    /// back off. The limit covers `get_with`, bulk loads and reloads too, but not a load that runs in its
    /// caller.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .load_timeout(Duration::from_secs(5))
    ///     .loader_fn(|_| std::future::pending())
    ///     .build()?;
    /// assert_eq!(names.get(&7).await.unwrap_err().kind(), cortado::ErrorKind::TimedOut);
    /// # Ok(()) }
    /// ```
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.settings.load_timeout = Some(timeout);
        self
    }

    /// Sets how long a key waits, after a failure, before it is loaded again automatically.
    ///
    /// The wait starts at `initial` and doubles with each failure in a row, up to `max`. Up to a
    /// quarter of it is taken off at random. A success or a write resets it. Zero turns it off.
    ///
    /// The default starts at 1 s, and is capped at `refresh_after_write`, or else at
    /// `expire_after_write`, or else at a minute. Zero and [`Duration::MAX`] are passed over.
    ///
    /// It applies after an automatic refresh fails, or the load of a key that has a stale value.
    /// [`refresh`](crate::Cache::refresh) ignores it. The count of failures is forgotten if none follows
    /// within the cap, or within an hour.
    ///
    /// ```
    /// # use std::time::Duration;
    /// // A failing refresh is tried again after about 2, 4, 8, 16, 30, 30... seconds.
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .refresh_after_write(Duration::from_secs(60))
    ///     .backoff(Duration::from_secs(2), Duration::from_secs(30))
    ///     .loader_fn(|id| async move { Ok(Some(format!("user {id}"))) })
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn backoff(mut self, initial: Duration, max: Duration) -> Self {
        self.settings.backoff_initial = Some(initial);
        self.settings.backoff_max = Some(max);
        self
    }

    /// Applies [`backoff`](Self::backoff) to keys that have no value, too. While such a key waits,
    /// callers get its last error at once.
    ///
    /// Each remembered error counts 1 toward the maximum, but not in `len` or `weight`.
    ///
    /// `Overloaded` and `Shutdown` are not remembered.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .backoff_failed_loads()
    ///     .loader_fn(|_| async { Err("connection refused".into()) })
    ///     .record_stats()
    ///     .build()?;
    /// assert!(names.get(&7).await.is_err());
    /// assert!(names.get(&7).await.is_err());
    /// assert_eq!(names.stats().loads(), 1);
    /// # Ok(()) }
    /// ```
    pub fn backoff_failed_loads(mut self) -> Self {
        self.settings.backoff_failed_loads = Some(true);
        self
    }

    /// Runs at most this many loader calls at once; a bulk call counts as one. The others queue in
    /// order, with those that a caller waits for ahead of background refreshes.
    ///
    /// A load that one of those running waits for starts at once, above the limit if need be. So a
    /// loader that reads the cache does not deadlock. A loader of another cache does queue here,
    /// unless the two caches' limits would then wait for each other.
    ///
    /// A load [in its caller](crate::Cache#loading-in-the-caller) keeps its place while that caller is not
    /// polled, as it would a semaphore's permit. So do not await another load of this cache in a loop
    /// over a `buffered` stream of such calls: it could wait for a place for ever.
    pub fn max_concurrent_loads(mut self, loads: usize) -> Self {
        self.settings.max_concurrent_loads = Some(loads);
        self
    }

    /// Fails a load with [`Overloaded`](crate::ErrorKind::Overloaded) if this many are already
    /// queued ahead of it under [`max_concurrent_loads`](Self::max_concurrent_loads).
    ///
    /// Joining a load is never refused, and queued refreshes never get a caller refused. A load that
    /// runs in its caller is not refused either: it waits, however long the queue is.
    ///
    /// ```
    /// // With 16 loads running and 100 queued, the next one fails at once.
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .max_concurrent_loads(16)
    ///     .max_waiting_loads(100)
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn max_waiting_loads(mut self, loads: usize) -> Self {
        self.settings.max_waiting_loads = Some(loads);
        self
    }

    /// Gathers separate misses into calls of [`Loader::load_all`], and separate refreshes into
    /// calls of [`Loader::reload_all`].
    ///
    /// A batch is sent when it has `max_keys` keys, or `max_wait` after its first. `get_all` and
    /// `refresh_all` still make their own single call, and `get_with` runs its own load.
    ///
    /// A failed call fails every key of its batch. A loader with no `load_all` gains nothing: each key
    /// waits for the batch and is then loaded alone. A `load_all` that asks the cache for another key of
    /// its own batch fails with [`Cycle`](crate::ErrorKind::Cycle).
    ///
    /// ```
    /// # use std::collections::HashMap;
    /// # use std::time::Duration;
    /// # use cortado::{BoxError, Loader, async_trait};
    /// # struct Names;
    /// # #[async_trait]
    /// # impl Loader<u64, String> for Names {
    /// #     async fn load(&self, id: &u64) -> Result<Option<String>, BoxError> { Ok(Some(id.to_string())) }
    /// #     async fn load_all(&self, ids: &[u64]) -> Result<HashMap<u64, String>, BoxError> {
    /// #         Ok(ids.iter().map(|id| (*id, id.to_string())).collect())
    /// #     }
    /// # }
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .loader(Names) // It implements `load_all`.
    ///     .batch_loads(100, Duration::from_millis(5))
    ///     .record_stats()
    ///     .build()?;
    /// tokio::try_join!(names.get(&1), names.get(&2), names.get(&3))?;
    /// assert_eq!(names.stats().loads(), 1);
    /// # Ok(()) }
    /// ```
    pub fn batch_loads(mut self, max_keys: usize, max_wait: Duration) -> Self {
        self.settings.batch_max_keys = Some(max_keys);
        self.settings.batch_max_wait = Some(max_wait);
        self
    }
}
