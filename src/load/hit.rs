//! Reading one key from memory.

use std::borrow::Borrow;
use std::sync::Arc;

use super::Engine;
use crate::bounds::{Key, Value};
use crate::stats::StatsEvent;
use crate::store::{Dated, Quick};

impl<K: Key, V: Value> Engine<K, V> {
    /// Returns a key's live value, as an access. It counts a hit, but leaves a miss to the caller.
    #[inline]
    pub(crate) fn hit<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.attend();
        match self.store.read_quickly(hash, key) {
            Quick::Hit(value) => {
                self.store.stats.record(StatsEvent::Hit);
                Some(value)
            }
            Quick::Missing => None,
            Quick::Unsure => self.hit_exactly(hash, key).map(|found| found.value),
        }
    }

    /// Like [`hit`](Self::hit), for any value and with its dates.
    #[inline(never)]
    pub(crate) fn hit_exactly<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<Dated<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let found = self.read(hash, key)?;
        self.store.stats.record(StatsEvent::Hit);
        Some(found)
    }

    pub(super) fn read<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<Dated<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let now = self.store.timer.now();
        let read = self.store.read(hash, key, now)?;
        let mut found = read.found;
        if let Some((key, mark)) = &read.watched {
            let revised = self.revise_after_read(hash, (key, &found.value), *mark, now);
            found.dates.expires = revised.unwrap_or(found.dates.expires);
        }
        if read.needs_attention {
            // With nowhere to run a reload, it is left to a later read.
            let may_reload = !self.work.is_closed() && self.spawner.runtime().is_ok();
            if let Some(reload) = self.edit(|edit| edit.attend(hash, key, may_reload)) {
                self.reload_in_background(reload);
            }
        }
        Some(found)
    }
}
