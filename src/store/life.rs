//! The times and the weight of a value.
//!
//! Most entries are ordinary: they weigh 1 and live as long as the settings say. All their times
//! follow from the one in their slot, so they need no more memory. The others have a [`Life`] in
//! a table beside the values. [`Lives`] hides the difference.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::HashTable;

use super::shard::{Slot, take};
use super::timing::{Terms, Timing};
use crate::clock::{Span, Time};
use crate::hasher::spread;
use crate::policy::EntryId;

#[derive(Clone)]
pub(super) struct Life {
    pub(super) weight: u64,
    pub(super) written: Time,
    /// When the value expires however often it is read.
    pub(super) ends: Time,
    idle: Idle,
    /// No automatic reload starts before this.
    pub(super) retry_at: Time,
    pub(super) failures: u8,
    /// Whether it was read since it was written. Kept for `refresh_ahead` only.
    pub(super) read: bool,
    /// Tells apart values written to one entry at one instant. Kept if reads are watched.
    pub(super) generation: u32,
}

/// The times of a value, as a reader saw them.
#[derive(Clone, Copy)]
pub(crate) struct Dates {
    pub(crate) written: Time,
    pub(crate) expires: Time,
    pub(crate) refresh_at: Time,
    /// It was handed out although it had expired.
    pub(crate) stale: bool,
}

#[derive(Clone)]
pub(crate) struct Dated<V> {
    pub(crate) value: V,
    pub(crate) dates: Dates,
}

/// When the value expires unless it is read again, and whether anyone has seen it expired.
///
/// Readers share a lock, and each has its own idea of the time. One with an early reading could
/// renew a value that another has just found expired. So the finder seals it, in the same word.
struct Idle(AtomicU64);

const SEALED: u64 = Time::LATEST.nanos() + 1;

impl Idle {
    fn encode(time: Time) -> u64 {
        time.min(Time::LATEST).nanos()
    }

    fn until(time: Time) -> Self {
        Self(AtomicU64::new(Self::encode(time)))
    }

    fn time(&self) -> Time {
        match Time::from_nanos(self.0.load(Relaxed) & !SEALED) {
            Time::LATEST => Time::NEVER,
            time => time,
        }
    }
}

impl Clone for Idle {
    fn clone(&self) -> Self {
        Self(AtomicU64::new(self.0.load(Relaxed)))
    }
}

impl Life {
    pub(super) fn begin(now: Time, terms: Terms, timing: &Timing) -> Self {
        Self {
            weight: terms.weight,
            ends: timing.end_of(terms.lifetime, now),
            ..Self::ordinary(now, timing)
        }
    }

    fn ordinary(written: Time, timing: &Timing) -> Self {
        Self {
            weight: 1,
            written,
            ends: written + timing.after_write,
            idle: Idle::until(written + timing.after_access),
            retry_at: Time::EARLIEST,
            failures: 0,
            read: false,
            generation: 0,
        }
    }

    fn is_ordinary(&self, timing: &Timing) -> bool {
        !timing.attends_reads()
            && timing.lead.is_none()
            && self.weight == 1
            && self.failures == 0
            && self.ends == self.written + timing.after_write
    }

    pub(super) fn is_live(&self, now: Time) -> bool {
        self.live_until(now, Time::EARLIEST)
    }

    /// Like [`is_live`](Self::is_live), but counts as a read for `expire_after_access`.
    pub(super) fn renew(&self, now: Time, timing: &Timing) -> bool {
        self.live_until(now, now + timing.after_access)
    }

    fn live_until(&self, now: Time, idle_until: Time) -> bool {
        let mut live = false;
        let _ = self.idle.0.fetch_update(Relaxed, Relaxed, |idle| {
            live = idle < SEALED && now < self.ends && Idle::encode(now).min(SEALED - 2) < idle;
            let next = if live {
                idle.max(Idle::encode(idle_until))
            } else {
                idle | SEALED
            };
            (next != idle).then_some(next)
        });
        live
    }

