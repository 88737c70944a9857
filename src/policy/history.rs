//! Remembers how recently evicted keys were used.
//!
//! A key is a fingerprint and a summary of its usage, 16 bits each. A bucket is one cache line of
//! them, newest first, and forgets its oldest to make room. About one look-up in 4,000 matches
//! another key's fingerprint, which costs no more than one undeserved admission.

use super::usage::{Tick, Usage};

const KEYS_PER_ENTRY: usize = 4;
const KEYS_PER_BUCKET: usize = 16;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket {
    /// Zero where there is no key.
    fingerprints: [u16; KEYS_PER_BUCKET],
    summaries: [u16; KEYS_PER_BUCKET],
}

/// It takes no memory until the first eviction.
#[derive(Default)]
pub(super) struct History(Box<[Bucket]>);

/// The low bits of a hash, since the high ones choose the bucket.
#[inline]
fn fingerprint(hash: u32) -> u16 {
    (hash as u16).max(1)
}

impl History {
    /// Returns what is remembered of a key, and forgets it.
    #[inline]
    pub(super) fn take(&mut self, hash: u32, now: Tick) -> Option<Usage> {
        let (bucket, wanted) = (self.bucket(hash)?, fingerprint(hash));
        // Most keys are not there, and with no early exit this is one vector comparison.
        if (bucket.fingerprints.iter()).fold(0, |any, held| any | u16::from(*held == wanted)) == 0 {
            return None;
        }
        let found = (bucket.fingerprints.iter()).position(|held| *held == wanted)?;
        let usage = Usage::from_summary(bucket.summaries[found], now);
        bucket.fingerprints.copy_within(found + 1.., found);
        bucket.summaries.copy_within(found + 1.., found);
        bucket.fingerprints[KEYS_PER_BUCKET - 1] = 0;
        Some(usage)
    }

    /// Remembers a key that was evicted from among so many entries.
    #[inline]
    pub(super) fn record(&mut self, hash: u32, usage: Usage, entries: usize) {
        let wanted = buckets_for(entries);
        if wanted > self.0.len() + self.0.len() / 4 {
            self.resize(wanted);
        }
        if let Some(bucket) = self.bucket(hash) {
            bucket.fingerprints.copy_within(..KEYS_PER_BUCKET - 1, 1);
            bucket.summaries.copy_within(..KEYS_PER_BUCKET - 1, 1);
            (bucket.fingerprints[0], bucket.summaries[0]) = (fingerprint(hash), usage.summary());
        }
    }

    /// Frees memory if there are far fewer entries than there were.
    pub(super) fn shrink_to(&mut self, entries: usize) {
        if buckets_for(entries) <= self.0.len() / 2 {
            self.resize(buckets_for(entries));
        }
    }

    /// Reads from a key's bucket.
    #[inline]
    pub(super) fn prefetch(&self, hash: u32) -> u16 {
        self.0
            .get(self.index(hash))
            .map_or(0, |it| it.fingerprints[0])
    }

    #[inline]
    fn bucket(&mut self, hash: u32) -> Option<&mut Bucket> {
        self.0.get_mut(self.index(hash))
    }

    #[inline]
    fn index(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.0.len() as u64) >> u32::BITS) as usize
    }

    /// Each bucket serves a range of hashes, and starts as a copy of the old one that served the
    /// middle of that range. The keys at the edges are lost.
    #[cold]
    fn resize(&mut self, buckets: usize) {
        let old =
            |index: usize| (2 * index + 1) as u64 * self.0.len() as u64 / (2 * buckets as u64);
        let copy = |index| self.0.get(old(index) as usize).copied().unwrap_or_default();
        self.0 = (0..buckets).map(copy).collect();
    }
}

#[inline]
fn buckets_for(entries: usize) -> usize {
    entries.div_ceil(KEYS_PER_BUCKET / KEYS_PER_ENTRY)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hashes(seed: u64, count: usize) -> Vec<u32> {
        let mut rng = fastrand::Rng::with_seed(seed);
        (0..count).map(|_| rng.u32(..)).collect()
    }

    fn history_of(hashes: &[u32], entries: usize) -> History {
        let mut history = History::default();
        for &hash in hashes {
            history.record(hash, Usage::new(7), entries);
        }
        history
    }

    #[test]
    fn a_key_is_returned_once() {
        let mut history = history_of(&[42], 1);
        assert_eq!(history.take(42, 9), Some(Usage::new(7)));
        assert_eq!(history.take(42, 9), None);
    }

    #[test]
    fn doubling_loses_no_key() {
        let hashes = hashes(1, 1_000);
        let mut history = history_of(&hashes, 10_000);
        history.record(0, Usage::new(7), 20_000);
        assert!(hashes.iter().all(|&hash| history.take(hash, 9).is_some()));
    }

    #[test]
    fn few_strangers_are_recognised() {
        let mut history = history_of(&hashes(1, 10_000), 1_000);
        let strangers = hashes(2, 10_000).into_iter();
        assert!(strangers.filter_map(|hash| history.take(hash, 9)).count() < 10);
    }

    #[test]
    fn its_size_follows_the_number_of_entries() {
        let mut history = history_of(&[1], 10_000);
        for (entries, keys) in [(6_000, 40_000), (100, 400), (0, 0)] {
            history.shrink_to(entries);
            assert_eq!(history.0.len() * KEYS_PER_BUCKET, keys);
        }
    }
}
