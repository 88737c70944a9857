//! The work that spans the shards. Each kind keeps its place, and goes a bounded slice at a time, so
//! that its caller can drop what was removed and yield in between.

use std::sync::atomic::Ordering::SeqCst;

use super::Store;
use super::context::{Context, Debt};
use super::editor::Editor;
use super::shards::{Progress, hash_in_shard, shard_of};
use super::tables::Place;
use crate::bounds::{Key, Value};
use crate::callback::RemovalCause;
use crate::policy::Eviction;
use crate::time::Time;

/// The steps in a slice. Each costs a few cache misses, so a slice is well under a millisecond.
const SLICE: usize = 512;

/// A visit to every shard, to do all that was due there when the pass began: expiry, refresh ahead
/// of expiry, the reports that `invalidate_all` has left, and the shrinking of tables.
pub(crate) struct Pass {
    progress: Progress,
    began: Time,
    /// It sets the time of the next maintenance, as only the background task's may. Another pass could
    /// set a deadline that the task has just dealt with, and no later one would then wake the task.
    reschedules: bool,
}

impl Pass {
    pub(crate) fn new(began: Time) -> Self {
        Self {
            progress: Progress::default(),
            began,
            reschedules: false,
        }
    }

    /// A pass by the background task, which learns afresh when the next is due. A deadline is either
    /// in its shard when the pass gets there, or is scheduled by its writer after this.
    pub(crate) fn rescheduling<K, V>(store: &Store<K, V>, began: Time) -> Self {
        (store.shared.next_maintenance).store(Time::NEVER.nanos(), SeqCst);
        Self {
            reschedules: true,
            ..Self::new(began)
        }
    }

    /// Does a slice, and tells whether there is more.
    pub(crate) fn step<K: Key, V: Value>(
        &mut self,
        store: &Store<K, V>,
        cx: &mut Context<'_, K, V>,
    ) -> bool {
        let negative_bytes = store.shared.budget.negative_bytes(store.shards.count());
        cx.now = cx.now.max(self.began);
        for hash in self.progress.resume(store.walk()) {
            loop {
                let shard = store.shards.read(hash);
                let (due, is_sparse) =
                    (shard.entries.next_maintenance(), shard.entries.is_sparse());
                let has_work =
                    due <= self.began || shard.entries.tables.negatives.exceed(negative_bytes);
                drop(shard);
                if has_work || is_sparse {
                    if cx.steps >= SLICE {
                        return true;
                    }
                    store.write(cx, hash, |mut editor| {
                        let (entries, cx) = (&mut editor.shard.entries, &mut *editor.cx);
                        // A change that has taken a step ends by shrinking a sparse table.
                        cx.steps += 1;
                        entries.cleared.drain(cx, SLICE - cx.steps);
                        while cx.steps < SLICE && entries.expire_run(cx) {}
                        entries.trim_negatives(cx, SLICE);
                        // One run in any case, or a steady stream of expiries could hold back every reload.
                        while editor.reload_run() && editor.cx.steps < SLICE {}
                    });
                }
                if !has_work {
                    if self.reschedules {
                        store.shared.schedule(due);
                    }
                    break;
                }
            }
            self.progress.done += 1;
        }
        false
    }
}

/// Evicts from any shard, for a cache that is over its maximum.
pub(crate) struct Shedder {
    /// The hash of the write that the room is for. The newest entry of its shard is spared.
    newest: u64,
    /// How many more shards to ask for bulky newcomers alone.
    bulky_search: usize,
    /// The steps in the next slice. They double, since most writes need very little.
    steps: usize,
    pub(crate) freed: i128,
}

impl Shedder {
    /// How many entries a shard gives before the next is asked.
    const PER_SHARD: usize = 8;

