//! Audits each shard, and lists what maintenance ought to know of it.

use std::collections::BTreeMap;
use std::ptr;
use std::sync::Arc;

use hashbrown::HashTable;

use super::Store;
use super::entry::{Entry, NOTE_WEIGHT, has_key};
use super::journal::audit::Ledger;
use super::shard::Shard;
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::policy::EntryId;

pub(crate) struct Inventory {
    pub(crate) now: Time,
    /// Values and notes.
    pub(crate) residents: BTreeMap<EntryId, Resident>,
    pub(crate) values: usize,
    pub(crate) flights: usize,
    pub(crate) turn_users: usize,
    pub(crate) ledger: Ledger,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Resident {
    pub(crate) hash: u64,
    pub(crate) weight: u64,
    /// Its timer must be set for this time or sooner.
    pub(crate) due: Time,
}

/// What is kept for one key. The value may have expired.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Holding {
    pub(crate) value: bool,
    pub(crate) note: bool,
    pub(crate) flight: bool,
}

impl<K: Key, V: Value> Store<K, V> {
    pub(crate) fn holding(&self, key: &K) -> Holding {
        let hash = (self.hash)(key);
        let shard = self.shard(hash).read();
        Holding {
            value: shard.values.find(hash, has_key(key)).is_some(),
            note: shard.notes.find(hash, has_key(key)).is_some(),
            flight: shard.flight(hash, key).is_some(),
        }
    }

    pub(crate) fn audit(&self) -> Inventory {
        let now = self.timer.latest();
        let (mut values, mut notes, mut flights, mut turn_users) = (Vec::new(), Vec::new(), 0, 0);
        for (index, lock) in self.shards.iter().enumerate() {
            let shard = lock.0.read();
            assert!(shard.scans.is_empty(), "audit: a scan was never finished");
            // Most are, and would take most of the time.
            if is_empty(&shard) {
                continue;
            }
            values.extend(self.audit_values(index, &shard, now));
            notes.extend(self.audit_notes(index, &shard));
            flights += self.audit_flights(index, &shard);
            turn_users += self.audit_turns(index, &shard);
        }
        let weight = values.iter().map(|(_, v)| u128::from(v.weight)).sum();
        let mut residents = BTreeMap::new();
        for &(id, resident) in values.iter().chain(&notes) {
            let other = residents.insert(id, resident);
            assert!(other.is_none(), "audit: two entries have the number {id}");
        }
        Inventory {
            now,
            residents,
            values: values.len(),
            flights,
            turn_users,
            ledger: self.journal.audit(values.len(), weight),
        }
    }

    fn audit_values(
        &self,
        index: usize,
        shard: &Shard<K, V>,
        now: Time,
    ) -> Vec<(EntryId, Resident)> {
        let (lives, timing) = (&shard.lives, &*shard.lives.timing);
        lives.audit(shard.values.iter().map(|entry| entry.slot.id).collect());
        let resident = |entry: &Entry<K, V>| {
            let (id, life) = (entry.slot.id, lives.get(entry));
            let hash = self.audit_place(index, &shard.values, entry, |entry| &entry.key);
            assert_eq!(
                entry.slot.calm_until,
                life.calm_until(timing),
                "audit: the slot of value {id} differs from its life"
            );
            // Asking the life whether it is live would seal it.
            let dead = life.collected || now >= life.expires();
            // No reload ahead of expiry can start, and the end of a flight sets the timer again.
            let due = match dead || shard.flight(hash, &entry.key).is_some() {
                true => life.discard_at(timing),
                false => life.due(timing),
            };
            let weight = life.weight;
            (id, Resident { hash, weight, due })
        };
        shard.values.iter().map(resident).collect()
    }

    fn audit_notes(&self, index: usize, shard: &Shard<K, V>) -> Vec<(EntryId, Resident)> {
        let mut residents = Vec::new();
        for note in &shard.notes {
            let (id, due, weight) = (note.slot.id, note.value.discard_at, NOTE_WEIGHT);
            let hash = self.audit_place(index, &shard.notes, note, |note| &note.key);
            assert!(
                shard.values.find(hash, has_key(&note.key)).is_none(),
                "audit: the key of note {id} has a value too"
            );
            assert!(
                note.slot.calm_until <= due,
                "audit: note {id} is to be discarded while it still answers"
            );
            residents.push((id, Resident { hash, weight, due }));
        }
        residents
    }

    fn audit_flights(&self, index: usize, shard: &Shard<K, V>) -> usize {
        for flight in &shard.flights {
            let hash = self.audit_place(index, &shard.flights, flight, |flight| &flight.key);
            assert_eq!(flight.hash, hash, "audit: a flight has the wrong hash");
            assert!(
                !flight.outcome.initialized(),
                "audit: a flight that has ended can still be joined"
            );
        }
        shard.flights.len()
    }

    fn audit_turns(&self, index: usize, shard: &Shard<K, V>) -> usize {
        let mut total = 0;
        for state in &shard.turns {
            let (turn, users) = (&state.turn, state.users);
            assert!(
                (1..Arc::strong_count(turn)).contains(&users),
                "audit: a turn has outlived its users, or counts one who has gone"
            );
            // The guard of whoever is at the head refers to the queue.
            assert!(
                !state.is_held() || Arc::strong_count(&turn.queue) > 1,
                "audit: a turn is held by nobody"
            );
            let hash = self.audit_place(index, &shard.turns, state, |state| &state.turn.key);
            assert_eq!(turn.hash, hash, "audit: a turn has the wrong hash");
            total += users;
        }
        total
    }

    /// Checks that looking up an item's key leads to that item and no other. Returns the hash.
    fn audit_place<T>(
        &self,
        index: usize,
        table: &HashTable<T>,
        item: &T,
        key: impl Fn(&T) -> &K,
    ) -> u64 {
        let hash = (self.hash)(key(item));
        assert!(
            ptr::eq(self.shard(hash), &self.shards[index].0),
            "audit: a key is in the wrong shard"
        );
        let found = table.find(hash, |held| key(held) == key(item));
        assert!(
            found.is_some_and(|found| ptr::eq(found, item)),
            "audit: a key cannot be found in its table, or is there twice"
        );
        hash
    }
}

fn is_empty<K, V>(shard: &Shard<K, V>) -> bool {
    let items = shard.values.len() + shard.notes.len() + shard.flights.len() + shard.turns.len();
    items == 0 && shard.lives.is_empty()
}
