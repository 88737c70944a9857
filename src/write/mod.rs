//! Explicit changes.

use std::sync::Arc;
use std::time::Duration;

use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::load::Engine;
use crate::panics::catch;

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) fn insert(
        self: &Arc<Self>,
        hash: u64,
        key: K,
        value: V,
        lifetime: Option<Duration>,
    ) -> Result<(), Error> {
        let terms = self.terms(hash, &key, &value, lifetime)?;
        self.edit(|edit| edit.insert(hash, key, value, terms));
        Ok(())
    }

    pub(crate) fn invalidate_all(self: &Arc<Self>) -> bool {
        let clear = |shard| self.edit(|edit| edit.clear(shard));
        (0..self.store.shard_count())
            .map(clear)
            .fold(false, |any, had| any | had)
    }

    /// A panic spares the value being tested, and is returned once the rest have been.
    pub(crate) fn invalidate_if(
        self: &Arc<Self>,
        predicate: &mut dyn FnMut(&K, &V) -> bool,
    ) -> Result<usize, Error> {
        let (mut removed, mut panicked) = (0, None);
        for shard in 0..self.store.shard_count() {
            let mut scan = self.edit(|edit| edit.begin_scan(shard));
            scan.pick(|key, value| {
                let verdict = catch("the predicate", || predicate(key, value));
                verdict
                    .map_err(|error| panicked = Some(error))
                    .unwrap_or(false)
            });
            removed += self.edit(|edit| edit.finish_scan(&scan));
        }
        panicked.map_or(Ok(removed), Err)
    }
}
