//! A small cache of bare hashes that runs the real algorithm with one fixed strategy.

use std::cell::Cell;

use hashbrown::HashTable;

use super::Residents;
use super::spaces::Spaces;
use super::strategy::Strategy;
use super::usage::Usage;
use crate::policy::EntryId;

struct Key {
    hash: u64,
    usage: Cell<u32>,
}

impl Residents for [Key] {
    fn hash(&self, id: EntryId) -> u64 {
        self[id as usize].hash
    }

    #[inline]
    fn visit(&self, id: EntryId, update: &mut dyn FnMut(u32) -> u32) -> bool {
        let usage = &self[id as usize].usage;
        usage.set(update(usage.get()));
        true
    }
}

pub(super) struct Miniature {
    spaces: Spaces,
    ids: HashTable<EntryId>,
    keys: Vec<Key>,
    free: Vec<EntryId>,
}

impl Miniature {
    pub(super) fn new(strategy: Strategy) -> Self {
        Self {
            spaces: Spaces::new(0, strategy),
            ids: HashTable::new(),
            keys: Vec::new(),
            free: Vec::new(),
        }
    }

    pub(super) fn resize(&mut self, size: usize) {
        self.spaces.set_maximum(size as u64);
    }

    /// Looks a key up and stores it on a miss. Returns whether it was a hit.
    pub(super) fn access(&mut self, hash: u64) -> bool {
        let now = self.spaces.now();
        let Some(&id) = self.ids.find(hash, |&id| self.keys.hash(id) == hash) else {
            self.insert(Key {
                hash,
                usage: Cell::new(Usage::new(now).word()),
            });
            return false;
        };
        let usage = &self.keys[id as usize].usage;
        usage.set(Usage::from_word(usage.get()).after_hit(now).word());
        true
    }

    fn insert(&mut self, key: Key) {
        let hash = key.hash;
        let id = self.free.pop().unwrap_or(self.keys.len() as EntryId);
        match self.keys.get_mut(id as usize) {
            Some(slot) => *slot = key,
            None => self.keys.push(key),
        }
        self.ids.insert_unique(hash, id, |&id| self.keys.hash(id));
        self.spaces.write(id, 1);

        while self.spaces.is_over() {
            if let Some(victim) = self.spaces.step(&self.keys[..]) {
                let hash = self.keys.hash(victim.id);
                if let Ok(entry) = self.ids.find_entry(hash, |&id| id == victim.id) {
                    entry.remove();
                }
                self.free.push(victim.id);
            }
        }
    }
}
