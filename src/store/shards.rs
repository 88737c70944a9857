//! How many shards a cache has, and which of them owns a key.
//!
//! More shards let more writers work at once, but an eviction order needs a few hundred entries to
//! choose well. So the number follows the entries that the cache holds when full. That changes with
//! `set_maximum`, and with a weigher it is not known until the cache fills. The entries are then
//! moved to another *layout*. This is rare, and happens only while they are few: a large cache has
//! the most shards already.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::lock::{ReadGuard, ShardLock, WriteGuard};

const ENTRIES_PER_SHARD: usize = 256;
/// The readers of fewer shards would collide. They do better with one, whose lock is striped.
const FEWEST_PLAIN_SHARDS: usize = 8;
pub(super) const MOST_SHARDS: usize = 128;
/// A table takes the lowest bits of a hash and the highest, so the shard takes the middle.
const SHARD_BITS_FROM: u32 = 32;

pub(super) struct Shards<T> {
    /// The number of shards in use, a power of two. It changes only while all of those are locked.
    count: AtomicUsize,
    /// The layout that the cache was built with. Most never have another, and are spared a look-up.
    first: Box<[ShardLock<T>]>,
    /// The others, by the logarithm of their number of shards. One that is out of use stays, empty, since
    /// a thread may be about to lock a shard of it.
    later: [OnceLock<Box<[ShardLock<T>]>>; MOST_SHARDS.ilog2() as usize + 1],
    /// Each [`Walk`] has a clone, and the layout does not change while there are any.
    walks: Mutex<Arc<()>>,
}

/// Yields a hash for each shard, by which to lock it. No entry changes shards meanwhile.
pub(crate) struct Walk {
    shards: std::ops::Range<usize>,
    _pin: Arc<()>,
}

impl Iterator for Walk {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        self.shards.next().map(hash_in_shard)
    }
}

/// A walk that is made a slice at a time. Entries may change shards in between, and it then begins again.
#[derive(Default)]
pub(super) struct Progress {
    shards: usize,
    pub(super) done: usize,
}

impl Progress {
    /// What is left of a new walk.
    pub(super) fn resume(&mut self, mut walk: Walk) -> Walk {
        if self.shards != walk.shards.end {
            (self.shards, self.done) = (walk.shards.end, 0);
        }
        walk.shards.start = self.done;
        walk
    }
}

pub(super) fn hash_in_shard(index: usize) -> u64 {
    (index as u64) << SHARD_BITS_FROM
}

/// `count` is a power of two.
#[inline]
pub(super) fn shard_of(hash: u64, count: usize) -> usize {
    (hash >> SHARD_BITS_FROM) as usize & (count - 1)
}

/// The number of shards that suits so many entries. If they are `weighed`, a shard needs twice as
/// many, since a few heavy ones take much of its room.
pub(super) fn count_for(entries: usize, weighed: bool) -> usize {
    match entries / (ENTRIES_PER_SHARD << u8::from(weighed)) {
        ..FEWEST_PLAIN_SHARDS => 1,
        count => MOST_SHARDS.min(1 << count.ilog2()),
    }
}

impl<T> Shards<T> {
    pub(super) fn new(count: usize, make: impl FnMut() -> T) -> Self {
        Self {
            count: AtomicUsize::new(count),
            first: allocate(count, make),
            later: Default::default(),
            walks: Mutex::default(),
        }
    }

    /// A layout that is or has been in use.
    #[inline]
    fn layout(&self, count: usize) -> &[ShardLock<T>] {
        match self.first.len() == count {
            true => &self.first,
            false => (self.later[count.ilog2() as usize].get()).expect("it has been in use"),
        }
    }

    #[inline]
    pub(super) fn count(&self) -> usize {
        self.count.load(SeqCst)
    }

    #[inline(always)]
    pub(super) fn read(&self, hash: u64) -> ReadGuard<'_, T> {
        loop {
            let (count, lock) = self.lock_of(hash);
            let guard = lock.read();
            if self.count() == count {
                return guard;
            }
        }
    }

    #[inline(always)]
    pub(super) fn write(&self, hash: u64) -> WriteGuard<'_, T> {
        loop {
            let (count, lock) = self.lock_of(hash);
            let guard = lock.write();
            if self.count() == count {
                return guard;
            }
        }
    }

    /// The number of shards, and the one that owns `hash` for as long as there are that many.
    #[inline(always)]
    fn lock_of(&self, hash: u64) -> (usize, &ShardLock<T>) {
        let count = self.count();
        (count, &self.layout(count)[shard_of(hash, count)])
    }

    pub(super) fn walk(&self) -> Walk {
        let _pin = Arc::clone(&self.walks.lock());
        Walk {
            shards: 0..self.count(),
            _pin,
        }
    }

    /// Changes to `count` shards, unless a walk is under way. `redistribute` must move all that the
    /// old shards hold to new ones, or else change nothing and return `None`.
    #[cold]
    pub(super) fn reshard(
        &self,
        count: usize,
        empty: impl FnMut() -> T,
        redistribute: impl FnOnce(&mut [WriteGuard<'_, T>]) -> Option<Vec<T>>,
    ) {
        let walks = self.walks.try_lock();
        if walks.as_ref().is_none_or(|pin| Arc::strong_count(pin) > 1) || count == self.count() {
            return;
        }
        let layout = self.layout(self.count());
        let mut old: Vec<_> = layout.iter().map(ShardLock::write).collect();
        if let Some(new) = redistribute(&mut old) {
            if count != self.first.len() {
                self.later[count.ilog2() as usize].get_or_init(|| allocate(count, empty));
            }
            for (lock, shard) in self.layout(count).iter().zip(new) {
                *lock.write() = shard;
            }
            self.count.store(count, SeqCst);
        }
    }
}

fn allocate<T>(count: usize, mut make: impl FnMut() -> T) -> Box<[ShardLock<T>]> {
    (0..count)
        .map(|_| ShardLock::new(make(), count == 1))
        .collect()
}
