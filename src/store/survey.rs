//! Walks over every value: to sweep the dead, to apply new settings, and to rank by use.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::entry::Entry;
use super::timing::Timing;
use super::{Edit, Store};
use crate::bounds::{Key, Value};
use crate::config::Settings;
use crate::removal::RemovalCause;

/// The buckets that one step of a sweep looks at.
const SWEEP_STEP: usize = 1024;

/// How far a sweep has come. An entry that a growing table moves behind it waits for the next.
#[derive(Default)]
pub(crate) struct Cursor {
    shard: usize,
    bucket: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Rank {
    Hottest,
    Coldest,
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    /// Removes the dead values and notes among the next few, and tells whether there are more.
    pub(crate) fn sweep(&mut self, cursor: &mut Cursor) -> bool {
        let mut budget = SWEEP_STEP;
        while let Some(lock) = self.store.shards.get(cursor.shard).filter(|_| budget > 0) {
            let shard = &mut *lock.0.write();
            let weakness = shard.lives.weakness;
            let buckets = shard.values.num_buckets().max(shard.notes.num_buckets());
            let end = buckets.min(cursor.bucket + budget);
            for bucket in cursor.bucket..end {
                let value = shard.values.get_bucket_entry(bucket).ok();
                if let Some(place) =
                    value.filter(|it| weakness.is_dead(&it.get().key, &it.get().value))
                {
                    self.retire(&mut shard.lives, place.remove().0, RemovalCause::Collected);
                }
                let note = shard.notes.get_bucket_entry(bucket).ok();
                if let Some(place) = note.filter(|it| weakness.is_dead_key(&it.get().key)) {
                    self.retire_note(place.remove().0);
                }
            }
            budget -= end.saturating_sub(cursor.bucket).max(1);
            *cursor = match end < buckets {
                true => Cursor {
                    shard: cursor.shard,
                    bucket: end,
                },
                false => Cursor {
                    shard: cursor.shard + 1,
                    bucket: 0,
                },
            };
        }
        cursor.shard < self.store.shards.len()
    }

    /// Evicts the values in one shard that each weigh more than `maximum`.
    pub(crate) fn shed_heavier_than(&mut self, shard: usize, maximum: u64) {
        let shard = &mut *self.store.shards[shard].0.write();
        self.remove_values_if(shard, RemovalCause::Size, |life| life.weight > maximum);
    }

    /// Puts one shard, and the live values in it, under the durations that `settings` now gives.
    ///
    /// The settings are read under the shard's lock, so concurrent changes end with the latest.
    pub(crate) fn retime(&mut self, shard: usize, settings: impl FnOnce() -> Settings) {
        let shard = &mut *self.store.shards[shard].0.write();
        // A reader may have seen a value expire while this edit waited for the lock.
        self.catch_up_with_clock();
        // `Hash` may panic, which it must not do while the lives are out of their table.
        let hash = |entry: &Entry<K, V>| (self.store.hash)(&entry.key);
        let hashes: Vec<_> = shard.values.iter().map(hash).collect();
        let old = Arc::clone(&shard.lives.timing);
        let new = Arc::new(Timing::new(&settings(), old.watches_reads));
        let lives: Vec<_> = shard
            .values
            .iter()
            .map(|entry| shard.lives.take(entry))
            .collect();
        shard.lives.timing = Arc::clone(&new);
        for ((entry, mut life), hash) in shard.values.iter_mut().zip(lives).zip(hashes) {
            let was_due = life.due(&old);
            life.retime(self.now, &old, &new);
            let (due, weights) = (life.due(&new), (life.weight, life.weight));
            shard.lives.put(&mut entry.slot, life);
            // Under `refresh_ahead` a timer may be set for later than its entry is due.
            if due < was_due || new.lead.is_some() {
                self.store
                    .journal
                    .rewrite(entry.slot.id, hash, weights, due, &mut self.duties);
            }
        }
    }
}

impl<K: Key, V: Value> Store<K, V> {
    /// Returns up to `limit` live entries, the most or the least used first.
    pub(crate) fn ranked(&self, rank: Rank, limit: usize) -> Vec<(K, V)> {
        let now = self.timer.now();
        // Only keys are copied while ranking: dropping a value under the lock could call the cache.
        let mut best = BTreeMap::new();
        for (index, lock) in self.shards.iter().enumerate() {
            let shard = lock.0.read();
            let live = shard
                .values
                .iter()
                .filter(|entry| shard.lives.get(entry).is_live(now));
            let worst = best
                .last_key_value()
                .filter(|_| best.len() >= limit)
                .map(|(at, _)| *at);
            let mut entrants = Vec::new();
            for entry in live {
                let heat = self.accesses.heat(entry.slot.usage.load(Relaxed));
                let order = match rank {
                    Rank::Hottest => !heat,
                    Rank::Coldest => heat,
                };
                let at = (order, index, entry.slot.id);
                if worst.is_none_or(|worst| at < worst) {
                    entrants.push((at, entry.key.clone()));
                }
            }
            drop(shard);
            best.extend(entrants);
            while best.len() > limit {
                best.pop_last();
            }
        }
        let with_value = |key| Some((self.peek((self.hash)(&key), &key, now)?.value, key));
        best.into_values()
            .filter_map(with_value)
            .map(|(value, key)| (key, value))
            .collect()
    }
}
