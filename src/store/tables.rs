//! A shard's two tables, as the eviction policy sees them. A slot is a bucket of either.

use super::negatives::Negatives;
use super::table::UsageCell;
use super::values::Values;
use crate::policy::{Slot, Slots, Usage};
use crate::weak::Weakness;

/// A key has a value or a negative entry, never both.
#[repr(C)]
pub(super) struct Tables<K, V> {
    pub(super) values: Values<K, V>,
    pub(super) negatives: Negatives<K>,
}

/// Where an entry is.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Value(usize),
    Negative(usize),
}

impl Place {
    #[inline]
    pub(super) fn slot(self) -> Slot {
        match self {
            Self::Value(bucket) => 2 * bucket,
            Self::Negative(bucket) => 2 * bucket + 1,
        }
    }

    #[inline]
    pub(super) fn of(slot: Slot) -> Self {
        match slot % 2 {
            0 => Self::Value(slot / 2),
            _ => Self::Negative(slot / 2),
        }
    }
}

impl<K, V> Tables<K, V> {
    #[inline]
    pub(super) fn get(&self, place: Place) -> Option<(&K, &UsageCell)> {
        match place {
            Place::Value(at) => self.values.table.get(at).map(|it| (&it.key, &it.usage)),
            Place::Negative(at) => self.negatives.table.get(at).map(|it| (&it.key, &it.usage)),
        }
    }

    /// Whether there is an entry here, and its weak key or value has died.
    pub(super) fn is_dead(&self, place: Place, weakness: &Weakness<K, V>) -> bool {
        match place {
            Place::Value(at) => {
                (self.values.table.get(at)).is_some_and(|it| weakness.is_dead(&it.key, &it.value))
            }
            Place::Negative(_) => self
                .get(place)
                .is_some_and(|(key, _)| weakness.is_dead_key(key)),
        }
    }

    /// Neither table has more.
    pub(super) fn buckets(&self) -> usize {
        (self.values.table.buckets()).max(self.negatives.table.buckets())
    }

    pub(super) fn places(&self) -> impl Iterator<Item = Place> {
        let values = self.values.table.occupied().map(Place::Value);
        values.chain(self.negatives.table.occupied().map(Place::Negative))
    }
}

impl<K, V> Slots for Tables<K, V> {
    #[inline]
    fn usage(&self, slot: Slot) -> Option<Usage> {
        self.get(Place::of(slot)).map(|(_, usage)| usage.get())
    }

    #[inline]
    fn set_usage(&mut self, slot: Slot, usage: Usage) {
        if let Some((_, cell)) = self.get(Place::of(slot)) {
            cell.set(usage);
        }
    }

    #[inline]
    fn weight(&self, slot: Slot) -> u64 {
        match Place::of(slot) {
            Place::Value(bucket) => self.values.weight(bucket),
            Place::Negative(_) => 1,
        }
    }
}
