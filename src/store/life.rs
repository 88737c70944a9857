//! The times and the weight of a value, and all that follows from them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::timing::{Lifetime, Terms, Timing};
use crate::clock::{Span, Time};
use crate::removal::RemovalCause;

#[derive(Clone)]
pub(super) struct Life {
    pub(super) weight: u64,
    pub(super) written: Time,
    /// When the value expires however often it is read.
    pub(super) ends: Time,
    /// `ends` was chosen for this value, and does not follow `expire_after_write`.
    pub(super) own_lifetime: bool,
    /// Its weak key or value has died.
    pub(super) collected: bool,
    idle: Idle,
    /// No automatic reload starts before this.
    pub(super) retry_at: Time,
    /// No reload ahead of expiry starts before this. Reads take no notice of it.
    pub(super) paused_until: Time,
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
        let (written, own_lifetime) = match terms.lifetime {
            Lifetime::Usual => (now, false),
            Lifetime::Shared { age, life } => (now - age, life != timing.after_write),
            _ => (now, true),
        };
        Self {
            weight: terms.weight,
            written,
            own_lifetime,
            ends: timing.end_of(terms.lifetime, now),
            ..Self::ordinary(now, timing)
        }
    }

    pub(super) fn ordinary(written: Time, timing: &Timing) -> Self {
        Self {
            weight: 1,
            written,
            ends: written + timing.after_write,
            idle: Idle::until(written + timing.after_access),
            retry_at: Time::EARLIEST,
            paused_until: Time::EARLIEST,
            own_lifetime: false,
            collected: false,
            failures: 0,
            read: false,
            generation: 0,
        }
    }

    pub(super) fn is_ordinary(&self, timing: &Timing) -> bool {
        !timing.attends_reads()
            && timing.lead.is_none()
            && !self.own_lifetime
            && self.idle.0.load(Relaxed) == Idle::encode(Time::NEVER)
            && self.weight == 1
            && self.failures == 0
            && self.retry_at == Time::EARLIEST
            && self.ends == self.written + timing.after_write
    }

    pub(super) fn is_live(&self, now: Time) -> bool {
        self.live_until(now, Time::EARLIEST)
    }

    /// Why the value is no longer readable, if it is not.
    pub(super) fn cause_of_death(&self, now: Time) -> Option<RemovalCause> {
        match self.collected {
            true => Some(RemovalCause::Collected),
            false => (!self.is_live(now)).then_some(RemovalCause::Expired),
        }
    }

    /// Moves the deadlines of a live value from one set of durations to another.
    pub(super) fn retime(&mut self, now: Time, old: &Timing, new: &Timing) {
        if !self.is_live(now) {
            return;
        }
        if !self.own_lifetime && old.after_write != new.after_write {
            // Drawing the jitter again could shorten a life that was meant to grow.
            let life = self.ends.since(self.written);
            self.ends = match life.scaled(old.after_write, new.after_write) {
                Some(life) => self.written + life,
                None => new.end_of(Lifetime::Usual, self.written),
            };
        }
        let idle = self.idle.time();
        let accessed = if idle.is_never() {
            now
        } else {
            idle - old.after_access
        };
        self.idle = Idle::until(accessed + new.after_access);
    }

    /// Like [`is_live`](Self::is_live), but counts as a read for `expire_after_access`.
    pub(super) fn renew(&self, now: Time, timing: &Timing) -> bool {
        self.live_until(now, now + timing.after_access)
    }

    fn live_until(&self, now: Time, idle_until: Time) -> bool {
        let mut live = false;
        let _ = self.idle.0.fetch_update(Relaxed, Relaxed, |idle| {
            live = !self.collected
                && idle < SEALED
                && now < self.ends
                && Idle::encode(now).min(SEALED - 2) < idle;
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
        let ahead = (self.ahead_at(timing)).max(self.retry_at.max(self.paused_until));
        // Reads may yet put off an idle expiry that now comes first.
        let ahead = if ahead < self.ends {
            ahead
        } else {
            Time::NEVER
        };
        ahead.min(self.discard_at(timing))
    }

    pub(super) fn dates(&self, timing: &Timing) -> Dates {
        Dates {
            written: self.written,
            expires: self.expires(),
            refresh_at: self.refresh_at(timing),
            stale: false,
        }
    }

    /// Expired, but still within its grace.
    pub(super) fn is_stale(&self, now: Time, timing: &Timing) -> bool {
        timing.grace > Span::ZERO
            && !self.collected
            && !self.is_live(now)
            && now < self.discard_at(timing)
    }

    pub(super) fn calm_until(&self, timing: &Timing) -> Time {
        if timing.attends_reads() || (timing.lead.is_some() && !self.read) {
            Time::EARLIEST
        } else {
            // The value may have gone idle under an `expire_after_access` that has since been lifted.
            self.expires().min(self.refresh_at(timing))
        }
    }
}
