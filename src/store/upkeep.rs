//! What maintenance asks of the store. It names entries by number and hash, and keeps no keys.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::entry::{has_id, take};
use super::loads::Reservation;
use super::{Edit, Store};
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::policy::EntryId;
use crate::policy::eviction::{Eviction, Victim};
use crate::removal::RemovalCause;

impl<K: Key, V: Value> Store<K, V> {
    /// An edit whose changes add nothing to the backlog.
    pub(crate) fn edit_for_maintenance(&self) -> Edit<'_, K, V> {
        let mut edit = self.edit();
        edit.duties.exempt = true;
        edit
    }

    pub(crate) fn sync_accesses(&self, eviction: &mut Eviction) {
        self.accesses.sync(eviction);
    }

    /// Updates an entry's usage word, and tells whether the entry is still there.
    pub(crate) fn visit(&self, id: EntryId, hash: u64, update: &mut dyn FnMut(u32) -> u32) -> bool {
        let shard = self.shard(hash).read();
        let usage: Option<&AtomicU32> = match shard.values.find(hash, has_id(id)) {
            Some(entry) => Some(&entry.slot.usage),
            None => shard
                .notes
                .find(hash, has_id(id))
                .map(|note| &note.slot.usage),
        };
        usage.is_some_and(|usage| {
            let before = usage.load(Relaxed);
            let after = update(before);
            if after != before {
                usage.store(after, Relaxed);
            }
            true
        })
    }
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    /// Removes a victim. One whose weight has changed since the policy last heard is spared; the
    /// journal holds that change, which puts it back in the policy.
    pub(crate) fn evict(&mut self, victim: &Victim, hash: u64, cause: RemovalCause) {
        let shard = &mut *self.store.shard(hash).write();
        if let Ok(place) = shard.values.find_entry(hash, has_id(victim.id)) {
            if shard.lives.get(place.get()).weight == victim.weight {
                self.retire(&mut shard.lives, place.remove().0, cause);
            }
        } else if let Some(note) = take(&mut shard.notes, hash, has_id(victim.id)) {
            self.retire_note(note);
        }
    }

    /// Handles an entry whose timer has fired. Returns when it is next due, or `None` if it has
    /// gone. A reload that must start ahead of expiry is added to `reloads`.
    pub(crate) fn on_timer(
        &mut self,
        id: EntryId,
        hash: u64,
        reloads: &mut Vec<Reservation<K, V>>,
    ) -> Option<Time> {
        let shard = &mut *self.store.shard(hash).write();
        let Ok(place) = shard.values.find_entry(hash, has_id(id)) else {
            let note = shard.notes.find_entry(hash, has_id(id)).ok()?;
            if self.now < note.get().value.discard_at {
                return Some(note.get().value.discard_at);
            }
            self.retire_note(note.remove().0);
            return None;
        };
        let (life, timing) = (shard.lives.get(place.get()), &shard.lives.timing);
        let (due, discard_at) = (life.due(timing), life.discard_at(timing));
        if self.now >= discard_at {
            self.retire(&mut shard.lives, place.remove().0, RemovalCause::Expired);
            return None;
        }
        if self.now < due {
            return Some(due);
        }
        // However the reload ends, it sets the timer again.
        let (entry, flights) = (place.get(), &mut shard.flights);
        let reserve = || {
            let idle = flights
                .find(hash, |flight| flight.key == entry.key)
                .is_none();
            idle.then(|| Reservation::reload(flights, &shard.lives, hash, entry))
        };
        if life.is_live(self.now) {
            reloads.extend(crate::panics::catch("clone", reserve).ok().flatten());
        }
        Some(discard_at)
    }
}
