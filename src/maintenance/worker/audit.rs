//! Audits the worker.

use super::Worker;
use crate::store::Inventory;

impl Worker {
    /// Tells whether maintenance has nothing left to do.
    pub(in crate::maintenance) fn audit(&self, inventory: &Inventory) -> bool {
        let released = self.unreleased.lock().is_empty();
        assert!(released, "audit: a pass never released what it removed");
        self.state.lock().audit(inventory)
    }
}
