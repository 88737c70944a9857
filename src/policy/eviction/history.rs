//! Remembers how recently evicted keys were used.
//!
//! A key is a fingerprint and a summary of its usage, 16 bits each. A bucket is one cache line of them, newest
//! first, and forgets its oldest to make room. About one look-up in 4,000 matches another key's
//! fingerprint, which costs no more than one undeserved admission.
//!
//! The table follows the number of resident entries by linear hashing. Adding or dropping the last
//! bucket changes the home of that bucket's keys only, so the table is never rehashed or cleared.

use super::usage::{Tick, Usage};
use crate::policy::chunks::Chunks;

const KEYS_PER_RESIDENT: usize = 4;
const SLOTS: usize = 16;

#[derive(Clone, Copy, Default)]
struct Slot {
    /// Zero in an empty slot.
    fingerprint: u16,
    summary: u16,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket([Slot; SLOTS]);

#[derive(Default)]
pub(super) struct History {
    buckets: Chunks<Bucket>,
    len: u32,
}

fn fingerprint(hash: u64) -> u16 {
    ((hash >> 32) as u16).max(1)
}

impl History {
    /// Returns what is remembered of a key, and forgets it.
    pub(super) fn take(&mut self, hash: u64, now: Tick) -> Option<Usage> {
        if self.len == 0 {
            return None;
        }
        let fingerprint = fingerprint(hash);
        let slots = self.slots(hash);
        let found = slots
            .iter()
            .position(|slot| slot.fingerprint == fingerprint)?;
        let usage = Usage::from_summary(slots[found].summary, now);
        slots.copy_within(found + 1.., found);
        slots[SLOTS - 1] = Slot::default();
        Some(usage)
    }

    /// Remembers a key evicted from a cache of `residents` entries.
    pub(super) fn record(&mut self, hash: u64, usage: Usage, residents: usize) {
        self.resize_towards(residents / (SLOTS / KEYS_PER_RESIDENT) + 1);
        let slots = self.slots(hash);
        slots.copy_within(..SLOTS - 1, 1);
        slots[0] = Slot {
            fingerprint: fingerprint(hash),
            summary: usage.summary(),
        };
    }

    /// Reads a key's bucket, only so that the processor will have it at hand.
    pub(super) fn touch(&self, hash: u64) {
        if self.len > 0 {
            std::hint::black_box(self.buckets[self.home(hash)].0[0].fingerprint);
        }
    }

    fn slots(&mut self, hash: u64) -> &mut [Slot; SLOTS] {
        let home = self.home(hash);
        &mut self.buckets[home].0
    }

    fn home(&self, hash: u64) -> u32 {
        let span = self.len.next_power_of_two();
        let index = hash as u32 & (span - 1);
        if index < self.len {
            index
        } else {
            index - span / 2
        }
    }

    /// Moves one bucket closer to `wanted`.
    fn resize_towards(&mut self, wanted: usize) {
        let len = self.len as usize;
        if len < wanted {
            // A fingerprint cannot tell which half of the split bucket its key belongs to, so both
            // halves keep them all. The strays are the first to be forgotten.
            let split = self
                .len
                .checked_ilog2()
                .map(|bit| self.buckets[self.len - (1 << bit)]);
            *self.buckets.get_or_grow(self.len) = split.unwrap_or_default();
            self.len += 1;
        } else if len > wanted + wanted.div_ceil(8) {
            // Dropping a bucket loses its keys. The slack keeps small swings from doing so.
            self.len -= 1;
            self.buckets.release_from(self.len);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hashes(seed: u64, count: usize) -> Vec<u64> {
        let mut rng = fastrand::Rng::with_seed(seed);
        (0..count).map(|_| rng.u64(..)).collect()
    }

    fn history_of(hashes: &[u64], residents: usize) -> History {
        let mut history = History::default();
        for &hash in hashes {
            history.record(hash, Usage::new(7), residents);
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
    fn growing_loses_no_key() {
        let hashes = hashes(1, 1_000);
        let mut history = history_of(&hashes, 10_000);
        assert!(hashes.iter().all(|&hash| history.take(hash, 9).is_some()));
    }

    #[test]
    fn few_strangers_are_recognised() {
        let mut history = history_of(&hashes(1, 10_000), 1_000);
        let strangers = hashes(2, 10_000).into_iter();
        assert!(strangers.filter_map(|hash| history.take(hash, 9)).count() < 10);
    }

    #[test]
    fn the_table_follows_the_number_of_residents() {
        let mut history = history_of(&hashes(1, 10_000), 10_000);
        assert!((40_000..41_000).contains(&(history.len as usize * SLOTS)));
        for hash in hashes(2, 10_000) {
            history.record(hash, Usage::new(7), 100);
        }
        assert!((400..500).contains(&(history.len as usize * SLOTS)));
        assert!(history.buckets.get(2_000).is_none());
    }
}
