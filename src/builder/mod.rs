//! Construction. The setters are grouped by subject in the files beside this one.

mod hooks;
mod lifetime;
mod loading;
#[cfg(feature = "redis")]
mod redis;
mod references;
mod size;
mod spec;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use tokio::runtime::Handle;

use hooks::{Hooks, MakeMonitor};

use crate::cache::Cache;
use crate::callback::Removal;
use crate::callback::Writer;
use crate::config::{ConfigError, Settings};
use crate::hasher::{DefaultHashBuilder, hash_key};
use crate::stats::StatsSink;
use crate::time::Clock;

/// Configures a [`Cache`]. Start with [`Cache::builder`].
///
/// With no setting, the cache has no bound, nothing expires and there is no loader. A setter that
/// is called twice keeps the last value. Mistakes come out of [`build`](Self::build).
#[derive(Clone)]
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder<K, V, S = DefaultHashBuilder> {
    settings: Settings,
    hooks: Hooks<K, V>,
    hasher: S,
}

impl<K, V> Cache<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Returns a cache of at most this many values, with no other setting.
    ///
    /// ```
    /// use std::sync::LazyLock;
    ///
    /// static NAMES: LazyLock<cortado::Cache<u64, String>> = LazyLock::new(|| cortado::Cache::new(10_000));
    /// assert!(NAMES.is_empty());
    /// ```
    pub fn new(maximum_size: u64) -> Self {
        let built = Self::builder().maximum_size(maximum_size).build();
        built.expect("a maximum size alone is valid, whatever it is")
    }

    /// Returns a builder with nothing set.
    pub fn builder() -> Builder<K, V> {
        Builder {
            settings: Settings::default(),
            hooks: Hooks::default(),
            hasher: DefaultHashBuilder::default(),
        }
    }
}

