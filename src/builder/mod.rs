//! Construction. The setters are grouped by subject in the files beside this one.

mod lifetime;
mod loading;
mod references;
mod size;
mod spec;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use tokio::runtime::Handle;

use crate::bounds::{Key, Value};
use crate::cache::Cache;
use crate::clock::{Clock, Timer};
use crate::config::{Callbacks, ConfigError, Settings};
use crate::hasher::{DefaultHashBuilder, hash_key};
use crate::load::{self, Appraisers, Engine};
use crate::loader::Loader;
use crate::log::Log;
use crate::maintenance::{Callback, Listener, Maintenance, Pressure};
use crate::memory::{MemoryGauge, system_gauge};
use crate::removal::Removal;
use crate::runtime::Spawner;
use crate::stats::{Monitor, Recorder, StatsSink};
use crate::store::{self, Store};
use crate::tier::TierFactory;
use crate::weak::Weakness;
use crate::writer::Writer;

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

/// All that is not plain data, except the hasher.
#[derive(Clone)]
struct Hooks<K, V> {
    name: String,
    /// Why the first spec that could not be parsed was refused.
    spec_error: Option<ConfigError>,
    loader: Option<Arc<dyn Loader<K, V>>>,
    writer: Option<Arc<dyn Writer<K, V>>>,
    tier: Option<TierFactory<K, V>>,
    listener: Option<Callback<K, V>>,
    weakness: Weakness<K, V>,
    gauge: Option<Arc<dyn MemoryGauge>>,
    appraisers: Appraisers<K, V>,
    runtime: Option<Handle>,
    clock: Option<Arc<dyn Clock>>,
    sink: Option<Arc<dyn StatsSink>>,
    monitor: Option<MakeMonitor<K, V>>,
}

type MakeMonitor<K, V> = fn(&Arc<Engine<K, V>>) -> Box<dyn Monitor>;

impl<K, V> Cache<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Returns a builder with nothing set.
    pub fn builder() -> Builder<K, V> {
        let hooks = Hooks {
            name: "unnamed".to_owned(),
            spec_error: None,
            loader: None,
            writer: None,
            tier: None,
            listener: None,
            weakness: Weakness::NONE,
            gauge: None,
            appraisers: Appraisers::default(),
            runtime: None,
            clock: None,
            sink: None,
            monitor: None,
        };
        Builder {
            settings: Settings::default(),
            hooks,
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
    /// removals are queued, async writes and new loads wait until half of them are delivered.
    /// [`local`](Cache::local) writes, and calls from inside a listener or a loader, never wait.
    ///
    /// A panic is logged. Dropping the cache reports none of the values that it still holds.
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
    pub fn runtime(mut self, runtime: Handle) -> Self {
        self.hooks.runtime = Some(runtime);
        self
    }

    /// Takes the time from `clock`, rather than from tokio.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.hooks.clock = Some(Arc::new(clock));
        self
    }

    #[cfg_attr(
        not(feature = "redis"),
        allow(dead_code, reason = "nothing else is a tier")
    )]
    pub(crate) fn tier(mut self, tier: TierFactory<K, V>) -> Self {
        self.hooks.tier = Some(tier);
        self
    }

    /// Builds the cache. This works outside a runtime: the background task starts with the first
    /// call that is made from one.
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
        Ok(Cache::new(
            self.hooks.assemble(self.settings, hash)?,
            self.hasher,
        ))
    }
}

impl<K: Key, V: Value> Hooks<K, V> {
    fn assemble(
        self,
        mut settings: Settings,
        hash: store::KeyHasher<K>,
    ) -> Result<Arc<Engine<K, V>>, ConfigError> {
        let Self {
            name,
            spec_error,
            loader,
            listener,
            appraisers,
            runtime,
            clock,
            sink,
            writer,
            tier,
            weakness,
            gauge,
            monitor,
        } = self;
        spec_error.map_or(Ok(()), Err)?;
        let watches_reads = appraisers.expire_after_read.is_some();
        let callbacks = Callbacks {
            loader: loader.is_some(),
            weigher: appraisers.weigher.is_some(),
            expire_after: appraisers.expire_after.is_some(),
            expiry_changes: watches_reads || appraisers.expire_after_update.is_some(),
            weak_keys: weakness.key_is_dead.is_some(),
            weak_values: weakness.value_is_dead.is_some(),
        };
        settings.validate(callbacks)?;
        settings.weak_keys = Some(callbacks.weak_keys);
        settings.weak_values = Some(callbacks.weak_values);
        let settings = &settings;
        let soft = settings.soft_values == Some(true);
        let gauge = soft
            .then(|| gauge.map_or_else(system_gauge, Ok))
            .transpose()?;
        let log = Log::new(name);
        if tier.is_some() && (callbacks.weak_keys || callbacks.weak_values) {
            return Err(ConfigError::new(
                "weak_keys and weak_values cannot be used with a shared tier: a reference means \
                 nothing to another instance",
            ));
        }
        let tier = tier.filter(|_| settings.enabled != Some(false));
        let tier = tier.map(|make| make(log.clone())).transpose()?;
        let listener = (listener.is_some() || writer.is_some()).then(|| Listener {
            callback: listener,
            writer: writer.clone(),
            log: log.clone(),
        });
        let counts = settings.record_stats == Some(true) || monitor.is_some();
        let store = Store::new(
            settings,
            store::Parts {
                timer: Timer::new(clock, &log),
                stats: Recorder::new(counts, sink, &log),
                log,
                hash,
                has_listener: listener.is_some(),
                watches_reads,
                weakness,
            },
        );
        let upkeep = Box::new(Maintenance::new(
            store.journal.maximum(),
            listener,
            gauge.map(Pressure),
        ));
        let spawner = Spawner(runtime);
        let engine = Engine::new(
            settings,
            load::Parts {
                store,
                upkeep,
                spawner,
                appraisers,
                loader,
                writer,
                tier,
                callbacks,
            },
        );
        if let Some(make) = monitor {
            engine.store.stats.set_monitor(make(&engine));
        }
        Ok(engine)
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
