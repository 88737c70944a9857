//! The entries of a cache, in shards. Nothing here awaits, spawns or runs a callback.
//!
//! A [`Shard`] owns its keys' entries, their eviction order and their deadlines, under one lock.
//! The little that is common to all shards is [`Shared`].
//!
//! A shard is read through a [`Reader`], and changed through an [`Editor`] with a [`Context`]. Whatever
//! would run user code, even a `Drop`, is left in that context for the engine to do after unlocking.
//! Only the `Hash`, `Eq` and `Clone` of keys and values run under a lock. A thread holds one shard's
//! lock at a time, unless it is changing their number. The order of locks is: `shedding` or the
//! shards' `walks`, then a shard, then the removal queue or the engine's settings.

#[cfg(test)]
pub(crate) mod audit;
mod budget;
mod cleared;
mod context;
mod deadlines;
mod demand;
mod drops;
mod editor;
mod entries;
mod epochs;
mod flight;
mod key_lock;
mod load_end;
mod lock;
mod maintenance;
mod metadata;
mod negatives;
mod reader;
mod redistribute;
mod removal_queue;
mod sampler;
mod scan;
mod shard;
mod shards;
mod table;
mod tables;
#[cfg(test)]
mod tests;
mod timing;
mod values;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use equivalent::Equivalent;
use parking_lot::Mutex;

use budget::Budget;
pub(crate) use context::{Context, Debt, Deferred};
pub(crate) use demand::Demand;
use drops::Signal;
pub(crate) use editor::{Counted, Editor, Locked, Miss, Tried};
pub(crate) use epochs::Epoch;
use epochs::Epochs;
pub(crate) use flight::{Flight, Outcome, Reason, Runner, Source};
pub(crate) use key_lock::KeyLock;
use key_lock::KeyLocks;
pub(crate) use load_end::LoadEnd;
pub(crate) use maintenance::{Pass, Shedder, Sweep};
pub(crate) use metadata::{Found, NewValue};
pub(crate) use reader::{Hit, Lookup, Reader};
use redistribute::redistribute;
pub(crate) use removal_queue::{Notification, RemovalQueue};
use sampler::Sampler;
use shard::Shard;
use shards::Shards;
pub(crate) use shards::Walk;
pub(crate) use timing::Lifetime;
use timing::Timing;

use crate::bounds::{Key, Value};
use crate::config::Settings;
use crate::time::{Time, Timer};
use crate::weak::Weakness;

/// `initial_capacity` is a hint, and a wild one must not exhaust memory.
const MAX_INITIAL_CAPACITY: u64 = 1 << 24;
/// A call that removes many entries deals with about this many itself, which is all those of a small
/// cache. It leaves the rest to maintenance.
const REMOVED_AT_ONCE: usize = 1024;

pub(crate) type KeyHasher<K> = Box<dyn Fn(&K) -> u64 + Send + Sync>;

pub(crate) struct Store<K, V> {
    shards: Shards<Shard<K, V>>,
    pub(crate) shared: Shared<K, V>,
}

/// What all the shards of a cache share. In a busy cache it is read far more than it is written.
pub(crate) struct Shared<K, V> {
    pub(crate) timer: Timer,
    pub(crate) hash: KeyHasher<K>,
    pub(crate) weakness: Weakness<K, V>,
    /// Whether there are statistics, or a sink for them.
    counts_events: bool,
    pub(crate) budget: Budget,
    sampler: Sampler,
    /// There is one if a listener or a writer is to hear of removals.
    pub(crate) removals: Option<Arc<RemovalQueue<K, V>>>,
    /// No shard has maintenance due before this time, unless a [`Pass`] is on its way to it.
    next_maintenance: AtomicU64,
    /// The next shard to ask for room. It is locked while one is asked, or two threads could each
    /// evict for the same excess.
    shedding: Mutex<usize>,
    pub(crate) epochs: Epochs,
}

/// What a store needs besides its settings.
pub(crate) struct Parts<K, V> {
    pub(crate) timer: Timer,
    pub(crate) hash: KeyHasher<K>,
    pub(crate) weakness: Weakness<K, V>,
    pub(crate) counts_events: bool,
    pub(crate) reports_removals: bool,
    /// `expire_after_read` is set.
    pub(crate) reports_reads: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Rank {
    Hottest,
    Coldest,
}

impl<K, V> Shared<K, V> {
    pub(crate) fn next_maintenance(&self) -> Time {
        Time::from_nanos(self.next_maintenance.load(SeqCst))
    }

    /// Asks for maintenance by `due`. If that is sooner than before, which this tells, the caller must
    /// wake the background task.
    pub(crate) fn schedule(&self, due: Time) -> bool {
        due < self.next_maintenance()
            && due.nanos() < self.next_maintenance.fetch_min(due.nanos(), SeqCst)
    }
}

impl<K, V> Store<K, V> {
    /// A context for changes that are made at `now`.
    #[inline]
    pub(crate) fn context(&self, now: Time) -> Context<'_, K, V> {
        Context::new(&self.shared, now)
    }