    pub(super) fn expires(&self) -> Time {
        self.ends.min(self.idle.time())
    }

    pub(super) fn discard_at(&self, timing: &Timing) -> Time {
        self.expires() + timing.grace
    }

    pub(super) fn refresh_at(&self, timing: &Timing) -> Time {
        self.written + timing.refresh
    }

    /// Whether a read should start a reload, if none is running.
    pub(super) fn wants_refresh(&self, now: Time, timing: &Timing) -> bool {
        now >= self.refresh_at(timing).max(self.retry_at)
    }

    /// When the value enters the window of `refresh_ahead`, if it has been read.
    pub(super) fn ahead_at(&self, timing: &Timing) -> Time {
        let Some(lead) = timing.lead.filter(|_| self.read && !self.ends.is_never()) else {
            return Time::NEVER;
        };
        // A lead as long as this value's own life would reload it after every read.
        let life = self.ends.since(self.written);
        self.ends - if lead < life { lead } else { life.halved() }
    }

    /// When maintenance must next look at the entry.
    pub(super) fn due(&self, timing: &Timing) -> Time {
        let ahead = self.ahead_at(timing).max(self.retry_at);
        if ahead < self.expires() {
            ahead
        } else {
            self.discard_at(timing)
        }
    }

    pub(super) fn dates(&self, timing: &Timing) -> Dates {
        Dates {
            written: self.written,
            expires: self.expires(),
            refresh_at: self.refresh_at(timing),
            stale: false,
        }
    }

    /// A copy of `value`, if it has expired but is still within its grace.
    pub(super) fn as_stale<V: Clone>(
        &self,
        value: &V,
        now: Time,
        timing: &Timing,
    ) -> Option<Dated<V>> {
        let stale =
            timing.grace > Span::ZERO && !self.is_live(now) && now < self.discard_at(timing);
        stale.then(|| Dated {
            value: value.clone(),
            dates: Dates {
                stale,
                ..self.dates(timing)
            },
        })
    }

    fn calm_until(&self, timing: &Timing) -> Time {
        if timing.attends_reads() || (timing.lead.is_some() && !self.read) {
            Time::EARLIEST
        } else {
            self.ends.min(self.refresh_at(timing))
        }
    }
}

/// The lives of one shard's values.
pub(super) struct Lives {
    unusual: HashTable<(EntryId, Life)>,
    pub(super) timing: Arc<Timing>,
}

fn hash_of(id: EntryId) -> u64 {
    spread(id.into())
}

impl Lives {
    pub(super) fn new(timing: Arc<Timing>) -> Self {
        Self {
            unusual: HashTable::new(),
            timing,
        }
    }

    #[inline]
    pub(super) fn get(&self, slot: &Slot) -> Cow<'_, Life> {
        if !self.unusual.is_empty()
            && let Some((_, life)) = self
                .unusual
                .find(hash_of(slot.id), |(id, _)| *id == slot.id)
        {
            return Cow::Borrowed(life);
        }
        Cow::Owned(self.derive(slot))
    }

    /// Removes the life of a slot, which must then be dropped or given another.
    #[inline]
    pub(super) fn take(&mut self, slot: &Slot) -> Life {
        take(&mut self.unusual, hash_of(slot.id), |(id, _)| {
            *id == slot.id
        })
        .map_or_else(|| self.derive(slot), |(_, life)| life)
    }

    /// Gives a life to a slot that has none.
    #[inline]
    pub(super) fn put(&mut self, slot: &mut Slot, life: Life) {
        slot.calm_until = life.calm_until(&self.timing);
        if !life.is_ordinary(&self.timing) {
            self.unusual
                .insert_unique(hash_of(slot.id), (slot.id, life), |(id, _)| hash_of(*id));
        }
    }

    pub(super) fn release_memory(&mut self) {
        self.unusual.shrink_to_fit(|(id, _)| hash_of(*id));
    }

    #[inline]
    fn derive(&self, slot: &Slot) -> Life {
        Life::ordinary(slot.calm_until - self.timing.usual_calm(), &self.timing)
    }
}
