//! Changing the settings of a running cache.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Engine;
use crate::bounds::{Key, Value};
use crate::config::{Callbacks, ConfigError, Settings};

/// The settings as they stand. The parts that use them have their own copies, which a change updates.
pub(crate) struct LiveSettings {
    current: Mutex<Settings>,
    callbacks: Callbacks,
}

impl LiveSettings {
    pub(super) fn new(settings: Settings, callbacks: Callbacks) -> Self {
        Self {
            current: Mutex::new(settings),
            callbacks,
        }
    }

    pub(crate) fn get(&self) -> Settings {
        self.current.lock().clone()
    }

    pub(crate) fn set_maximum<K: Key, V: Value>(
        &self,
        engine: &Arc<Engine<K, V>>,
        maximum: u64,
    ) -> Result<(), ConfigError> {
        let field: fn(&mut Settings) -> &mut Option<u64> = match self.callbacks.weigher {
            true => |settings| &mut settings.maximum_weight,
            false => |settings| &mut settings.maximum_size,
        };
        self.change("maximum_size or maximum_weight", field, maximum)?;
        let (store, budget) = (&engine.store, &engine.store.shared.budget);
        let before = budget.maximum();
        // Read again under the lock, so that concurrent changes end with the latest.
        if let Some(maximum) = self.current.lock().maximum() {
            budget.set_maximum(maximum);
        }
        engine.apply(|cx| {
            if maximum < before {
                store.lower_maximum(cx);
            }
            store.adapt(cx);
        });
        engine.maintenance.request(store);
        Ok(())
    }

    pub(crate) fn set_duration<K: Key, V: Value>(
        &self,
        engine: &Arc<Engine<K, V>>,
        name: &str,
        field: fn(&mut Settings) -> &mut Option<Duration>,
        duration: Duration,
    ) -> Result<(), ConfigError> {
        self.change(name, field, duration)?;
        for hash in engine.store.walk() {
            engine.apply(|cx| engine.store.retime(cx, hash, || self.get()));
        }
        Ok(())
    }

    fn change<T>(
        &self,
        name: &str,
        field: fn(&mut Settings) -> &mut Option<T>,
        value: T,
    ) -> Result<(), ConfigError> {
        let mut settings = self.current.lock();
        let mut changed = settings.clone();
        if field(&mut changed).replace(value).is_none() {
            return Err(ConfigError::new(format!(
                "{name} cannot be changed, since the cache was built without it: set it on the builder"
            )));
        }
        changed.validate(self.callbacks)?;
        *settings = changed;
        Ok(())
    }
}
