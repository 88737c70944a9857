//! Records accesses, from any thread, for the eviction policy.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::policy::eviction::Eviction;

pub(crate) struct Accesses {
    bounded: bool,
}

impl Accesses {
    pub(crate) fn new(bounded: bool) -> Self {
        Self { bounded }
    }

    /// Records a hit on, or an overwrite of, a held key.
    #[inline]
    pub(crate) fn on_hit(&self, _hash: u64, usage: &AtomicU32) {
        if self.bounded && usage.load(Relaxed) == 0 {
            usage.store(1, Relaxed);
        }
    }

    /// Records the access that stores a new key, and returns the entry's first usage word.
    #[inline]
    pub(crate) fn on_insert(&self, _hash: u64) -> u32 {
        0
    }

    /// Hands the policy what was recorded, and publishes what later accesses need from it.
    pub(crate) fn sync(&self, _policy: &mut Eviction) {}
}
