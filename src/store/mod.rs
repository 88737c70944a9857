//! The sharded map, and every change of a key's state.
//!
//! One lock covers all that is known of a key:
//!
//! - its **value**, live or expired;
//! - or a **note** that it was not found, or that its load failed;
//! - and, beside either or neither, its **flight**: the load whose result it will store,
//!   and its **turn**, while a change that awaits is under way.
//!
//! Order is decided by identity. A write takes the flight away from its key, and a load stores its
//! result only if its key still has it. A refresh is a flight beside a value, and no more than that.
//!
//! Reads are methods of [`Store`]. Changes are methods of an [`Edit`], which records them in the
//! [`Journal`] for maintenance and puts off whatever must not happen under a lock. Locks are taken
//! in the order shard, then journal or outbox. Of user code, only `Hash`, `Eq` and `Clone` run
//! under them.

mod access;
#[cfg(test)]
mod audit;
mod edit;
mod entry;
mod flight;
mod journal;
mod life;
mod lives;
mod loads;
mod reads;
mod scan;
mod shard;
mod sharing;
mod steps;
mod survey;
mod timing;
mod turn;
mod turns;
mod upkeep;
mod writes;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crossbeam_utils::CachePadded;
use parking_lot::RwLock;

use access::Accesses;
#[cfg(test)]
pub(crate) use audit::{Holding, Inventory};
pub(crate) use edit::Edit;
pub(crate) use flight::{Flight, Outcome};
pub(crate) use journal::{Backlog, Batch, Change, Journal};
pub(crate) use life::{Dated, Dates};
pub(crate) use loads::{Begun, Demand, Reservation};
pub(crate) use reads::{Quick, ReadMark};
use shard::Shard;
pub(crate) use survey::{Cursor, Rank};
use timing::Timing;
pub(crate) use timing::{Lifetime, Terms};
pub(crate) use turn::Turn;
pub(crate) use turns::Reach;
pub(crate) use writes::{Busy, When};

use crate::bounds::{Key, Value};
use crate::clock::Timer;
use crate::config::Settings;
use crate::log::Log;
use crate::removal::Outbox;
use crate::stats::Recorder;
use crate::weak::Weakness;

const MIN_SHARDS: u64 = 32;
const MAX_SHARDS: u64 = 256;
/// `initial_capacity` is a hint, and a wild one must not exhaust memory.
const MAX_INITIAL_CAPACITY: u64 = 1 << 24;

pub(crate) type KeyHasher<K> = Box<dyn Fn(&K) -> u64 + Send + Sync>;

pub(crate) struct Store<K, V> {
    shards: Box<[ShardLock<K, V>]>,
    accesses: Accesses,
    weak: bool,
    pub(crate) timer: Timer,
    pub(crate) stats: Recorder,
    pub(crate) log: Log,
    pub(crate) hash: KeyHasher<K>,
    pub(crate) outbox: Option<Arc<Outbox<K, V>>>,
    pub(crate) journal: Journal,
    /// Counts bulk loads, so that a shard can tell which of them began after its last write.
    epoch: CachePadded<AtomicU64>,
}

/// Aligned so that a hit finds the lock and the table of values on one cache line.
#[repr(align(64))]
struct ShardLock<K, V>(RwLock<Shard<K, V>>);

/// What a store needs besides its settings.
pub(crate) struct Parts<K, V> {
    pub(crate) weakness: Weakness<K, V>,
    pub(crate) timer: Timer,
    pub(crate) stats: Recorder,
    pub(crate) log: Log,
    pub(crate) hash: KeyHasher<K>,
    pub(crate) has_listener: bool,
    /// A callback must see every read, so none may take the quick path.
    pub(crate) watches_reads: bool,
}

/// A point in the order of bulk loads and writes.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u64);

impl<K: Key, V: Value> Store<K, V> {
    pub(crate) fn new(settings: &Settings, parts: Parts<K, V>) -> Self {
        let most_entries = match settings.maximum() {
            Some(0) => 0,
            _ => settings.maximum_size.unwrap_or(u64::MAX),
        };
        let count = (most_entries / 8)
            .clamp(MIN_SHARDS, MAX_SHARDS)
            .next_power_of_two();
        let hint = settings.initial_capacity.unwrap_or(0) as u64;
        let capacity = hint
            .min(most_entries)
            .min(MAX_INITIAL_CAPACITY)
            .div_ceil(count) as usize;
        let timing = Arc::new(Timing::new(settings, parts.watches_reads));
        let shard = |_| {
            let mut shard = Shard::<K, V>::new(Arc::clone(&timing), parts.weakness);
            // If the memory is not to be had, the table grows on demand instead.
            let _ = shard
                .values
                .try_reserve(capacity, |entry| (parts.hash)(&entry.key));
            ShardLock(RwLock::new(shard))
        };
        // Soft values need an order of eviction even without a maximum.
        let soft = settings.soft_values == Some(true);
        let maximum = settings.maximum().or(soft.then_some(u64::MAX));
        Self {
            weak: parts.weakness.is_some(),
            shards: (0..count).map(shard).collect(),
            accesses: Accesses::new(maximum.is_some()),
            timer: parts.timer,
            stats: parts.stats,
            log: parts.log,
            hash: parts.hash,
            outbox: parts.has_listener.then(|| Arc::new(Outbox::new())),
            journal: Journal::new(maximum),
            epoch: CachePadded::default(),
        }
    }

    /// Whether entries can die, and so must be swept.
    pub(crate) fn is_weak(&self) -> bool {
        self.weak
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.len()
    }

    /// Returns an epoch that is later than every write so far, and no later than any to come.
    pub(crate) fn begin_epoch(&self) -> Epoch {
        Epoch(self.epoch.fetch_add(1, SeqCst) + 1)
    }

    fn epoch(&self) -> Epoch {
        Epoch(self.epoch.load(SeqCst))
    }

    /// The tables take the lowest bits of a hash and the highest, so the shard takes the middle.
    #[inline]
    fn shard(&self, hash: u64) -> &RwLock<Shard<K, V>> {
        &self.shards[(hash >> 32) as usize & (self.shards.len() - 1)].0
    }
}

impl<K, V> Drop for Store<K, V> {
    fn drop(&mut self) {
        self.journal.nudge();
        if let Some(outbox) = &self.outbox {
            outbox.close();
        }
    }
}
