//! One bounded round of maintenance.
//!
//! Work comes in batches from the journal. A batch is applied to the policy, then due timers fire,
//! then entries are evicted until the cache is within its maximum. That order means that nothing is
//! evicted to make room that a removal or an expiry has already made. A pass does a fixed number of
//! these steps, and the next pass carries on from there. A batch is finished as soon as there is room
//! for it, so writers never wait for the whole of a mass expiry.

#[cfg(test)]
mod audit;

use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::policy::EntryId;
use crate::policy::chunks::Chunks;
use crate::policy::eviction::{Eviction, Residents};
use crate::policy::wheel::Wheel;
use crate::store::{Batch, Change, Edit, Reservation, Store};

/// Each step costs a few cache misses, which keeps a pass well under a millisecond.
const STEPS: usize = 160;

pub(super) struct State {
    eviction: Option<Eviction>,
    /// The maximum that `eviction` was last given.
    limit: u64,
    wheel: Wheel,
    /// Finds an entry in the store, with its number.
    hashes: Chunks<u64>,
    batch: Batch,
    applied: usize,
    freed: Vec<EntryId>,
    batches_taken: u64,
    batches_finished: u64,
    passes: u64,
}

pub(super) struct Progress {
    pub(super) pass: u64,
    /// If the pass left nothing due, the number of batches that are finished.
    pub(super) settled: Option<u64>,
    /// When to run the next pass if there is no write before; `None` if at once.
    pub(super) rest_until: Option<Time>,
}

struct StoreResidents<'a, K, V> {
    store: &'a Store<K, V>,
    hashes: &'a Chunks<u64>,
}

impl<K: Key, V: Value> Residents for StoreResidents<'_, K, V> {
    fn hash(&self, id: EntryId) -> u64 {
        self.hashes[id]
    }

    fn visit(&self, id: EntryId, update: &mut dyn FnMut(u32) -> u32) -> bool {
        self.store.visit(id, self.hashes[id], update)
    }
}

impl State {
    pub(super) fn new(maximum: Option<u64>) -> Self {
        Self {
            eviction: maximum.map(Eviction::new),
            limit: maximum.unwrap_or(u64::MAX),
            wheel: Wheel::default(),
            hashes: Chunks::default(),
            batch: Batch::default(),
            applied: 0,
            freed: Vec::new(),
            batches_taken: 0,
            batches_finished: 0,
            passes: 0,
        }
    }

    pub(super) fn batches_taken(&self) -> u64 {
        self.batches_taken
    }

    pub(super) fn pass<K: Key, V: Value>(
        &mut self,
        store: &Store<K, V>,
        edit: &mut Edit<'_, K, V>,
        reloads: &mut Vec<Reservation<K, V>>,
    ) -> Progress {
        let fresh = self.batches_finished == self.batches_taken;
        if fresh {
            store.journal.next_batch(&mut self.batch, &mut self.freed);
            self.applied = 0;
            self.batches_taken += 1;
        }
        edit.catch_up_with_clock();
        self.wheel.advance(edit.now().nanos());
        let applied = self.apply();
        let mut steps = STEPS;
        let timers_fired = applied && self.fire_timers(edit, reloads, &mut steps);
        // Each expiry stands in for a step of eviction.
        let finished = applied && self.evict(store, edit, &mut steps);
        if finished {
            store.journal.finish_batch();
            self.batches_finished += 1;
        }
        self.passes += 1;
        let next_timer = self
            .wheel
            .next_deadline()
            .map_or(Time::NEVER, Time::from_nanos);
        Progress {
            pass: self.passes,
            settled: (finished && timers_fired).then_some(self.batches_finished),
            // After an older batch, writes that were already announced may still be in the journal.
            rest_until: (finished && timers_fired && fresh).then_some(next_timer),
        }
    }

    /// Each of these three phases tells whether it has run to its end.
    fn apply(&mut self) -> bool {
        let end = self.batch.changes.len().min(self.applied + STEPS);
        for index in self.applied..end {
            match self.batch.changes[index] {
                Change::Written {
                    id,
                    hash,
                    weight,
                    due,
                } => {
                    *self.hashes.get_or_grow(id) = hash;
                    self.set_timer(id, due);
                    if let Some(eviction) = &mut self.eviction {
                        eviction.write(id, weight);
                    }
                }
                Change::Removed { id } => {
                    self.forget(id);
                    self.freed.push(id);
                }
                // An evicted entry's timer is left for the next holder of its number, who is
                // probably due later. That saves unlinking it and linking it again.
                Change::Released { id } => {
                    self.forget_weight(id);
                    self.freed.push(id);
                }
            }
        }

        self.applied = end;
        end == self.batch.changes.len()
    }

    fn fire_timers<K: Key, V: Value>(
        &mut self,
        edit: &mut Edit<'_, K, V>,
        reloads: &mut Vec<Reservation<K, V>>,
        steps: &mut usize,
    ) -> bool {
        for _ in 0..STEPS {
            if !self.wheel.has_reached_timers() {
                return true;
            }
            if let Some(id) = self.wheel.step() {
                match edit.on_timer(id, self.hashes[id], reloads) {
                    Some(due) => self.set_timer(id, due),
                    None => {
                        self.forget(id);
                        spend(steps);
                    }
                }
            }
        }
        false
    }

    fn evict<K: Key, V: Value>(
        &mut self,
        store: &Store<K, V>,
        edit: &mut Edit<'_, K, V>,
        steps: &mut usize,
    ) -> bool {
        let Some(eviction) = &mut self.eviction else {
            return true;
        };
        let (limit, cause) = store.journal.limit();
        if std::mem::replace(&mut self.limit, limit) != limit {
            eviction.set_maximum(limit);
        }
        store.sync_accesses(eviction);
        let residents = StoreResidents {
            store,
            hashes: &self.hashes,
        };
        let mut foreseen = 0;
        while eviction.is_over() {
            if !spend(steps) {
                return false;
            }
            if foreseen == 0 {
                foreseen = eviction.look_ahead(&residents);
            }
            if let Some(victim) = eviction.step(&residents) {
                foreseen -= 1;
                edit.evict(&victim, self.hashes[victim.id], cause);
            }
        }
        true
    }

    fn set_timer(&mut self, id: EntryId, due: Time) {
        match due.is_never() {
            true => self.wheel.cancel(id),
            false => self.wheel.set_by(id, due.nanos()),
        }
    }

    fn forget(&mut self, id: EntryId) {
        self.wheel.cancel(id);
        self.forget_weight(id);
    }

    fn forget_weight(&mut self, id: EntryId) {
        if let Some(eviction) = &mut self.eviction {
            eviction.remove(id);
        }
    }
}

fn spend(steps: &mut usize) -> bool {
    steps.checked_sub(1).map(|left| *steps = left).is_some()
}
