//! The entry to the invariant checker, which exists only in tests.

use std::sync::Arc;

use super::limiter::Limiter;
use crate::Cache;
use crate::bounds::{Key, Value};
use crate::store::audit::{self, Holding};

/// What an audit found, for a test to compare with what it knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Census {
    pub(crate) shards: usize,
    pub(crate) values: usize,
    pub(crate) negatives: usize,
    /// Loads that have not been superseded.
    pub(crate) flights: usize,
    /// Changes that hold or await a key lock.
    pub(crate) lock_users: usize,
    /// What a shutdown would wait for.
    pub(crate) running: usize,
    /// Loader calls that hold or await a place under the limit.
    pub(crate) tickets: usize,
    /// Maintenance has nothing to do.
    pub(crate) settled: bool,
}

impl Census {
    /// Panics if anything is left of a load or a write.
    #[track_caller]
    pub(crate) fn assert_idle(self) -> Self {
        let under_way = self.flights + self.lock_users + self.running + self.tickets;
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

#[expect(private_bounds, reason = "its methods are private too")]
impl<K: Key, V: Value, S> Cache<K, V, S> {
    /// Panics unless the shards, the totals and the counts of work all agree.
    ///
    /// No thread may be inside a call to the cache, and the background task must not be between two
    /// slices. Loads and writes may be suspended. It changes nothing, and so hides nothing.
    pub(crate) fn audit(&self) -> Census {
        let (engine, shared) = (&self.engine, &self.engine.store.shared);
        let inventory = audit::audit(&engine.store, shared.timer.latest());
        assert!(
            !inventory.oversleeps || engine.work.is_closed(),
            "audit: the background task would sleep through work"
        );
        assert_eq!(
            engine.settings.get().maximum().unwrap_or(u64::MAX),
            shared.budget.maximum(),
            "audit: the settings and the store differ on the maximum"
        );
        assert_eq!(
            (engine.loads.blocking_limiter.as_ref()).map_or(0, count_tickets),
            0,
            "audit: a blocking load has returned, and kept its place"
        );
        let census = Census {
            shards: inventory.shards,
            values: inventory.values,
            negatives: inventory.negatives,
            flights: inventory.flights,
            lock_users: inventory.lock_users,
            running: engine.work.count(),
            tickets: engine.loads.limiter.as_ref().map_or(0, count_tickets),
            settled: !inventory.has_work,
        };
        // A superseded load still runs, and one ticket may serve many flights. A call whose flights
        // are all abandoned keeps its guards for as long as its ticket.
        assert!(
            census.running >= census.flights.max(census.tickets) + census.lock_users,
            "audit: a shutdown would not wait for all that is under way: {census:?}"
        );
        census
    }

    /// Tells what is kept for a key, even if no read could see it.
    pub(crate) fn holding(&self, key: &K) -> Holding {
        audit::holding(&self.engine.store, key)
    }
}

fn count_tickets(limiter: &Arc<Limiter>) -> usize {
    // The engine has one reference, and each ticket another.
    let tickets = Arc::strong_count(limiter) - 1;
    let state = limiter.state.lock();
    let queued: usize = state.queues.iter().map(|queue| queue.len()).sum();
    assert_eq!(
        state.running + state.parked + queued,
        tickets,
        "audit: the limiter's counts differ from its tickets"
    );
    assert!(
        state.running <= limiter.max_running,
        "audit: the limiter has given out too many places"
    );
    assert!(
        queued == 0 || state.running == limiter.max_running,
        "audit: a load queues although a place is free"
    );
    tickets
}
