//! Counts and times one call of user code that loads.

use super::Engine;
use crate::bounds::{Key, Value};
use crate::stats::{LoadOutcome, StatsEvent};
use crate::time::Time;

/// Counts a call when dropped: as a failure, unless it is told otherwise.
pub(super) struct Meter<'a, K: Key, V: Value> {
    engine: &'a Engine<K, V>,
    began: Time,
    keys: usize,
    refresh: bool,
    outcome: Option<LoadOutcome>,
}

impl<'a, K: Key, V: Value> Meter<'a, K, V> {
    /// `None` in a cache that counts nothing.
    #[inline]
    pub(super) fn start(engine: &'a Engine<K, V>, keys: usize, refresh: bool) -> Option<Self> {
        engine.stats.is_enabled().then(|| {
            let began = engine.now();
            engine.stats.load_started();
            Self {
                engine,
                began,
                keys,
                refresh,
                outcome: Some(LoadOutcome::Failure),
            }
        })
    }

    /// The outcome is `None` if the call turned out not to be a load.
    pub(super) fn stop(mut self, outcome: Option<LoadOutcome>) {
        self.outcome = outcome;
    }
}

impl<K: Key, V: Value> Drop for Meter<'_, K, V> {
    fn drop(&mut self) {
        let ended = |outcome| StatsEvent::LoadEnded {
            outcome,
            refresh: self.refresh,
            keys: self.keys,
            time: self.engine.now().since(self.began).into(),
        };
        self.engine.stats.load_stopped(self.outcome.map(ended));
    }
}
