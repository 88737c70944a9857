//! What a user asks of a running cache as a whole: to settle, to shut down, to change its settings.

use std::sync::Arc;
use std::time::Duration;

use crate::bounds::{Key, Value};
use crate::config::{ConfigError, Settings};
use crate::load::Engine;
use crate::waits::Scope;

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) async fn run_pending_tasks(self: &Arc<Self>) {
        self.attend();
        self.upkeep.settle(self).await;
        if let Some(outbox) = self.store.outbox.as_ref().filter(|_| !Scope::is_active()) {
            outbox.flush(|| self.upkeep.prod_listener(self)).await;
        }
    }

    pub(crate) async fn shutdown(self: &Arc<Self>) {
        self.work.close();
        // A callback would be waiting for itself.
        if Scope::is_active() {
            return;
        }
        self.attend();
        // The listener may start loads and writes, and those may remove more values.
        loop {
            self.finish_work().await;
            if self.work.is_idle() && self.store.outbox.as_ref().is_none_or(|o| o.is_drained()) {
                break;
            }
        }
        // Those two looks are not one step, so a callback may have started something between them.
        self.work.seal();
        self.finish_work().await;
        if let Some(tier) = self.tier() {
            tier.close().await;
        }
    }

    async fn finish_work(self: &Arc<Self>) {
        self.work.idle().await;
        self.run_pending_tasks().await;
    }

    pub(crate) fn settings(&self) -> Settings {
        self.settings.lock().clone()
    }

    pub(crate) fn set_maximum(self: &Arc<Self>, maximum: u64) -> Result<(), ConfigError> {
        let field: fn(&mut Settings) -> &mut Option<u64> = match self.callbacks.weigher {
            true => |settings| &mut settings.maximum_weight,
            false => |settings| &mut settings.maximum_size,
        };
        self.change_setting("maximum_size or maximum_weight", field, maximum)?;
        // These go first, or the policy would evict lighter values to make room that they cannot use.
        if self.callbacks.weigher && Some(maximum) < self.store.journal.maximum() {
            for shard in 0..self.store.shard_count() {
                self.edit(|edit| edit.shed_heavier_than(shard, maximum));
            }
        }
        // Read again under the lock, so that concurrent changes end with the latest.
        if let Some(maximum) = self.settings.lock().maximum() {
            self.store.journal.set_maximum(maximum);
        }
        self.store.journal.nudge();
        Ok(())
    }

    pub(crate) fn set_duration(
        self: &Arc<Self>,
        name: &str,
        field: fn(&mut Settings) -> &mut Option<Duration>,
        duration: Duration,
    ) -> Result<(), ConfigError> {
        self.change_setting(name, field, duration)?;
        for shard in 0..self.store.shard_count() {
            self.edit(|edit| edit.retime(shard, || self.settings()));
        }
        Ok(())
    }

    fn change_setting<T>(
        &self,
        name: &str,
        field: fn(&mut Settings) -> &mut Option<T>,
        value: T,
    ) -> Result<(), ConfigError> {
        let mut settings = self.settings.lock();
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
