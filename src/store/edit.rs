//! A change in progress, and the work that waits until its locks are gone.

use std::mem;
use std::sync::Arc;

use super::entry::Note;
use super::journal::{Backlog, Duties};
use super::{Flight, Store};
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::removal::{Notice, Removal, RemovalCause};
use crate::stats::StatsEvent;

/// One or more changes, made at one instant.
///
/// Each method takes and releases its shard's lock. Dropping the edit then wakes the background
/// tasks and drops what was removed, which runs user code: do it with no lock of any kind held.
pub(crate) struct Edit<'a, K, V> {
    pub(super) store: &'a Store<K, V>,
    pub(super) now: Time,
    pub(super) duties: Duties,
    leftovers: Vec<Leftover<K, V>>,
    posted: bool,
    /// The change being made has been through the writer.
    pub(super) written_through: bool,
}

/// Something that must not be dropped or reported under a lock.
#[expect(dead_code, reason = "the fields are held only to be dropped later")]
enum Leftover<K, V> {
    Pair(K, V),
    Value(V),
    Note(K, Note),
    Flight(Arc<Flight<K, V>>),
    Event(StatsEvent),
}

impl<K: Key, V: Value> Store<K, V> {
    #[inline]
    pub(crate) fn edit(&self) -> Edit<'_, K, V> {
        Edit {
            store: self,
            now: self.timer.now(),
            duties: Duties::default(),
            leftovers: Vec::new(),
            posted: false,
            written_through: false,
        }
    }
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    pub(crate) fn now(&self) -> Time {
        self.now
    }

    /// Brings the edit's time up to date after a wait for a lock. It runs no user code.
    pub(crate) fn catch_up_with_clock(&mut self) {
        self.now = self.now.max(self.store.timer.latest());
    }

    /// The worst that the backlog was after any of these changes.
    pub(crate) fn backlog(&self) -> Backlog {
        self.duties.backlog
    }

    /// Whether dropping this edit will drop or count anything.
    pub(crate) fn has_leftovers(&self) -> bool {
        !self.leftovers.is_empty()
    }

    pub(super) fn drop_flight_later(&mut self, flight: Arc<Flight<K, V>>) {
        self.leftovers.push(Leftover::Flight(flight));
    }

    pub(super) fn drop_later(&mut self, key: K, value: V) {
        if mem::needs_drop::<(K, V)>() {
            self.leftovers.push(Leftover::Pair(key, value));
        }
    }

    pub(super) fn drop_value_later(&mut self, value: V) {
        self.leftovers.push(Leftover::Value(value));
    }

    pub(super) fn drop_note_later(&mut self, key: K, note: Note) {
        self.leftovers.push(Leftover::Note(key, note));
    }

    /// Counts a value that has left, and hands it to the listener or drops it later.
    pub(super) fn report(&mut self, key: K, value: V, cause: RemovalCause) {
        if self.store.stats.is_enabled() {
            self.leftovers
                .push(Leftover::Event(StatsEvent::Removed { cause }));
        }
        match &self.store.outbox {
            Some(outbox) => {
                let written_through = self.written_through && !cause.is_automatic();
                outbox.post(Notice {
                    removal: Removal { key, value, cause },
                    written_through,
                });
                self.posted = true;
            }
            None => self.drop_later(key, value),
        }
    }
}

impl<K, V> Drop for Edit<'_, K, V> {
    fn drop(&mut self) {
        if let Some(task) = self.duties.wake.take() {
            task.wake();
        }
        for leftover in self.leftovers.drain(..) {
            match leftover {
                Leftover::Event(event) => self.store.stats.record(event),
                _ => {
                    _ = self
                        .store
                        .log
                        .contain("dropping a key or a value", || drop(leftover))
                }
            }
        }
        if let Some(outbox) = self.store.outbox.as_ref().filter(|_| self.posted) {
            outbox.announce();
        }
    }
}
