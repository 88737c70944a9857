//! What a shard's tables hold, and how it is found in them.

use std::borrow::Borrow;
use std::sync::atomic::AtomicU32;

use hashbrown::HashTable;

use crate::clock::Time;
use crate::error::Error;
use crate::policy::EntryId;

/// Everything that a hit touches: 16 bytes beside the key and the value.
pub(super) struct Entry<K, T> {
    pub(super) key: K,
    pub(super) value: T,
    pub(super) slot: Slot,
}

pub(super) struct Slot {
    /// Until this time, a read has nothing to do but return the value.
    pub(super) calm_until: Time,
    pub(super) id: EntryId,
    /// Belongs to the eviction policy.
    pub(super) usage: AtomicU32,
}

/// The remembered end of a load that gave no value. It answers reads until `calm_until`.
pub(super) struct Note {
    /// `None` if the key was not found.
    pub(super) error: Option<Error>,
    pub(super) failures: u8,
    /// A failure is kept for longer than it answers, so that the next one can back off further.
    pub(super) discard_at: Time,
}

/// What a note weighs, with or without a weigher.
pub(super) const NOTE_WEIGHT: u64 = 1;

#[inline]
pub(super) fn has_key<K: Borrow<Q>, Q: Eq + ?Sized, T>(key: &Q) -> impl Fn(&Entry<K, T>) -> bool {
    move |entry| entry.key.borrow() == key
}

pub(super) fn has_id<K, T>(id: EntryId) -> impl Fn(&Entry<K, T>) -> bool {
    move |entry| entry.slot.id == id
}

pub(super) fn take<T>(table: &mut HashTable<T>, hash: u64, is: impl Fn(&T) -> bool) -> Option<T> {
    if table.is_empty() {
        return None;
    }
    Some(table.find_entry(hash, is).ok()?.remove().0)
}

/// Frees what a burst left behind in a table that is usually near empty.
pub(super) fn trim<T>(table: &mut HashTable<T>) {
    const SPARE: usize = 64;
    if table.is_empty() && table.capacity() > SPARE {
        *table = HashTable::new();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_entry_of_two_words_is_half_a_cache_line() {
        assert_eq!(size_of::<super::Entry<u64, u64>>(), 32);
    }
}
