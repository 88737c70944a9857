//! The callbacks that a builder has been given, and their assembly into an engine.

use std::sync::Arc;

use tokio::runtime::Handle;

use crate::bounds::{Key, Value};
use crate::clock::{Clock, Timer};
use crate::config::{Callbacks, ConfigError, Settings};
use crate::load::{self, Appraisers, Engine};
use crate::loader::Loader;
use crate::log::Log;
use crate::maintenance::{Callback, Listener, Maintenance, Pressure};
use crate::memory::{MemoryGauge, system_gauge};
use crate::runtime::Spawner;
use crate::stats::{Monitor, Recorder, StatsSink};
use crate::store::{self, Store};
use crate::tier::TierFactory;
use crate::weak::Weakness;
use crate::writer::Writer;

/// All that is not plain data, except the hasher.
#[derive(Clone)]
pub(super) struct Hooks<K, V> {
    pub(super) name: String,
    /// Why the first spec that could not be parsed was refused.
    pub(super) spec_error: Option<ConfigError>,
    pub(super) loader: Option<Arc<dyn Loader<K, V>>>,
    pub(super) writer: Option<Arc<dyn Writer<K, V>>>,
    pub(super) tier: Option<TierFactory<K, V>>,
    pub(super) listener: Option<Callback<K, V>>,
    pub(super) weakness: Weakness<K, V>,
    pub(super) gauge: Option<Arc<dyn MemoryGauge>>,
    pub(super) appraisers: Appraisers<K, V>,
    pub(super) runtime: Option<Handle>,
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
            appraisers: Appraisers::default(),
            runtime: None,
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
