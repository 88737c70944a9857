//! The callbacks that a builder has been given, and their assembly into an engine.

use std::sync::Arc;

use tokio::runtime::Handle;

use crate::bounds::{Key, Value};
use crate::callback::Loader;
use crate::callback::Writer;
use crate::config::{Callbacks, ConfigError, Settings};
use crate::engine::{self, Engine, EntryCallbacks, ListenerFn};
use crate::log::Log;
use crate::memory::{MemoryGauge, system_gauge};
use crate::stats::{Monitor, Recorder, StatsSink};
use crate::store::{self, Store};
use crate::tier::TierFactory;
use crate::time::{Clock, Timer};
use crate::weak::Weakness;

/// All that is not plain data, except the hasher.
#[derive(Clone)]
pub(super) struct Hooks<K, V> {
    pub(super) name: String,
    /// Why the first spec that could not be parsed was refused.
    pub(super) spec_error: Option<ConfigError>,
    pub(super) loader: Option<Arc<dyn Loader<K, V>>>,
    pub(super) writer: Option<Arc<dyn Writer<K, V>>>,
    pub(super) tier: Option<TierFactory<K, V>>,
    pub(super) listener: Option<ListenerFn<K, V>>,
    pub(super) weakness: Weakness<K, V>,
    pub(super) gauge: Option<Arc<dyn MemoryGauge>>,
    pub(super) entry_callbacks: EntryCallbacks<K, V>,
    pub(super) runtime: Option<Handle>,
    pub(super) refresh_runtime: Option<Handle>,
    pub(super) clock: Option<Arc<dyn Clock>>,
    pub(super) sink: Option<Arc<dyn StatsSink>>,
    pub(super) monitor: Option<MakeMonitor<K, V>>,
}

pub(super) type MakeMonitor<K, V> = fn(&Arc<Engine<K, V>>) -> Box<dyn Monitor>;

impl<K, V> Default for Hooks<K, V> {
    fn default() -> Self {
        Self {
            name: "unnamed".to_owned(),
            spec_error: None,
            loader: None,
            writer: None,
            tier: None,
            listener: None,
            weakness: Weakness::NONE,
            gauge: None,
            entry_callbacks: EntryCallbacks::default(),
            runtime: None,
            refresh_runtime: None,
            clock: None,
            sink: None,
            monitor: None,
        }
    }
}

impl<K: Key, V: Value> Hooks<K, V> {
    pub(super) fn assemble(
        self,
        mut settings: Settings,
        hash: store::KeyHasher<K>,
    ) -> Result<Arc<Engine<K, V>>, ConfigError> {
        let Self {
            name,
            spec_error,
            loader,
            listener,
            entry_callbacks,
            runtime,
            refresh_runtime,
            clock,
            sink,
            writer,
            tier,
            weakness,
            gauge,
            monitor,
        } = self;
        spec_error.map_or(Ok(()), Err)?;
        let reports_reads = entry_callbacks.expire_after_read.is_some();
        let callbacks = Callbacks {
            loader: loader.is_some(),
            weigher: entry_callbacks.weigher.is_some(),
            expire_after: entry_callbacks.expire_after.is_some(),
            expiry_changes: reports_reads || entry_callbacks.expire_after_update.is_some(),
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
        let counts = settings.record_stats == Some(true) || monitor.is_some();
        let stats = Recorder::new(counts, sink, &log);
        let store = store::Parts {
            timer: Timer::new(clock, &log),
            hash,
            weakness,
            counts_events: stats.is_enabled(),
            reports_removals: listener.is_some() || writer.is_some(),
            reports_reads,
        };
        let parts = engine::Parts {
            store: Store::new(settings, store),
            stats,
            log,
            runtime,
            refresh_runtime,
            entry_callbacks,
            loader,
            writer,
            listener,
            tier,
            gauge,
            callbacks,
        };
        let engine = Engine::new(settings, parts);
        if let Some(make) = monitor {
            engine.stats.set_monitor(make(&engine));
        }
        Ok(engine)
    }
}
