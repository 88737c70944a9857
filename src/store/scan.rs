//! Invalidation of a whole shard, or of the values in it that a predicate picks.
//!
//! A predicate is user code, so it runs on copies, between two edits. The shard meanwhile lists
//! the entries that are rewritten, and the second edit spares them: they were never tested.

use std::collections::HashSet;
use std::mem;

use super::entry::has_id;
use super::shard::Shard;
use super::turn::Hold;
use super::{Edit, Epoch};
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::policy::EntryId;
use crate::removal::RemovalCause;

/// Copies of one shard's live values. Each scan must be passed to [`Edit::finish_scan`].
pub(crate) struct Scan<K, V> {
    shard: usize,
    token: Epoch,
    copies: Vec<(EntryId, K, V)>,
    picked: Vec<usize>,
}

impl<K, V> Scan<K, V> {
    pub(crate) fn pick(&mut self, mut predicate: impl FnMut(&K, &V) -> bool) {
        let copies = self.copies.iter().enumerate();
        self.picked.extend(
            copies
                .filter(|(_, (_, k, v))| predicate(k, v))
                .map(|(index, _)| index),
        );
    }
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    /// Forgets all that a shard knows, and tells whether it had a live value.
    pub(crate) fn clear(&mut self, shard: usize) -> bool {
        let shard = &mut *self.store.shards[shard].0.write();
        let mut any_live = false;
        for entry in mem::take(&mut shard.values) {
            any_live |= self.retire(&mut shard.lives, entry, RemovalCause::Explicit);
        }
        shard.lives.release_memory();
        self.forget_untestable(shard, Hold::Overridden);
        any_live
    }

    /// Forgets whatever a predicate cannot test, and copies the rest.
    pub(crate) fn begin_scan(&mut self, index: usize) -> Scan<K, V> {
        let shard = &mut *self.store.shards[index].0.write();
        let now = self.now;
        self.remove_values_if(shard, RemovalCause::Expired, |life| !life.is_live(now));
        self.forget_untestable(shard, Hold::Doubted);
        let copies = shard.values.iter().filter_map(|e| {
            Some((
                e.slot.id,
                e.key.clone(),
                shard.lives.weakness.copy(&e.value)?,
            ))
        });
        let (copies, token) = (copies.collect(), self.store.begin_epoch());
        shard.scans.push((token, HashSet::new()));
        Scan {
            shard: index,
            token,
            copies,
            picked: Vec::new(),
        }
    }

    /// Invalidates the picked values that are still there, and returns how many.
    pub(crate) fn finish_scan(&mut self, scan: &Scan<K, V>) -> usize {
        let shard = &mut *self.store.shards[scan.shard].0.write();
        let Some(index) = shard
            .scans
            .iter()
            .position(|(token, _)| *token == scan.token)
        else {
            return 0;
        };
        let (_, rewritten) = shard.scans.swap_remove(index);
        let mut removed = 0;
        for (id, key, _) in scan.picked.iter().map(|index| &scan.copies[*index]) {
            let hash = (self.store.hash)(key);
            if !rewritten.contains(id) && shard.values.find(hash, has_id(*id)).is_some() {
                removed += usize::from(self.forget(shard, hash, key));
            }
        }
        removed
    }

    /// Supersedes every load, drops every note, and disturbs every turn.
    fn forget_untestable(&mut self, shard: &mut Shard<K, V>, hold: Hold) {
        shard.last_write = self.store.epoch();
        shard.turns.iter_mut().for_each(|turn| turn.disturb(hold));
        for entry in mem::take(&mut shard.notes) {
            self.retire_note(entry);
        }
        for flight in mem::take(&mut shard.flights) {
            self.reschedule(shard, &flight, Time::EARLIEST);
            self.drop_flight_later(flight);
        }
    }
}