    /// A write that owes much first has other bulky newcomers judged. Otherwise a scan of them could
    /// sit in the windows of all the shards, in place of the whole main space.
    pub(crate) fn for_write<K, V>(store: &Store<K, V>, debt: &Debt) -> Self {
        let count = store.shards.count();
        let is_bulky = debt.weight > store.shared.budget.share(count).bulky.into();
        Self {
            newest: debt.hash,
            bulky_search: if is_bulky { count } else { 0 },
            steps: Self::PER_SHARD,
            freed: 0,
        }
    }

    pub(crate) fn for_maintenance<K, V>(store: &Store<K, V>) -> Self {
        Self {
            // A mass eviction compares many entries for each that it removes.
            steps: SLICE / 4,
            newest: store.shared.budget.newest(),
            bulky_search: 0,
            freed: 0,
        }
    }

    /// Whether its slices have doubled to the full size. By then it has taken about that many steps.
    pub(crate) fn is_long(&self) -> bool {
        self.steps == SLICE
    }

    /// Does a slice, and tells whether there is more.
    pub(crate) fn step<K: Key, V: Value>(
        &mut self,
        store: &Store<K, V>,
        cx: &mut Context<'_, K, V>,
    ) -> bool {
        let (budget, count) = (&store.shared.budget, store.shards.count());
        // The shards asked in a row that gave nothing. For one round, only the larger ones must give.
        let mut refusals = 0;
        while budget.is_exceeded() && refusals < 2 * count {
            if cx.steps >= self.steps {
                self.steps = SLICE.min(2 * self.steps);
                return true;
            }
            let mut next = store.shared.shedding.lock();
            let index = *next % count;
            *next = index + 1;
            let keeps = if refusals < count {
                budget.share(count).len
            } else {
                0
            };
            let is_searching = self.bulky_search > 0;
            self.bulky_search = self.bulky_search.saturating_sub(1);
            let is_writers = index == shard_of(self.newest, count);
            let (end, freed) = (cx.steps + Self::PER_SHARD, self.freed);
            store.write(cx, hash_in_shard(index), |Editor { shard, cx, .. }| {
                let entries = &mut shard.entries;
                let must_give = |eviction: &mut Eviction| match is_searching {
                    // Only the writer's own shard spares its newest entry.
                    true => eviction.has_bulky_newcomer(!is_writers),
                    false => eviction.len() as u64 > keeps,
                };
                while cx.steps < end
                    && cx.room() < 0
                    && must_give(&mut entries.eviction)
                    && entries.shed(cx, is_writers)
                {}
                self.freed -= cx.delta.used;
            });
            refusals = if is_searching || self.freed > freed {
                0
            } else {
                refusals + 1
            };
        }
        if budget.is_behind() {
            budget.update_behind();
            cx.duties.adapt = true;
        }
        false
    }
}

/// A search for the entries whose weak key or value has died. One that a rebuild moves behind it
/// waits for the next.
#[derive(Default)]
pub(crate) struct Sweep {
    progress: Progress,
    bucket: usize,
}

impl Sweep {
    /// Does a slice, and tells whether there is more.
    pub(crate) fn step<K: Key, V: Value>(
        &mut self,
        store: &Store<K, V>,
        cx: &mut Context<'_, K, V>,
    ) -> bool {
        for hash in self.progress.resume(store.walk()) {
            let has_more = store.write(cx, hash, |Editor { shard, cx, .. }| {
                let entries = &mut shard.entries;
                let buckets = entries.tables.buckets();
                while self.bucket < buckets && cx.steps < 2 * SLICE {
                    for place in [Place::Value(self.bucket), Place::Negative(self.bucket)] {
                        if entries.tables.is_dead(place, &store.shared.weakness) {
                            entries.remove(cx, place, RemovalCause::Collected);
                        }
                    }
                    (self.bucket, cx.steps) = (self.bucket + 1, cx.steps + 1);
                }
                let has_more = self.bucket < buckets;
                // The table is about to shrink, which moves every entry.
                if !has_more || entries.is_sparse() {
                    self.bucket = 0;
                }
                has_more
            });
            if has_more {
                return true;
            }
            self.progress.done += 1;
        }
        false
    }
}