impl<K, V, S> Builder<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Names the cache in logs. The default is `unnamed`.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.hooks.name = name.into();
        self
    }

    /// Hashes keys with `hasher`, in place of [`DefaultHashBuilder`].
    ///
    /// ```
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .hasher(std::hash::RandomState::new())
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn hasher<H>(self, hasher: H) -> Builder<K, V, H>
    where
        H: BuildHasher + Clone + Send + Sync + 'static,
    {
        Builder {
            settings: self.settings,
            hooks: self.hooks,
            hasher,
        }
    }

    /// Keeps the counters that [`Cache::stats`] returns.
    pub fn record_stats(mut self) -> Self {
        self.settings.record_stats = Some(true);
        self
    }

    /// Tells `sink` of each hit, miss, load and removal as it happens.
    ///
    /// This is independent of [`record_stats`](Self::record_stats): a cache may have either or both.
    pub fn stats_sink(mut self, sink: impl StatsSink) -> Self {
        self.hooks.sink = Some(Arc::new(sink));
        self
    }

    /// Writes inserts, updates and removals through to `writer` before they take effect.
    pub fn writer(mut self, writer: impl Writer<K, V>) -> Self {
        self.hooks.writer = Some(Arc::new(writer));
        self
    }

    /// Keeps the counters, and gives each cache that is built a monitor of them.
    #[allow(dead_code, reason = "only integrations have monitors")]
    pub(crate) fn monitored(mut self, make: MakeMonitor<K, V>) -> Self {
        self.hooks.monitor = Some(make);
        self
    }

    /// Calls `listener` once for each value that leaves the cache, after it stops being readable.
    ///
    /// Calls are made one at a time from a task of their own, in write order for each key. A
    /// listener may use the cache. A slow one delays neither hits nor eviction, but once 1,024
    /// removals are queued, or at least 16 that together outweigh the maximum weight, async writes and
    /// new loads wait until half are delivered.
    /// [`local`](Cache::local) writes never wait, nor does anything that a listener or a loader is
    /// waiting for. A miss waits no longer than [`load_timeout`](Self::load_timeout).
    ///
    /// A panic is logged. Dropping the cache delivers the removals already queued, and reports none
    /// of the values that it still holds.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let (sender, removals) = std::sync::mpsc::channel();
    /// let seats = cortado::Cache::<u64, String>::builder()
    ///     .removal_listener(move |removal| {
    ///         let sender = sender.clone();
    ///         async move { _ = sender.send((removal.value, removal.cause)) }
    ///     })
    ///     .build()?;
    ///
    /// seats.insert(12, "Ada".into()).await?;
    /// seats.insert(12, "Grace".into()).await?;
    /// seats.run_pending_tasks().await;
    /// assert_eq!(removals.try_recv()?, ("Ada".into(), cortado::RemovalCause::Replaced));
    /// # Ok(()) }
    /// ```
    #[doc(alias("eviction_listener", "async_eviction_listener"))]
    pub fn removal_listener<F>(
        mut self,
        listener: impl Fn(Removal<K, V>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.hooks.listener = Some(Arc::new(move |removal| Box::pin(listener(removal))));
        self
    }

    /// Runs loads, the listener and maintenance on `runtime`, rather than on the caller's.
    ///
    /// If that runtime ends, loads fail with [`Shutdown`](crate::ErrorKind::Shutdown), and
    /// maintenance moves to the runtime of the next caller.
    ///
    /// ```
    /// let loads = tokio::runtime::Runtime::new()?;
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .runtime(loads.handle().clone())
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn runtime(mut self, runtime: Handle) -> Self {
        self.hooks.runtime = Some(runtime);
        self
    }

    /// Runs background reloads on `runtime`: those that a read or
    /// [`refresh_ahead`](Self::refresh_ahead) starts, and that nobody has asked to wait for.
    ///
    /// Misses and calls of [`refresh`](Cache::refresh) stay on the [`runtime`](Self::runtime), or the
    /// caller's. If this runtime ends, background reloads fail and are logged, and values expire.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let background = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    /// let names = cortado::Cache::builder()
    ///     .loader_fn(|id: u64| async move { Ok(Some(format!("user {id}"))) })
    ///     .refresh_after_write(Duration::from_secs(60))
    ///     .refresh_runtime(background.handle().clone())
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn refresh_runtime(mut self, runtime: Handle) -> Self {
        self.hooks.refresh_runtime = Some(runtime);
        self
    }

    /// Takes the time from `clock`, rather than from tokio.
    ///
    /// ```
    /// use std::time::{Instant, SystemTime};
    ///
    /// /// Follows the calendar, and so counts the time during a suspend.
    /// struct WallClock(Instant, SystemTime);
    ///
    /// impl cortado::Clock for WallClock {
    ///     fn now(&self) -> Instant {
    ///         self.0 + self.1.elapsed().unwrap_or_default()
    ///     }
    /// }
    ///
    /// let clock = WallClock(Instant::now(), SystemTime::now());
    /// let names = cortado::Cache::<u64, String>::builder().clock(clock).build()?;
    /// # Ok::<(), cortado::ConfigError>(())
    /// ```
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.hooks.clock = Some(Arc::new(clock));
        self
    }

    /// Builds the cache. This works outside a runtime: the background task starts with the first
    /// call that is made from one.
    ///
    /// ```
    /// use std::sync::LazyLock;
    ///
    /// use cortado::Cache;
    ///
    /// static NAMES: LazyLock<Cache<u64, String>> =
    ///     LazyLock::new(|| Cache::builder().maximum_size(1_000).build().expect("valid settings"));
    /// assert!(NAMES.is_empty());
    /// ```
    ///
    /// # Errors
    ///
    /// If a setting is invalid or contradicts another. The error says how to mend it.
    pub fn build(self) -> Result<Cache<K, V, S>, ConfigError>
    where
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        let hasher = self.hasher.clone();
        let hash = Box::new(move |key: &K| hash_key(&hasher, key));
        Ok(Cache::from_engine(
            self.hooks.assemble(self.settings, hash)?,
            self.hasher,
        ))
    }
}

impl<K, V, S> fmt::Debug for Builder<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("name", &self.hooks.name)
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
