//! A small cache of bare hashes that runs the real algorithm with one fixed strategy.

use hashbrown::HashTable;

use super::eviction::{Capacity, Eviction, Slot, Slots};
use super::strategy::Strategy;
use super::usage::{Ticker, Usage};

pub(super) struct Miniature {
    strategy: Strategy,
    ticker: Ticker,
    eviction: Eviction,
    keys: Keys,
    /// Finds a key's slot by its hash.
    index: HashTable<u16>,
    free: Vec<u16>,
}

/// For each slot, a hash and its usage. A free slot keeps its last, which the policy has forgotten
/// and never asks for: only the oldest entry leaves the window, so its queue has no stale items.
struct Keys(Vec<(u64, Usage)>);

impl Slots for Keys {
    fn usage(&self, slot: Slot) -> Option<Usage> {
        Some(self.0[slot].1)
    }

    fn set_usage(&mut self, slot: Slot, usage: Usage) {
        self.0[slot].1 = usage;
    }

    fn weight(&self, _: Slot) -> u64 {
        1
    }
}

impl Miniature {
    pub(super) fn new(strategy: Strategy) -> Self {
        Self {
            strategy,
            ticker: Ticker::default(),
            eviction: Eviction::new(),
            keys: Keys(Vec::new()),
            index: HashTable::new(),
            free: Vec::new(),
        }
    }

    /// Looks a key up, and on a miss stores it among at most `size`. Returns whether it was a hit.
    pub(super) fn access(&mut self, hash: u64, size: usize) -> bool {
        let keys = &mut self.keys.0;
        let Some(&slot) = self.index.find(hash, |&slot| keys[slot as Slot].0 == hash) else {
            self.insert(hash, size);
            return false;
        };
        let (_, usage) = &mut keys[slot as Slot];
        *usage = usage.after_hit(self.ticker.now());
        true
    }

    fn insert(&mut self, hash: u64, size: usize) {
        let usage = Usage::new(self.ticker.now()).with_in_window(true);
        let (key, keys) = ((hash, usage), &mut self.keys.0);
        let slot = self.free.pop().unwrap_or(keys.len() as u16);
        match keys.get_mut(slot as Slot) {
            Some(free) => *free = key,
            None => keys.push(key),
        }
        (self.index).insert_unique(hash, slot, |&slot| keys[slot as Slot].0);
        (self.eviction).insert(&mut self.keys, slot as Slot, hash, 1);
        if self.ticker.count_insertion(self.index.len()) {
            self.eviction
                .configure(self.strategy, Capacity::of(size as u64));
        }

        for _ in size..self.index.len() {
            let (now, hash_of) = (self.ticker.now(), |keys: &Keys, slot: Slot| {
                Some(keys.0[slot].0)
            });
            let Some(slot) = self.eviction.select(&mut self.keys, now, hash_of) else {
                return;
            };
            let (hash, usage) = self.keys.0[slot];
            self.eviction.remove(slot, usage, 1);
            if let Ok(entry) = self.index.find_entry(hash, |&held| held as Slot == slot) {
                self.free.push(entry.remove().0);
            }
        }
    }
}
