//! Decides which entry leaves a full cache.

mod queues;

use self::queues::{Queues, Space};
use super::EntryId;

/// How many entries in a row may be spared before one is evicted regardless.
const PATIENCE: u32 = 64;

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
    maximum: u64,
    queues: Queues,
    spared: u32,
}

impl Eviction {
    pub(crate) fn new(maximum: u64) -> Self {
        Self {
            maximum,
            queues: Queues::default(),
            spared: 0,
        }
    }

    pub(crate) fn set_maximum(&mut self, maximum: u64) {
        self.maximum = maximum;
    }

    /// Adds an entry, or changes the weight of a known one. Weight 0 exempts it from eviction.
    pub(crate) fn write(&mut self, id: EntryId, _hash: u64, weight: u64) {
        match self.queues.space_of(id) {
            _ if weight == 0 => self.remove(id),
            Some(space) => self.queues.reweigh(space, id, weight),
            None => self.queues.push(Space::Main, id, weight),
        }
    }

    /// Forgets an entry, if it is known.
    pub(crate) fn remove(&mut self, id: EntryId) {
        self.queues.remove(id);
    }

    pub(crate) fn is_over(&self) -> bool {
        self.queues.weight(Space::Main) > u128::from(self.maximum)
    }

    /// Does a constant amount of work towards finding a victim.
    pub(crate) fn step(&mut self, residents: &dyn Residents) -> Option<Victim> {
        let id = self.queues.oldest(Space::Main)?;
        let mut used = false;
        residents.visit(id, &mut |usage| {
            used = usage != 0;
            0
        });
        if used && self.spared < PATIENCE {
            self.spared += 1;
            self.queues.move_to(Space::Main, id);
            return None;
        }
        self.spared = 0;
        self.queues.remove(id).map(|weight| Victim { id, weight })
    }

    /// Every weighted entry, in roughly the order of eviction.
    pub(crate) fn coldest_first(&self) -> impl DoubleEndedIterator<Item = EntryId> {
        self.queues.iter(Space::Main)
    }

    #[cfg(test)]
    pub(crate) fn check_invariants(&self) {
        self.queues.check_invariants();
    }
}
