//! The background refreshes that have been abandoned, but that their tasks have yet to drop.
//!
//! Each still holds a key and a value. Its task may go unpolled for long, so they are counted, and no
//! more refreshes start while there are too many.

use std::sync::Arc;

use crate::store::{Flight, Store};

/// This many are allowed in any cache, and one more for each of its values.
const ALLOWED: usize = 256;

#[derive(Default)]
pub(super) struct Abandoned(Arc<()>);

impl Abandoned {
    /// Counts a flight that has just been abandoned, and wakes its task.
    pub(super) fn add<K, V>(&self, flight: &Flight<K, V>) {
        flight.tally.get_or_init(|| Arc::clone(&self.0));
        flight.node.wake();
    }

    /// Abandons every background refresh that has not begun.
    #[cold]
    pub(super) fn add_all<K, V>(&self, store: &Store<K, V>) {
        store.abandon_refreshes().iter().for_each(|it| self.add(it));
    }

    pub(super) fn count(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }

    pub(super) fn are_too_many<K, V>(&self, store: &Store<K, V>) -> bool {
        self.count() > ALLOWED + store.shared.budget.len()
    }
}
