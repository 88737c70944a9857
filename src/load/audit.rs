//! Audits a whole engine, and counts what it has under way.

use super::Engine;
use crate::bounds::{Key, Value};

/// What an audit found, for a test to compare with what it knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Census {
    pub(crate) values: usize,
    pub(crate) notes: usize,
    /// Loads that have not been superseded.
    pub(crate) flights: usize,
    /// Changes that hold or await a key's turn.
    pub(crate) turn_users: usize,
    /// What a shutdown would wait for.
    pub(crate) running: usize,
    /// Loader calls that hold or await a place under the limit.
    pub(crate) tickets: usize,
    /// Maintenance has applied every write, has fired every due timer, and has nothing to evict.
    pub(crate) settled: bool,
}

impl Census {
    /// Panics if anything is left of a load or a write.
    #[track_caller]
    pub(crate) fn assert_idle(self) -> Self {
        let under_way = self.flights + self.turn_users + self.running + self.tickets;
        assert_eq!(under_way, 0, "audit: work is left over: {self:?}");
        self
    }

    /// Panics if maintenance has anything to do.
    #[track_caller]
    pub(crate) fn assert_settled(self) -> Self {
        assert!(self.settled, "audit: maintenance is behind: {self:?}");
        self
    }
}

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) fn audit(&self) -> Census {
        let inventory = self.store.audit();
        assert!(
            !inventory.ledger.oversleeping || self.work.is_closed(),
            "audit: the background task sleeps on writes that it has not seen"
        );
        assert_eq!(
            self.settings.lock().maximum().unwrap_or(u64::MAX),
            self.store.journal.maximum().unwrap_or(u64::MAX),
            "audit: the settings and the journal differ on the maximum"
        );
        let census = Census {
            values: inventory.values,
            notes: inventory.residents.len() - inventory.values,
            flights: inventory.flights,
            turn_users: inventory.turn_users,
            running: self.work.count(),
            tickets: self.limiter.as_ref().map_or(0, |limiter| limiter.audit()),
            settled: self.upkeep.audit(&inventory),
        };
        // A superseded load still runs, and one ticket may serve many flights.
        assert!(
            census.running >= census.flights.max(census.tickets) + census.turn_users,
            "audit: a shutdown would not wait for all that is under way: {census:?}"
        );
        census
    }
}
