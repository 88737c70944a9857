//! Orders bulk loads against writes.
//!
//! A bulk load may return keys that nobody asked for. Those have no flight for a write to take away,
//! so they are stored only if no key with a similar hash has been written since the load began.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::shards::{MOST_SHARDS, hash_in_shard, shard_of};

/// So the keys of a class are always in one shard.
const CLASSES: usize = MOST_SHARDS;

/// The number of bulk loads begun so far.
#[derive(Clone, Copy)]
pub(crate) struct Epoch(u64);

pub(crate) struct Epochs {
    current: AtomicU64,
    /// For each class of hashes, the epoch of its last write.
    last_writes: [AtomicU64; CLASSES],
}

impl Epochs {
    pub(super) fn new() -> Self {
        Self {
            current: AtomicU64::new(0),
            last_writes: std::array::from_fn(|_| AtomicU64::new(0)),
        }
    }

    /// Returns an epoch that is later than every write so far, and no later than any to come.
    pub(crate) fn begin(&self) -> Epoch {
        Epoch(self.current.fetch_add(1, SeqCst) + 1)
    }

    /// Call it while the key's shard is locked.
    #[inline]
    pub(super) fn record_write(&self, hash: u64) {
        let (now, last) = (self.current.load(SeqCst), self.last_write(hash));
        if now > 0 && last.load(SeqCst) < now {
            last.fetch_max(now, SeqCst);
        }
    }

    /// Records a write of every key in the shard that this hash leads to, which is locked.
    pub(super) fn record_shard_write(&self, hash: u64, shards: usize) {
        (0..CLASSES / shards)
            .for_each(|step| self.record_write(hash + hash_in_shard(step * shards)));
    }

    pub(super) fn is_written_since(&self, hash: u64, epoch: Epoch) -> bool {
        self.last_write(hash).load(SeqCst) >= epoch.0
    }

    #[inline]
    fn last_write(&self, hash: u64) -> &AtomicU64 {
        &self.last_writes[shard_of(hash, CLASSES)]
    }
}
