//! Audits the journal, and copies what maintenance has yet to take from it.

use super::{Change, Journal};
use crate::policy::EntryId;

pub(crate) struct Ledger {
    pub(crate) changes: Vec<Change>,
    pub(crate) free_ids: Vec<EntryId>,
    /// Every number below this has been given out at some time.
    pub(crate) next_id: EntryId,
    /// The backlog still counts a batch that maintenance has taken.
    pub(crate) counts_taken: bool,
    /// There are writes to apply, and nothing will wake the background task for them.
    pub(crate) oversleeping: bool,
    pub(crate) limit: u64,
}

impl Journal {
    /// Checks the totals against the number and the weight of the values in the map.
    pub(in crate::store) fn audit(&self, values: usize, weight: u128) -> Ledger {
        let state = self.state.lock();
        assert_eq!(
            (state.held.count, state.held.weight),
            (values, weight),
            "audit: the journal's totals differ from the map's"
        );
        let changes = state.open.changes.clone();
        let is_write = |change: &&Change| !matches!(change, Change::Released { .. });
        let writes = changes.iter().filter(is_write).count();
        assert_eq!(
            state.open.backlog.count, writes,
            "audit: the backlog differs from the writes in the journal"
        );
        Ledger {
            changes,
            free_ids: state.free_ids.clone(),
            next_id: state.next_id,
            counts_taken: state.taken.count > 0 || state.taken.weight > 0,
            oversleeping: state.sleeper.is_some() && (writes > 0 || state.nudged),
            limit: self.limit().0,
        }
    }
}
