//! A handle for work that outlives its caller.

use std::ops::Deref;
use std::sync::Arc;

use super::Engine;

/// Keeps the engine alive, and a shutdown waiting.
pub(crate) struct Engaged<K, V>(Arc<Engine<K, V>>);

impl<K, V> Engaged<K, V> {
    pub(crate) fn new(engine: &Arc<Engine<K, V>>) -> Self {
        engine.work.begin();
        Self(Arc::clone(engine))
    }
}

impl<K, V> Deref for Engaged<K, V> {
    type Target = Arc<Engine<K, V>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K, V> Drop for Engaged<K, V> {
    fn drop(&mut self) {
        self.0.work.end();
    }
}
