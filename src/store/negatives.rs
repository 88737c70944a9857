//! A shard's negative entries: the remembered ends of loads that gave no value.
//!
//! Each counts 1 toward the maximum. That bounds nothing if the maximum is in bytes, and a weigher
//! cannot be asked without a value. So under a weigher their own size is estimated and bounded too.

use std::hash::{Hash, Hasher};

use super::table::{Entry, Table, UsageCell};
use crate::error::Error;
use crate::policy::{Tick, Usage};
use crate::time::Time;

/// It answers reads until its entry's `fresh_until`.
pub(super) struct Negative {
    /// `None` if the key was not found.
    pub(super) error: Option<Error>,
    pub(super) error_bytes: u32,
    pub(super) failures: u8,
    /// A failure is kept for longer than it answers, so that the next one can back off further.
    pub(super) discard_at: Time,
}

/// The header of each entry is its size in bytes, or 0 if that was not estimated.
pub(super) struct Negatives<K> {
    pub(super) table: Table<K, Negative, u32>,
    bytes: usize,
    hand: usize,
}

impl<K> Negatives<K> {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self {
            table: Table::with_capacity(capacity),
            bytes: 0,
            hand: 0,
        }
    }

    pub(super) fn entry(
        key: K,
        negative: Negative,
        fresh_until: Time,
        usage: Usage,
        weighed: bool,
    ) -> Entry<K, Negative, u32>
    where
        K: Hash,
    {
        let mut bytes = ByteCounter(0);
        if weighed {
            // A table has up to two buckets for each entry.
            bytes.0 = 2 * size_of::<Entry<K, Negative, u32>>();
            bytes.0 += negative.error_bytes as usize;
            key.hash(&mut bytes);
        }
        Entry {
            key,
            value: negative,
            fresh_until,
            usage: UsageCell::new(usage),
            header: bytes.0.try_into().unwrap_or(u32::MAX),
        }
    }

    /// Adds a key that is absent to a table that is not full, and returns its bucket.
    pub(super) fn insert(&mut self, hash: u64, entry: Entry<K, Negative, u32>) -> usize {
        let due = entry.value.discard_at;
        self.bytes += entry.header as usize;
        let bucket = self.table.insert(hash, entry);
        self.table.schedule(bucket, due);
        bucket
    }

    pub(super) fn remove(&mut self, bucket: usize) -> Entry<K, Negative, u32> {
        let entry = self.table.remove(bucket);
        self.bytes -= entry.header as usize;
        entry
    }

    /// One entry may always stay, however large.
    pub(super) fn exceed(&self, bytes: u64) -> bool {
        self.bytes as u64 > bytes && self.table.len() > 1
    }

    /// The least used of the next few entries, in an order that comes to each in turn.
    pub(super) fn coldest(&mut self, now: Tick, spared: impl Fn(usize) -> bool) -> Option<usize> {
        let table = &self.table;
        let advance = |_| {
            self.hand = (self.hand + 1) % table.buckets();
            self.hand
        };
        let buckets = (0..table.buckets()).map(advance);
        let entries = buckets.filter(|bucket| table.get(*bucket).is_some() && !spared(*bucket));
        (entries.take(4)).min_by_key(|bucket| table.at(*bucket).usage.get().heat(now))
    }
}

/// What a key feeds to a hasher is about what it owns on the heap.
struct ByteCounter(usize);

impl Hasher for ByteCounter {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = self.0.saturating_add(bytes.len());
    }

    fn finish(&self) -> u64 {
        self.0 as u64
    }
}
