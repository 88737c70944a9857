//! What one lock guards.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::sync::Arc;

use hashbrown::HashTable;

use super::entry::{Entry, Note, has_key, take, trim};
use super::lives::Lives;
use super::timing::Timing;
use super::turn::TurnState;
use super::{Epoch, Flight};
use crate::policy::EntryId;
use crate::weak::Weakness;

/// The order of fields is fixed so that `values` follows the lock word.
#[repr(C)]
pub(super) struct Shard<K, V> {
    pub(super) values: HashTable<Entry<K, V>>,
    pub(super) last_write: Epoch,
    pub(super) flights: HashTable<Arc<Flight<K, V>>>,
    pub(super) turns: HashTable<TurnState<K>>,
    pub(super) lives: Lives<K, V>,
    /// A key has a value or a note, never both.
    pub(super) notes: HashTable<Entry<K, Note>>,
    /// For each scan under way, the entries given a new value since it looked.
    pub(super) scans: Vec<(Epoch, HashSet<EntryId>)>,
}

impl<K, V> Shard<K, V> {
    pub(super) fn new(timing: Arc<Timing>, weakness: Weakness<K, V>) -> Self {
        Self {
            values: HashTable::new(),
            last_write: Epoch::default(),
            flights: HashTable::new(),
            turns: HashTable::new(),
            lives: Lives::new(timing, weakness),
            notes: HashTable::new(),
            scans: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn note<Q>(&self, hash: u64, key: &Q) -> Option<&Entry<K, Note>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if self.notes.is_empty() {
            return None;
        }
        self.notes.find(hash, has_key(key))
    }

    /// Takes a flight from its key, and tells whether the key still had it.
    pub(super) fn end_flight(&mut self, flight: &Arc<Flight<K, V>>) -> bool {
        let ended = take(&mut self.flights, flight.hash, |held| {
            Arc::ptr_eq(held, flight)
        });
        trim(&mut self.flights);
        ended.is_some()
    }

    pub(super) fn flight<Q>(&self, hash: u64, key: &Q) -> Option<&Arc<Flight<K, V>>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.flights.find(hash, |flight| flight.key.borrow() == key)
    }

    #[inline]
    pub(super) fn turn<Q>(&mut self, hash: u64, key: &Q) -> Option<&mut TurnState<K>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if self.turns.is_empty() {
            return None;
        }
        self.turns
            .find_mut(hash, |state| state.turn.key.borrow() == key)
    }
}
