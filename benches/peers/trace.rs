//! Seeded key sequences, generated before any timing starts.

use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand_distr::{Distribution, Zipf};

use crate::contenders::Contender;
use crate::source::Source;
use crate::tasks::{BATCH, Job};

const ZIPF_EXPONENT: f64 = 0.99;

pub(crate) struct Batch<K> {
    pub(crate) keys: Vec<K>,
    /// The wrapping sum of the right values' digests: a check that costs one addition a call.
    checksum: u64,
}

/// The keys that one task asks for, over and over.
pub(crate) type Trace<K> = Arc<[Batch<K>]>;

/// For each task, `length` draws from the ids `0..keys`. All tasks agree on which are popular.
pub(crate) fn zipf<S: Source>(keys: u64, length: usize, tasks: usize) -> Vec<Trace<S::Key>> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(keys);
    // Caches are filled in id order. Unshuffled, the popular entries would be neighbours in memory.
    let mut id_by_rank: Vec<u64> = (0..keys).collect();
    id_by_rank.shuffle(&mut rng);
    let ranks = Zipf::new(keys as f64, ZIPF_EXPONENT).expect("at least one key");

    let mut next_batch = || {
        let keys: Vec<_> = (0..BATCH)
            .map(|_| S::key(id_by_rank[ranks.sample(&mut rng) as usize - 1]))
            .collect();
        let digests = keys.iter().map(|key| S::digest(&S::value(key)));
        let checksum = digests.fold(0, u64::wrapping_add);
        Batch { keys, checksum }
    };
    (0..tasks)
        .map(|_| (0..length / BATCH).map(|_| next_batch()).collect())
        .collect()
}

/// Reads a trace through a cache, and checks the answers.
pub(crate) struct Reader<S: Source, C> {
    cache: C,
    trace: Trace<S::Key>,
    position: usize,
}

impl<S: Source, C: Contender<S>> Reader<S, C> {
    pub(crate) fn for_each_trace(cache: &C, traces: &[Trace<S::Key>]) -> Vec<Self> {
        let reader = |trace: &Trace<S::Key>| Self {
            cache: cache.clone(),
            trace: trace.clone(),
            position: 0,
        };
        traces.iter().map(reader).collect()
    }
}

impl<S: Source, C: Contender<S>> Job for Reader<S, C> {
    async fn run_batch(&mut self) {
        let batch = &self.trace[self.position];
        self.position = (self.position + 1) % self.trace.len();
        let mut checksum = 0u64;
        for key in &batch.keys {
            checksum = checksum.wrapping_add(S::digest(&self.cache.get(key).await));
        }
        assert_eq!(checksum, batch.checksum, "{} gave a wrong value", C::PEER);
    }
}

/// A reader that writes every fourth key in place of reading it.
pub(crate) struct Overwriter<S: Source, C>(pub(crate) Reader<S, C>);

impl<S: Source, C: Contender<S>> Job for Overwriter<S, C> {
    async fn run_batch(&mut self) {
        let Reader {
            cache,
            trace,
            position,
        } = &mut self.0;
        let batch = &trace[*position];
        *position = (*position + 1) % trace.len();
        let mut checksum = 0u64;
        for (index, key) in batch.keys.iter().enumerate() {
            let value = if index % 4 == 0 {
                let value = S::value(key);
                cache.insert(key.clone(), value.clone()).await;
                value
            } else {
                cache.get(key).await
            };
            checksum = checksum.wrapping_add(S::digest(&value));
        }
        assert_eq!(checksum, batch.checksum, "{} gave a wrong value", C::PEER);
    }
}
