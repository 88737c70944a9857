//! What a shared tier needs of the store.

use std::sync::Arc;

use super::loads::RETRY_AFTER_TURN;
use super::{Edit, Flight, Lifetime, Store, Terms};
use crate::bounds::{Key, Value};
use crate::clock::Span;

impl<K: Key, V: Value> Store<K, V> {
    /// Draws a value's jitter now, so that its life can be told to the tier. Returns that life.
    pub(crate) fn fix_life(&self, terms: Terms) -> (Terms, Span) {
        let now = self.timer.now();
        let ends = (self.shard(0).read().lives.timing).end_of(terms.lifetime, now);
        let (age, life) = (Span::ZERO, ends.since(now));
        let lifetime = Lifetime::Shared { age, life };
        (Terms { lifetime, ..terms }, life)
    }

    /// How long "not found" is remembered.
    pub(crate) fn absent_for(&self) -> Span {
        self.shard(0).read().lives.timing.absent_for
    }
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    /// Keeps a load's result from being stored, and changes nothing else of its key.
    pub(crate) fn revoke_load(&mut self, flight: &Arc<Flight<K, V>>) {
        let shard = &mut *self.store.shard(flight.hash).write();
        if self.land(shard, flight) {
            self.reschedule(shard, flight, self.now + RETRY_AFTER_TURN.into());
        }
    }
}
