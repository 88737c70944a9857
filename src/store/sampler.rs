//! Feeds the cache's one [`Tuner`] with a sample of the accesses, from any thread.
//!
//! A sampled access is only written to a buffer, and a writer replays the buffer after unlocking its
//! shard. Nobody waits for the tuner: a sample that finds it busy, or the buffer full, is dropped.
//! So it takes at most one thread's time, and every race here costs only a little precision.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::budget::Budget;
use crate::policy::Tuner;

#[derive(Default)]
pub(super) struct Sampler {
    /// Keys whose hash is below this are sampled.
    threshold: AtomicU64,
    /// The index in [`STRATEGIES`](crate::policy::STRATEGIES) of the tuner's choice.
    strategy: AtomicUsize,
    /// The number of entries that the tuner models, or 0 if there is no tuner.
    entries: AtomicUsize,
    tuning: CachePadded<Mutex<Option<Box<Tuning>>>>,
}

struct Tuning {
    tuner: Tuner,
    /// It is never grown by a hit.
    samples: Vec<u64>,
}

impl Sampler {
    #[inline]
    pub(super) fn strategy(&self) -> usize {
        self.strategy.load(Relaxed)
    }

    /// Records an access, and tells whether it was sampled.
    #[inline]
    pub(super) fn record(&self, hash: u64) -> bool {
        let sampled = hash < self.threshold.load(Relaxed);
        if sampled {
            self.push(hash);
        }
        sampled
    }

    #[inline(never)]
    fn push(&self, hash: u64) {
        if let Some(Some(tuning)) = self.tuning.try_lock().as_deref_mut() {
            if tuning.samples.len() < tuning.samples.capacity() {
                tuning.samples.push(hash);
            }
        }
    }

    pub(super) fn replay(&self) {
        if let Some(Some(tuning)) = self.tuning.try_lock().as_deref_mut() {
            for hash in tuning.samples.drain(..) {
                if let Some(leader) = tuning.tuner.observe(hash) {
                    self.strategy.store(leader, Relaxed);
                }
            }
        }
    }

    /// Fits the sample to the cache's size. Tuning starts at half full, which is early enough to
    /// have chosen a strategy by the first eviction, and its memory is freed below a quarter.
    pub(super) fn adapt(&self, budget: &Budget) {
        let (used, limit) = (budget.used(), i128::from(budget.limit()));
        let modelled = self.entries.load(Relaxed);
        let entries = match budget.entries_when_full() {
            Some(entries) if used * 2 >= limit => entries,
            _ if used * 4 >= limit => modelled,
            _ => 0,
        };
        if entries.abs_diff(modelled) <= modelled / 16 {
            return;
        }
        let Some(mut tuning) = self.tuning.try_lock() else {
            return;
        };
        let size = Tuner::size_for(entries);
        // Miniatures never give memory back, so much smaller ones are made afresh.
        tuning.take_if(|_| size * 2 < Tuner::size_for(modelled));
        if size > 0 {
            let tuning = tuning.get_or_insert_with(|| {
                let tuner = Tuner::new(size, self.strategy());
                let samples = Vec::new();
                Box::new(Tuning { tuner, samples })
            });
            tuning.tuner.resize(size);
            // An entry is sampled once in a tick, and few ticks pass without a sampled insertion.
            (tuning.samples).reserve_exact((2 * size + 16).saturating_sub(tuning.samples.len()));
        }
        self.entries.store(entries, Relaxed);
        let threshold = u64::MAX / entries.max(1) as u64 * size as u64;
        self.threshold.store(threshold, Relaxed);
    }
}
