//! Audits the limit on concurrent loads.

use std::sync::Arc;

use super::Limiter;

impl Limiter {
    /// Returns the number of tickets.
    pub(in crate::load) fn audit(self: &Arc<Self>) -> usize {
        // The engine has one reference, and each ticket another.
        let tickets = Arc::strong_count(self) - 1;
        let state = self.state.lock();
        let queued: usize = state.queues.iter().map(|queue| queue.len()).sum();
        assert_eq!(
            state.running + state.parked + queued,
            tickets,
            "audit: the limiter's counts differ from its tickets"
        );
        assert!(
            state.running <= self.max_running,
            "audit: the limiter has given out too many places"
        );
        assert!(
            queued == 0 || state.running == self.max_running,
            "audit: a load queues although a place is free"
        );
        tickets
    }
}
