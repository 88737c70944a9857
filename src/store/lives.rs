//! Where the lives of a shard's values are kept.
//!
//! Most entries are ordinary: they weigh 1 and live as long as the settings say. All their times
//! follow from the one in their slot, so they need no more memory. The others have a [`Life`] in
//! a table beside the values. This module hides the difference.

#[cfg(test)]
mod audit;

use std::borrow::Cow;
use std::sync::Arc;

use hashbrown::HashTable;

use super::entry::{Entry, Slot, take};
use super::life::{Dated, Dates, Life};
use super::timing::Timing;
use crate::clock::Time;
use crate::hasher::spread;
use crate::policy::EntryId;
use crate::weak::Weakness;

pub(super) struct Lives<K, V> {
    unusual: HashTable<(EntryId, Life)>,
    pub(super) timing: Arc<Timing>,
    pub(super) weakness: Weakness<K, V>,
}

fn hash_of(id: EntryId) -> u64 {
    spread(id.into())
}

impl<K, V> Lives<K, V> {
    pub(super) fn new(timing: Arc<Timing>, weakness: Weakness<K, V>) -> Self {
        Self {
            unusual: HashTable::new(),
            timing,
            weakness,
        }
    }

    #[inline]
    pub(super) fn get(&self, entry: &Entry<K, V>) -> Cow<'_, Life> {
        let id = entry.slot.id;
        let find = || self.unusual.find(hash_of(id), |(held, _)| *held == id);
        let Some((_, life)) = (!self.unusual.is_empty()).then(find).flatten() else {
            return Cow::Owned(self.derive(&entry.slot));
        };
        let mut life = Cow::Borrowed(life);
        if self.weakness.is_dead(&entry.key, &entry.value) {
            life.to_mut().collected = true;
        }
        life
    }

    /// Removes the life of an entry, which must then be dropped or given another.
    #[inline]
    pub(super) fn take(&mut self, entry: &Entry<K, V>) -> Life {
        let id = entry.slot.id;
        let Some((_, mut life)) = take(&mut self.unusual, hash_of(id), |(held, _)| *held == id)
        else {
            return self.derive(&entry.slot);
        };
        life.collected = self.weakness.is_dead(&entry.key, &entry.value);
        life
    }

    /// Gives a life to a slot that has none.
    #[inline]
    pub(super) fn put(&mut self, slot: &mut Slot, life: Life) {
        slot.calm_until = life.calm_until(&self.timing);
        if !life.is_ordinary(&self.timing) {
            self.unusual
                .insert_unique(hash_of(slot.id), (slot.id, life), |(id, _)| hash_of(*id));
        }
    }

    pub(super) fn release_memory(&mut self) {
        self.unusual.shrink_to_fit(|(id, _)| hash_of(*id));
    }

    #[inline]
    fn derive(&self, slot: &Slot) -> Life {
        Life::ordinary(slot.calm_until - self.timing.usual_calm(), &self.timing)
    }
}

impl<K, V: Clone> Lives<K, V> {
    /// A copy of an entry's value with the dates of its `life`, unless it has just died.
    pub(super) fn copy(&self, entry: &Entry<K, V>, life: &Life) -> Option<Dated<V>> {
        Some(Dated {
            value: self.weakness.copy(&entry.value)?,
            dates: life.dates(&self.timing),
        })
    }

    pub(super) fn copy_if_live(&self, entry: &Entry<K, V>, now: Time) -> Option<Dated<V>> {
        let life = self.get(entry);
        life.is_live(now).then(|| self.copy(entry, &life))?
    }

    pub(super) fn copy_if_stale(&self, entry: &Entry<K, V>, now: Time) -> Option<Dated<V>> {
        let life = self.get(entry);
        let Dated { value, dates } = life
            .is_stale(now, &self.timing)
            .then(|| self.copy(entry, &life))??;
        Some(Dated {
            value,
            dates: Dates {
                stale: true,
                ..dates
            },
        })
    }
}
