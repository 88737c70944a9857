//! Counts the copies of a key, value or callback that have not been dropped.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// Hands out [`Tracked`] objects and counts those alive, clones included.
#[derive(Default)]
pub(crate) struct Tracker(Arc<()>);

impl Tracker {
    pub(crate) fn track(&self, id: u64) -> Tracked {
        let _alive = self.0.clone();
        Tracked { id, _alive }
    }

    pub(crate) fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

/// Serves as a key or a value, compared by `id`. It is not `Debug`, which the cache must not need.
#[derive(Clone)]
pub(crate) struct Tracked {
    pub(crate) id: u64,
    _alive: Arc<()>,
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Tracked {}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}
