//! A shard: all that is known of some keys, under one lock.
//!
//! A key may have a **value**, live or expired, or else a **negative entry**. Beside either or
//! neither, it may have a **flight**, which is the load whose result it will store, and a **key
//! lock**, while a change that awaits is under way.
//!
//! *A write beats a load* by identity: it takes the flight away from its key, and a load stores its
//! result only if its key still has it. A refresh is a flight beside a value, and no more than that.

use std::sync::Arc;

use hashbrown::HashTable;

use super::drops::PendingDrops;
use super::entries::Entries;
use super::key_lock::KeyLocks;
use super::scan::Scans;
use super::timing::Timing;
use super::values::Values;

/// The order of fields is fixed, so that all that a hit needs is on the lock's cache line.
#[repr(C)]
pub(super) struct Shard<K, V> {
    pub(super) entries: Entries<K, V>,
    pub(super) key_locks: KeyLocks<K>,
    pub(super) scans: Scans<K>,
    pub(super) drops: PendingDrops,
}

impl<K, V> Shard<K, V> {
    /// It has room for so many values and negative entries.
    pub(super) fn new(timing: Arc<Timing>, values: usize, negatives: usize) -> Self {
        Self {
            entries: Entries::new(timing, values, negatives),
            key_locks: KeyLocks(HashTable::new()),
            scans: Scans::new(),
            drops: PendingDrops::default(),
        }
    }

    #[inline]
    pub(super) fn values(&self) -> &Values<K, V> {
        &self.entries.tables.values
    }
}
