//! Decides which entry leaves a full cache.
//!
//! Hits never reach this module. They update a word in their own entry (`usage`), which the policy
//! reads when it considers that entry. `spaces` is the replacement algorithm, `history` its memory of
//! evicted keys, and `strategy` its settings. No setting suits every workload, so `tuner` runs them
//! side by side on a sample of the keys and the cache adopts the best.

mod history;
mod miniature;
mod queues;
mod spaces;
mod strategy;
#[cfg(test)]
mod tests;
mod tuner;
mod usage;

use self::spaces::Spaces;
use self::strategy::STRATEGIES;
use self::tuner::Tuner;
pub(crate) use self::usage::{Tick, Usage};
use super::EntryId;

/// The policy's view of the entries that the cache holds.
pub(crate) trait Residents {
    /// The well-mixed hash of the key of an entry that is in the policy.
    fn hash(&self, id: EntryId) -> u64;

    /// Replaces the entry's usage word with what `update` makes of it. Returns `false`, without
    /// calling `update`, if the entry has already left the cache.
    fn visit(&self, id: EntryId, update: &mut dyn FnMut(u32) -> u32) -> bool;
}

/// An entry that the policy has forgotten and the cache must now remove.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Victim {
    pub(crate) id: EntryId,
    pub(crate) weight: u64,
}

pub(crate) struct Eviction {
    spaces: Spaces,
    /// Absent until the cache is first half full.
    tuner: Option<Box<Tuner>>,
    sample_threshold: u64,
}

impl Eviction {
    pub(crate) fn new(maximum: u64) -> Self {
        Self {
            spaces: Spaces::new(maximum, STRATEGIES[0]),
            tuner: None,
            sample_threshold: 0,
        }
    }

    pub(crate) fn set_maximum(&mut self, maximum: u64) {
        self.spaces.set_maximum(maximum);
    }

    /// Adds an entry, or changes the weight of a known one. Weight 0 exempts it from eviction.
    pub(crate) fn write(&mut self, id: EntryId, weight: u64) {
        let before = self.now();
        self.spaces.write(id, weight);
        if self.now() != before {
            self.sample_threshold = self.scale_tuner();
        }
    }

    /// Returns the sample threshold. Sampling runs from half full upwards: early enough to have
    /// chosen a strategy by the first eviction, and free for a cache that is far from its maximum.
    fn scale_tuner(&mut self) -> u64 {
        let (weight, maximum) = (self.spaces.weight(), u128::from(self.spaces.maximum()));
        if maximum == 0 || weight * 2 < maximum {
            return 0;
        }
        // A hit does not know its entry's weight, so the miniatures count entries of mean weight.
        let entries_when_full = self.spaces.len() as u128 * maximum / weight;
        let tuner = self.tuner.get_or_insert_with(|| Box::new(Tuner::new()));
        tuner.scale_to(entries_when_full as usize)
    }

    /// Forgets an entry, if it is known.
    pub(crate) fn remove(&mut self, id: EntryId) {
        self.spaces.remove(id);
    }

    pub(crate) fn is_over(&self) -> bool {
        self.spaces.is_over()
    }

    /// Makes the next few evictions faster, and returns how many, which is at least one.
    pub(crate) fn look_ahead(&self, residents: &dyn Residents) -> usize {
        self.spaces.look_ahead(residents)
    }

    /// Does a constant amount of work towards finding a victim. While the cache is over its maximum,
    /// a victim comes within a fixed number of steps, whatever readers do meanwhile.
    pub(crate) fn step(&mut self, residents: &dyn Residents) -> Option<Victim> {
        self.spaces.step(residents)
    }

    #[cfg(test)]
    fn entries(&self) -> impl Iterator<Item = EntryId> {
        self.spaces.entries()
    }

    /// The time that accesses should be stamped with.
    pub(crate) fn now(&self) -> Tick {
        self.spaces.now()
    }

    /// Accesses to keys whose hash is below this should be passed to [`Self::observe`].
    pub(crate) fn sample_threshold(&self) -> u64 {
        self.sample_threshold
    }

    /// Learns from a sampled access, hit or miss.
    pub(crate) fn observe(&mut self, hash: u64) {
        if let Some(strategy) = self.tuner.as_mut().and_then(|tuner| tuner.observe(hash)) {
            self.spaces.set_strategy(strategy);
        }
    }

    #[cfg(test)]
    pub(crate) fn check_invariants(&self) {
        self.spaces.check_invariants();
    }

    /// Checks the queues, and returns each entry with its weight.
    #[cfg(test)]
    pub(crate) fn audit(&self) -> impl Iterator<Item = (EntryId, u64)> {
        self.check_invariants();
        self.entries().map(|id| (id, self.spaces.weight_of(id)))
    }
}