    /// Visits each shard in turn.
    pub(crate) fn walk(&self) -> Walk {
        self.shards.walk()
    }

    /// The durations in force.
    pub(crate) fn timing(&self) -> Arc<Timing> {
        Arc::clone(&self.shards.read(0).values().timing)
    }

    /// Abandons the background refreshes that have not begun. The caller must wake their tasks.
    pub(crate) fn abandon_refreshes(&self) -> Vec<Arc<Flight<K, V>>> {
        let abandon = |hash| (self.shards.write(hash).entries.flights).extract(Flight::abandon);
        match self.timing().refreshes() {
            true => self.walk().flat_map(abandon).collect(),
            false => Vec::new(),
        }
    }

    /// Changes the key locks of the shard that owns `hash`.
    pub(crate) fn key_locks<R>(&self, hash: u64, change: impl FnOnce(&mut KeyLocks<K>) -> R) -> R {
        change(&mut self.shards.write(hash).key_locks)
    }

    /// For each shard whose removed values some thread is still dropping, has a `signal` dropped once
    /// they have been.
    pub(crate) fn signal_after_drops(&self, mut signal: impl FnMut() -> Signal) {
        for hash in self.walk() {
            if self.shards.read(hash).drops.any() {
                self.shards.write(hash).drops.signal_when_done(signal());
            }
        }
    }

    /// Reports all that `invalidate_all` has left, before the cache is dropped.
    pub(crate) fn drain_cleared(&self, cx: &mut Context<'_, K, V>) {
        for hash in self.walk() {
            (self.shards.write(hash).entries.cleared).drain(cx, usize::MAX);
        }
    }
}

impl<K: Key, V: Value> Store<K, V> {
    pub(crate) fn new(settings: &Settings, parts: Parts<K, V>) -> Self {
        let budget = Budget::new(settings);
        // Until a weigher has weighed something, each entry is taken to weigh 1.
        let entries = budget.maximum().try_into().unwrap_or(usize::MAX);
        let count = shards::count_for(entries, budget.weighed);
        let most = match budget.maximum() {
            maximum if budget.weighed && maximum > 0 => MAX_INITIAL_CAPACITY,
            maximum => maximum.min(MAX_INITIAL_CAPACITY),
        };
        let capacity = most.min(settings.initial_capacity.unwrap_or(0) as u64) as usize;
        let timing = Arc::new(Timing::new(settings, parts.reports_reads));
        let shard = || Shard::new(Arc::clone(&timing), capacity.div_ceil(count), 0);
        let removals = || Arc::new(RemovalQueue::new(budget.weighed));
        Self {
            shards: Shards::new(count, shard),
            shared: Shared {
                timer: parts.timer,
                hash: parts.hash,
                weakness: parts.weakness,
                counts_events: parts.counts_events,
                removals: parts.reports_removals.then(removals),
                budget,
                sampler: Sampler::default(),
                next_maintenance: AtomicU64::new(Time::NEVER.nanos()),
                shedding: Mutex::new(0),
                epochs: Epochs::new(),
            },
        }
    }

    /// Locks the shard that owns `hash`, and reads it.
    #[inline(always)]
    pub(crate) fn read<R>(&self, hash: u64, look: impl FnOnce(Reader<'_, K, V>) -> R) -> R {
        let shard = self.shards.read(hash);
        look(Reader {
            entries: &shard.entries,
            shared: &self.shared,
            hash,
        })
    }

    /// Does [`Reader::get`]. It takes no closure, which might not be inlined.
    #[inline(always)]
    pub(crate) fn get<Q: Equivalent<K> + ?Sized>(&self, hash: u64, key: &Q) -> Lookup<V> {
        let (shard, shared) = (self.shards.read(hash), &self.shared);
        let entries = &shard.entries;
        Reader {
            entries,
            shared,
            hash,
        }
        .get(key)
    }

    /// Locks the shard that owns `hash`, and changes it.
    #[inline(always)]
    pub(crate) fn write<'a, R>(
        &self,
        cx: &mut Context<'a, K, V>,
        hash: u64,
        change: impl FnOnce(Editor<'_, 'a, K, V>) -> R,
    ) -> R {
        let shard = &mut *self.shards.write(hash);
        cx.shards = self.shards.count();
        let (steps, was_due) = (cx.steps, shard.entries.next_maintenance());
        let section = Section {
            shard,
            cx,
            hash,
            steps,
            was_due,
        };
        let result = change(Editor {
            shard: section.shard,
            cx: section.cx,
            hash,
        });
        if section.cx.steps > steps && section.shard.entries.is_sparse() {
            section.shard.entries.shrink(section.cx);
        }
        result
    }

