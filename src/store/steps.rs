//! The steps that every change is made of. Each is taken under its shard's lock.

use std::borrow::Borrow;
use std::mem;
use std::sync::atomic::AtomicU32;

use hashbrown::hash_table::Entry as Place;

use super::entry::{Entry, NOTE_WEIGHT, Note, Slot, has_key, take};
use super::life::Life;
use super::lives::Lives;
use super::shard::Shard;
use super::turn::Hold;
use super::{Dates, Edit, Flight, Terms};
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::removal::RemovalCause;

/// Whether storing a value over a live one is a use of its key. A reload is not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Write,
    Load,
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    /// Stores a value over whatever its key had, or reports at once one that cannot be kept.
    pub(super) fn put(
        &mut self,
        shard: &mut Shard<K, V>,
        hash: u64,
        pair: (K, V),
        terms: Terms,
        origin: Origin,
    ) -> Dates {
        let (store, (key, mut value)) = (self.store, pair);
        if let Some(weaken) = shard.lives.weakness.weaken {
            let weak = weaken(&value);
            self.drop_value_later(mem::replace(&mut value, weak));
        }
        let life = Life::begin(self.now, terms, &shard.lives.timing);
        let dates = life.dates(&shard.lives.timing);
        self.remove_note(shard, hash, &key);
        if !store.journal.admits(terms.weight) {
            self.remove_value(shard, hash, &key, RemovalCause::Replaced);
            self.report(key, value, store.journal.limit().1);
            return dates;
        }
        let id = match shard
            .values
            .entry(hash, has_key(&key), |entry| (store.hash)(&entry.key))
        {
            Place::Occupied(place) => {
                let entry = place.into_mut();
                let death = self.start_over(&mut shard.lives, entry, hash, life);
                if origin == Origin::Write || death.is_some() {
                    store.accesses.on_hit(hash, &entry.slot.usage);
                }
                let cause = death.unwrap_or(RemovalCause::Replaced);
                self.report(key, mem::replace(&mut entry.value, value), cause);
                entry.slot.id
            }
            Place::Vacant(place) => {
                let due = life.due(&shard.lives.timing);
                let Some(mut slot) = self.new_slot(hash, Some(life.weight), due) else {
                    self.report(key, value, RemovalCause::Size);
                    return dates;
                };
                shard.lives.put(&mut slot, life);
                place.insert(Entry { key, value, slot }).get().slot.id
            }
        };
        for (_, rewritten) in &mut shard.scans {
            rewritten.insert(id);
        }
        dates
    }

    /// Gives an entry the life of its next value, and tells why the last had died, if it had.
    fn start_over(
        &mut self,
        lives: &mut Lives<K, V>,
        entry: &mut Entry<K, V>,
        hash: u64,
        mut next: Life,
    ) -> Option<RemovalCause> {
        let (now, watched) = (self.now, lives.timing.watches_reads);
        self.change_life(lives, entry, hash, |life| {
            if watched {
                next.generation = life.generation.wrapping_add(1);
            }
            mem::replace(life, next).cause_of_death(now)
        })
    }

    /// Changes a value's life, and tells maintenance if it must know.
    ///
    /// A timer that fires too soon is set again, so a deadline that moves later needs no record.
    /// Under `refresh_ahead` a timer is not always set for when its entry is due, so all do.
    pub(super) fn change_life<R>(
        &mut self,
        lives: &mut Lives<K, V>,
        entry: &mut Entry<K, V>,
        hash: u64,
        change: impl FnOnce(&mut Life) -> R,
    ) -> R {
        let mut life = lives.take(entry);
        let slot = &mut entry.slot;
        let (weight, was_due) = (life.weight, life.due(&lives.timing));
        let result = change(&mut life);
        let due = life.due(&lives.timing);
        if life.weight != weight
            || (due < was_due && !due.is_never())
            || lives.timing.lead.is_some()
        {
            self.store
                .journal
                .rewrite(slot.id, hash, (weight, life.weight), due, &mut self.duties);
        }
        lives.put(slot, life);
        result
    }

    /// Has a value whose reload has come to nothing scheduled for another, under `refresh_ahead`.
    pub(super) fn reschedule(
        &mut self,
        shard: &mut Shard<K, V>,
        flight: &Flight<K, V>,
        earliest: Time,
    ) {
        if let Some(entry) = shard.values.find_mut(flight.hash, has_key(&flight.key)) {
            self.change_life(&mut shard.lives, entry, flight.hash, |life| {
                life.paused_until = life.paused_until.max(earliest)
            });
        }
    }

    /// Stores a note for a key that has neither a value nor a note.
    pub(super) fn put_note(
        &mut self,
        shard: &mut Shard<K, V>,
        hash: u64,
        key: K,
        note: Note,
        until: Time,
    ) {
        let store = self.store;
        let rehash = |entry: &Entry<K, Note>| (store.hash)(&entry.key);
        shard.notes.reserve(1, rehash);
        let admitted = store.journal.admits(NOTE_WEIGHT);
        match admitted
            .then(|| self.new_slot(hash, None, note.discard_at))
            .flatten()
        {
            Some(slot) => {
                let slot = Slot {
                    calm_until: until,
                    ..slot
                };
                shard.notes.insert_unique(
                    hash,
                    Entry {
                        key,
                        value: note,
                        slot,
                    },
                    rehash,
                );
            }
            None => self.drop_note_later(key, note),
        }
    }

    fn new_slot(&mut self, hash: u64, held: Option<u64>, due: Time) -> Option<Slot> {
        let id = self.store.journal.add(hash, held, due, &mut self.duties)?;
        let usage = AtomicU32::new(self.store.accesses.on_insert(hash));
        Some(Slot {
            calm_until: Time::EARLIEST,
            id,
            usage,
        })
    }

    /// Removes a key's value, and tells whether it was live.
    pub(super) fn remove_value<Q>(
        &mut self,
        shard: &mut Shard<K, V>,
        hash: u64,
        key: &Q,
        cause: RemovalCause,
    ) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        take(&mut shard.values, hash, has_key(key))
            .is_some_and(|entry| self.retire(&mut shard.lives, entry, cause))
    }

    /// Removes every value of a shard whose life passes the test.
    pub(super) fn remove_values_if(
        &mut self,
        shard: &mut Shard<K, V>,
        cause: RemovalCause,
        test: impl Fn(&Life) -> bool,
    ) {
        let removed = shard
            .values
            .extract_if(|entry| test(&shard.lives.get(entry)));
        for entry in removed.collect::<Vec<_>>() {
            self.retire(&mut shard.lives, entry, cause);
        }
    }

    /// Accounts for an entry that has left its table, and tells whether it was live.
    pub(super) fn retire(
        &mut self,
        lives: &mut Lives<K, V>,
        entry: Entry<K, V>,
        cause: RemovalCause,
    ) -> bool {
        let life = lives.take(&entry);
        let death = life.cause_of_death(self.now);
        self.store
            .journal
            .remove(entry.slot.id, Some(life.weight), &mut self.duties);
        self.report(entry.key, entry.value, death.unwrap_or(cause));
        death.is_none()
    }

    /// Removes a key's note, and returns the number of failures that it counted.
    pub(super) fn remove_note<Q>(&mut self, shard: &mut Shard<K, V>, hash: u64, key: &Q) -> u8
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        take(&mut shard.notes, hash, has_key(key)).map_or(0, |entry| self.retire_note(entry))
    }

    pub(super) fn retire_note(&mut self, entry: Entry<K, Note>) -> u8 {
        let failures = entry.value.failures;
        self.store
            .journal
            .remove(entry.slot.id, None, &mut self.duties);
        self.drop_note_later(entry.key, entry.value);
        failures
    }

    /// Makes a write beat whatever is under way for its key: a load, a bulk load or a turn.
    pub(super) fn supersede<Q>(&mut self, shard: &mut Shard<K, V>, hash: u64, key: &Q)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        shard.last_write = self.store.epoch();
        if let Some(turn) = shard.turn(hash, key) {
            turn.disturb(Hold::Overridden);
        }
        self.take_flight(shard, hash, key);
    }

    /// Takes a key's flight away, so that its result is not stored and nobody else joins it.
    pub(super) fn take_flight<Q>(&mut self, shard: &mut Shard<K, V>, hash: u64, key: &Q)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if let Some(flight) = take(&mut shard.flights, hash, |flight| {
            flight.key.borrow() == key
        }) {
            self.drop_flight_later(flight);
        }
    }
}
