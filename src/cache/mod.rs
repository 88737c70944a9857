//! The public handle. Its methods are grouped in the files beside this one.

mod entry;
mod iter;
mod load;
mod loaded;
mod local;
mod policy;
mod read;
mod refresh;
mod weak;
mod write;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

pub use entry::Entry;
pub use iter::Iter;
pub use loaded::Loaded;
pub use local::Local;
pub use policy::Policy;
pub use weak::WeakCache;

use crate::engine::{Engine, Handle};
use crate::hasher::{DefaultHashBuilder, hash_key};
use crate::stats::Stats;

/// An async loading cache. Make one with [`Cache::builder`].
///
/// A `Cache` is a handle: clones are cheap and share the same entries. When the last is dropped
/// and running loads have ended, everything is freed and the background task ends.
///
/// Values are cloned on every read, so wrap large ones in an [`Arc`]. The `Hash`, `Eq` and `Clone`
/// of keys and values run under a lock and must not call the cache. Every other callback may.
///
/// Methods that take a key by reference accept any borrowed form of it, such as `&str` for
/// `String`, and copy it only if they must keep it.
pub struct Cache<K, V, S = DefaultHashBuilder> {
    pub(crate) engine: Handle<K, V>,
    hasher: S,
}

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    pub(crate) fn from_engine(engine: Arc<Engine<K, V>>, hasher: S) -> Self {
        let engine = Handle::new(engine);
        Self { engine, hasher }
    }

    /// Returns the [name](crate::Builder::name) of the cache.
    pub fn name(&self) -> &str {
        self.engine.log.name()
    }

    /// Returns the number of values held, in constant time. Running loads do not count.
    ///
    /// It includes values that await removal, and so may be above the maximum for a moment. After
    /// [`run_pending_tasks`](Self::run_pending_tasks) the only expired values in it are those kept
    /// for [`stale_if_error`](crate::Builder::stale_if_error).
    #[doc(alias("entry_count"))]
    pub fn len(&self) -> usize {
        self.started().store.shared.budget.len()
    }

    /// Returns whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the total weight of the values that [`len`](Self::len) counts. Without a weigher
    /// each weighs 1.
    #[doc(alias("weighted_size"))]
    pub fn weight(&self) -> u64 {
        self.started().store.shared.budget.weight()
    }

    /// Returns the statistics so far. See [`Builder::record_stats`](crate::Builder::record_stats).
    ///
    /// ```
    /// let names = cortado::Cache::<u64, String>::builder().record_stats().build()?;
    /// names.local().insert(7, "Ada".into())?;
    /// names.get_if_present(&7);
    /// names.get_if_present(&8);
    /// assert_eq!(names.stats().hit_rate(), 0.5);
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn stats(&self) -> Stats {
        self.started().stats.snapshot()
    }

    /// Returns once earlier evictions, expiries and listener calls are done.
    ///
    /// The background task does this work unasked, so the call is mostly for tests. It does not
    /// wait for loads. From inside a loader or a listener it does not wait for listener calls
    /// either, since they may be waiting for the caller.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder().maximum_size(100).build()?;
    /// names.insert_all((0..100).map(|id| (id, format!("user {id}")))).await?;
    ///
    /// names.policy().set_maximum(10)?;
    /// names.run_pending_tasks().await;
    /// assert_eq!(names.len(), 10);
    /// # Ok(()) }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Safe: what is left undone falls to the background task.
    pub async fn run_pending_tasks(&self) {
        self.engine.run_pending_tasks().await;
    }

    /// Starts no more work, and returns once running loads, writes and listener calls have ended.
    /// Call it before a service exits, so that no write and no notification is lost.
    ///
    /// From the first poll on, for every handle of this cache:
    ///
    /// - Reads are still served from memory, and may join a running load. Nothing is refreshed.
    /// - A new load or async write fails with [`Shutdown`](crate::ErrorKind::Shutdown), unless it
    ///   is made from inside a loader, a writer or a listener, which may thus finish its work.
    ///   Once this call has returned, those fail too.
    /// - [`local`](Self::local) writes still work. Expired values stay invisible and the maximum
    ///   still bounds memory, but nothing is removed in the background.
    ///
    /// The values still held are not reported. A load that hangs makes this hang, unless there is
    /// a [`load_timeout`](crate::Builder::load_timeout). From inside a callback, which would be
    /// waiting for itself, it returns at once. Stop the traffic first: a steady stream of calls from
    /// another cache's callbacks, or of `local` writes that a listener hears of, keeps it waiting.
    ///
    /// ```no_run
    /// # async fn run(app: axum::Router, names: cortado::Cache<u64, String>) -> std::io::Result<()> {
    /// let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    /// axum::serve(listener, app)
    ///     .with_graceful_shutdown(async { _ = tokio::signal::ctrl_c().await })
    ///     .await?;
    /// // This waits for the loads and writes whose clients have gone.
    /// names.shutdown().await;
    /// # Ok(()) }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Safe: the cache stays shut, and another call waits for what is left.
    pub async fn shutdown(&self) {
        self.engine.shutdown().await;
    }

    /// The engine, with its background tasks running if they can be.
    #[inline]
    fn started(&self) -> &Arc<Engine<K, V>> {
        self.engine.start();
        &self.engine
    }

    #[inline]
    pub(crate) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u64 {
        hash_key(&self.hasher, key)
    }
}

impl<K, V, S: Clone> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            engine: self.engine.clone(),
            hasher: self.hasher.clone(),
        }
    }
}

/// Shows no key and no value.
impl<K, V, S> fmt::Debug for Cache<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let budget = &self.engine.store.shared.budget;
        f.debug_struct("Cache")
            .field("name", &self.engine.log.name())
            .field("len", &budget.len())
            .field("weight", &budget.weight())
            .finish_non_exhaustive()
    }
}