    /// Returns the keys of up to `limit` live values, the most or the least used first.
    pub(crate) fn ranked(&self, rank: Rank, limit: usize, now: Time) -> Vec<K> {
        let mut best = BTreeMap::new();
        for hash in self.walk() {
            let worst = best.last_key_value().filter(|_| best.len() >= limit);
            let worst = worst.map(|(order, _)| *order);
            let place = |heat: u32, bucket| {
                let heat = match rank {
                    Rank::Hottest => !heat,
                    Rank::Coldest => heat,
                };
                Some((heat, hash, bucket)).filter(|it| worst.is_none_or(|worst| *it < worst))
            };
            best.extend(self.read(hash, |shard| shard.ranked(now, place)));
            while best.len() > limit {
                best.pop_last();
            }
        }
        best.into_values().collect()
    }

    /// Forgets every key, and tells whether any had a live value.
    pub(crate) fn clear(&self, cx: &mut Context<'_, K, V>) -> bool {
        cx.duties.adapt = true;
        let clear = |any_live, hash| any_live | self.write(cx, hash, |shard| shard.clear());
        self.walk().fold(false, clear)
    }

    /// Follows a lowering of the maximum. The values that alone outweigh it go first, or lighter ones
    /// would be evicted to make room that they cannot use.
    pub(crate) fn lower_maximum(&self, cx: &mut Context<'_, K, V>) {
        for hash in self.walk() {
            self.write(cx, hash, |Editor { shard, cx, .. }| {
                let entries = &mut shard.entries;
                entries.tables.values.table.unreserve();
                entries.schedule_overweight(cx);
                while cx.steps < REMOVED_AT_ONCE && entries.expire_run(cx) {}
            });
        }
    }

    /// Puts the shard that `hash` leads to under the durations that `settings` gives. They are read
    /// under its lock, so concurrent changes end with the latest.
    pub(crate) fn retime(
        &self,
        cx: &mut Context<'_, K, V>,
        hash: u64,
        settings: impl FnOnce() -> Settings,
    ) {
        self.write(cx, hash, |Editor { shard, cx, .. }| {
            let values = &mut shard.entries.tables.values;
            let timing = Timing::new(&settings(), values.timing.reports_reads);
            cx.catch_up_with_clock();
            values.retime(cx, Arc::new(timing));
        });
    }

    /// Replays the sampled accesses in the tuner, unless another thread is doing so.
    pub(crate) fn tune(&self) {
        self.shared.sampler.replay();
    }

    /// Fits the tuner's sample and the number of shards to the size of the cache.
    pub(crate) fn adapt(&self, cx: &mut Context<'_, K, V>) {
        let (budget, count) = (&self.shared.budget, self.shards.count());
        if !budget.bounded {
            return;
        }
        self.shared.sampler.adapt(budget);
        let when_full = budget.entries_when_full();
        let entries = budget.entries().max(when_full.unwrap_or(0));
        // There must be well under enough for this many, so that the number does not see-saw.
        let too_many = when_full.is_some()
            && shards::count_for(entries.saturating_mul(3) / 2, budget.weighed) < count;
        let wanted = shards::count_for(entries, budget.weighed);
        // New shards would not know the newest entry of a writer who is still making room for it.
        let is_writer_evicting = budget.is_exceeded() && !budget.is_behind();
        if (wanted > count || too_many) && !is_writer_evicting {
            let timing = self.timing();
            let empty = || Shard::new(Arc::clone(&timing), 0, 0);
            (self.shards).reshard(wanted, empty, |old| redistribute(cx, old, wanted));
        }
    }
}

/// One hold of a shard's write lock. When it ends, even by a panic in `Hash`, `Eq` or `Clone`, the
/// rest of the cache learns what the shard has done.
struct Section<'s, 'a, K, V> {
    shard: &'s mut Shard<K, V>,
    cx: &'s mut Context<'a, K, V>,
    hash: u64,
    /// These two are as they were at the start.
    steps: usize,
    was_due: Time,
}

impl<K, V> Drop for Section<'_, '_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        let (cx, due) = (&mut *self.cx, self.shard.entries.next_maintenance());
        let delta = std::mem::take(&mut cx.delta);
        cx.shared.budget.apply(&delta);
        if delta.used > 0 {
            let (hash, weight) = (self.hash, delta.used.min(-cx.room()));
            if weight > 0 {
                cx.duties.debt = Some(Debt { hash, weight });
            }
        }
        if due < self.was_due {
            cx.duties.wake_maintenance |= cx.shared.schedule(due);
        }
        if cx.steps > self.steps && !cx.deferred.is_empty() {
            cx.deferred.push(Deferred::Token(self.shard.drops.token()));
        }
    }
}
