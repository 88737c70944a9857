//! A hash table whose entries are known by their buckets, and the deadlines of those buckets.
//!
//! An entry stays in its bucket until the table is [rebuilt](Table::rebuild), which only its owner
//! does. hashbrown is never left to grow it: that would move the entries unannounced, and would
//! double a table that is merely full of tombstones.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use equivalent::Equivalent;
use hashbrown::HashTable;

use super::deadlines::Deadlines;
use crate::policy::Usage;
use crate::time::Time;

/// All that a hit touches.
pub(super) struct Entry<K, T, H = ()> {
    pub(super) key: K,
    pub(super) value: T,
    /// Until this time, a read has nothing to do but return the value.
    pub(super) fresh_until: Time,
    pub(super) usage: UsageCell,
    /// Four bytes that would otherwise be padding.
    pub(super) header: H,
}

/// Readers share a lock, so they may race to update this. That loses a hit at most.
pub(super) struct UsageCell(AtomicU32);

impl UsageCell {
    #[inline]
    pub(super) fn new(usage: Usage) -> Self {
        Self(AtomicU32::new(usage.word()))
    }

    #[inline]
    pub(super) fn get(&self) -> Usage {
        Usage::from_word(self.0.load(Relaxed))
    }

    #[inline]
    pub(super) fn set(&self, usage: Usage) {
        self.0.store(usage.word(), Relaxed);
    }
}

/// The order of fields is fixed for the sake of [`Shard`](super::Shard)'s first cache line.
#[repr(C)]
pub(super) struct Table<K, T, H = ()> {
    entries: HashTable<Entry<K, T, H>>,
    pub(super) deadlines: Deadlines,
    /// If its room was set aside in advance, the most entries that it has held. It does not shrink
    /// until it has lost half of them.
    peak: Option<u32>,
}

/// Where a rebuild put the entry of each old bucket.
pub(super) struct Moves(Vec<u32>);

impl Moves {
    const EMPTY: u32 = u32::MAX;

    #[inline]
    pub(super) fn get(&self, bucket: usize) -> Option<usize> {
        let to = *self.0.get(bucket)?;
        (to != Self::EMPTY).then_some(to as usize)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.0.len()).filter_map(|from| Some((from, self.get(from)?)))
    }
}

impl<K, T, H> Table<K, T, H> {
    /// If the memory is not to be had, the table grows on demand instead.
    pub(super) fn with_capacity(capacity: usize) -> Self {
        let mut entries = HashTable::new();
        let _ = entries.try_reserve(capacity, |_| 0);
        Self {
            entries,
            deadlines: Deadlines::default(),
            peak: (capacity > 0).then_some(0),
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(super) fn buckets(&self) -> usize {
        self.entries.num_buckets()
    }

    #[inline(always)]
    pub(super) fn find<Q>(&self, hash: u64, key: &Q) -> Option<&Entry<K, T, H>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.entries.find(hash, |entry| key.equivalent(&entry.key))
    }

    #[inline]
    pub(super) fn bucket_of<Q>(&self, hash: u64, key: &Q) -> Option<usize>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.entries.is_empty() {
            return None;
        }
        (self.entries).find_bucket_index(hash, |entry| key.equivalent(&entry.key))
    }

    #[inline]
    pub(super) fn get(&self, bucket: usize) -> Option<&Entry<K, T, H>> {
        self.entries.get_bucket(bucket)
    }

    /// The entry in a bucket that is known to be occupied.
    #[inline]
    pub(super) fn at(&self, bucket: usize) -> &Entry<K, T, H> {
        self.get(bucket).expect("the bucket is occupied")
    }

    #[inline]
    pub(super) fn at_mut(&mut self, bucket: usize) -> &mut Entry<K, T, H> {
        (self.entries.get_bucket_mut(bucket)).expect("the bucket is occupied")
    }

    pub(super) fn occupied(&self) -> impl Iterator<Item = usize> {
        self.entries.iter_buckets()
    }

    /// Whether it must be rebuilt before the next insertion.
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.entries.len() == self.entries.capacity()
    }

    /// Whether a rebuild would make it smaller, with room to spare. A table is full at 14/16 of its
    /// buckets, so one that has just doubled or halved is neither full nor sparse.
    #[inline]
    pub(super) fn is_sparse(&self) -> bool {
        let is_used = |peak| 2 * self.len() + 8 <= peak as usize;
        self.len() * 16 <= self.buckets() * 5 && self.buckets() > 4 && self.peak.is_none_or(is_used)
    }

    /// Adds a key that is absent to a table that is not full, and returns its bucket.
    #[inline(always)]
    pub(super) fn insert(&mut self, hash: u64, entry: Entry<K, T, H>) -> usize {
        if let Some(peak) = &mut self.peak {
            *peak = (*peak).max(self.entries.len() as u32 + 1);
        }
        let rehash = |_: &_| unreachable!("the table has room");
        (self.entries.insert_unique(hash, entry, rehash)).bucket_index()
    }

    #[inline]
    pub(super) fn remove(&mut self, bucket: usize) -> Entry<K, T, H> {
        let place = self.entries.get_bucket_entry(bucket).ok();
        place.expect("the bucket is occupied").remove().0
    }

    /// Sees to it that a bucket is looked at by `due`.
    #[inline]
    pub(super) fn schedule(&mut self, bucket: usize, due: Time) {
        if !due.is_never() {
            self.deadlines.allocate(self.buckets());
            self.deadlines.lower(bucket, due);
        }
    }

    /// The room that was set aside in advance, unless that has been let go.
    pub(super) fn reserved(&self) -> usize {
        self.peak.map_or(0, |_| self.entries.capacity())
    }

    /// Lets it shrink although its room was set aside in advance.
    pub(super) fn unreserve(&mut self) {
        self.peak = None;
    }

    /// Moves the entries to a table with no tombstones, of the size that suits their number and
    /// `additional` more. If `hash` panics, nothing has changed.
    #[cold]
    pub(super) fn rebuild(
        &mut self,
        now: Time,
        additional: usize,
        hash: impl Fn(&K) -> u64,
    ) -> Moves {
        let mut hashes = Vec::with_capacity(self.len());
        hashes.extend((self.occupied()).map(|bucket| (bucket, hash(&self.at(bucket).key))));
        // Room for tombstones puts off the next rebuild, but is no reason to grow while entries are due.
        let room = if now < self.deadlines.earliest() {
            self.len() / 13
        } else {
            0
        };
        let entries = HashTable::with_capacity(self.len() + room + additional);
        let mut old = std::mem::replace(self, Self::with_capacity(0));
        self.entries = entries;
        let mut moves = vec![Moves::EMPTY; old.buckets()];
        for (from, hash) in hashes {
            moves[from] = self.insert(hash, old.remove(from)) as u32;
        }
        let moves = Moves(moves);
        old.deadlines.relocate(moves.iter(), self.buckets());
        self.deadlines = old.deadlines;
        moves
    }
}
