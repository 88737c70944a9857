//! What is known of a value besides the value itself, and the deadlines that follow from that.

use super::timing::{Lifetime, Timing};
use crate::time::{Span, Time};

/// A value on its way in, with what the user's callbacks have said of it.
#[derive(Clone)]
pub(crate) struct NewValue<V> {
    pub(crate) value: V,
    pub(crate) weight: u64,
    pub(crate) lifetime: Lifetime,
}

/// A value on its way out to a reader.
#[derive(Clone)]
pub(crate) struct Found<V> {
    pub(crate) value: V,
    pub(crate) written: Time,
    pub(crate) expires: Time,
    pub(crate) refresh_at: Time,
    /// It is handed out although it has expired.
    pub(crate) stale: bool,
}

impl Found<()> {
    pub(crate) fn with<V>(self, value: V) -> Found<V> {
        Found {
            value,
            written: self.written,
            expires: self.expires,
            refresh_at: self.refresh_at,
            stale: self.stale,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Metadata {
    pub(super) weight: u64,
    pub(super) timestamps: Timestamps,
    pub(super) backoff: Backoff,
    /// Its end was chosen for this value, and does not follow `expire_after_write`.
    pub(super) own_lifetime: bool,
    /// `refresh_ahead` is set, and nobody has read the value since it was written.
    pub(super) unread: bool,
    /// How much of the greatest jitter its `refresh_after_write` gets, from 0 to 255.
    pub(super) refresh_jitter: u8,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Timestamps {
    pub(super) written: Time,
    /// When the value expires however often it is read.
    pub(super) ends: Time,
    /// When it expires unless it is read again.
    pub(super) idle_until: Time,
}

/// What holds back the automatic reloads of a value.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Backoff {
    /// Reloads that have failed in a row.
    pub(super) failures: u8,
    /// No automatic reload starts before this.
    pub(super) retry_at: Time,
    /// No reload ahead of expiry starts before this. One that a read asks for still does.
    pub(super) paused_until: Time,
}

impl Timestamps {
    /// Those of a value that lives as long as the settings say, and whose reads are not timed.
    #[inline]
    pub(super) fn implied_by(fresh_until: Time, timing: &Timing) -> Self {
        let written = fresh_until - timing.fresh_for;
        Self {
            written,
            ends: written + timing.after_write,
            idle_until: Time::NEVER,
        }
    }
}

impl Metadata {
    #[inline]
    pub(super) fn new(now: Time, weight: u64, lifetime: Lifetime, timing: &Timing) -> Self {
        let (written, own_lifetime) = match lifetime {
            Lifetime::Usual => (now, false),
            Lifetime::FromTier { age, life } => (now - age, life != timing.after_write),
            _ => (now, true),
        };
        Self {
            weight,
            timestamps: Timestamps {
                written,
                ends: timing.end_of(lifetime, now),
                idle_until: timing.idle_until(now),
            },
            backoff: Backoff::default(),
            own_lifetime,
            unread: timing.lead.is_some(),
            refresh_jitter: timing.draw_refresh_jitter(),
        }
    }

    #[inline]
    pub(super) fn found<V>(&self, value: V, timing: &Timing) -> Found<V> {
        Found {
            value,
            written: self.timestamps.written,
            expires: self.expires(),
            refresh_at: self.refresh_at(timing),
            stale: false,
        }
    }

    #[inline]
    pub(super) fn expires(&self) -> Time {
        self.timestamps.ends.min(self.timestamps.idle_until)
    }

    /// An expired value is kept until this time, for `stale_if_error`.
    #[inline]
    pub(super) fn discard_at(&self, timing: &Timing) -> Time {
        self.expires() + timing.grace
    }

    #[inline]
    pub(super) fn refresh_at(&self, timing: &Timing) -> Time {
        self.timestamps.written + timing.refresh_age(self.refresh_jitter)
    }

    /// From this time on a read starts a reload, if none is running.
    #[inline]
    pub(super) fn reload_on_read_at(&self, timing: &Timing) -> Time {
        self.refresh_at(timing).max(self.backoff.retry_at)
    }

    /// From this time on `refresh_ahead` reloads the value, once it has been read.
    #[inline]
    pub(super) fn ahead_at(&self, timing: &Timing) -> Time {
        timing.ahead_at(self.timestamps.written, self.timestamps.ends)
    }

    /// When maintenance must next look at the value, to reload it ahead of its expiry.
    ///
    /// A hit before `ahead_at` marks the value as read and schedules nothing, so an unread value is
    /// looked at then too. A later first read takes the write lock, and schedules the reload itself.
    #[inline]
    pub(super) fn reload_due(&self, now: Time, timing: &Timing) -> Time {
        let held_back = self.backoff.retry_at.max(self.backoff.paused_until);
        let ahead = self.ahead_at(timing).max(held_back);
        // It is compared with `ends`, since reads may yet put off an idle expiry that comes first.
        match ahead < self.timestamps.ends && (now < ahead || !self.unread) {
            true => ahead,
            false => Time::NEVER,
        }
    }

    /// From this time on a read must renew the idle deadline, which it would move by `allowance` or more.
    #[inline]
    pub(super) fn renew_at(&self, timing: &Timing, allowance: Span) -> Time {
        match timing.expires_after_access() {
            true => self.timestamps.idle_until - timing.after_access + allowance,
            false => Time::NEVER,
        }
    }

    /// Until when a read has nothing to do but return the value.
    #[inline]
    pub(super) fn fresh_until(&self, timing: &Timing, allowance: Span) -> Time {
        if timing.checks_every_read {
            return Time::EARLIEST;
        }
        let reload_at = self.reload_on_read_at(timing).min(self.ahead_at(timing));
        let renew_at = self.renew_at(timing, allowance);
        self.expires().min(reload_at).min(renew_at)
    }

    /// Moves the deadlines of a live value from one set of durations to another.
    pub(super) fn retime(&mut self, now: Time, old: &Timing, new: &Timing) {
        let times = &mut self.timestamps;
        if !self.own_lifetime && old.after_write != new.after_write {
            // Drawing the jitter again could shorten a life that was meant to grow.
            let life = times.ends.since(times.written);
            times.ends = match life.scaled(old.after_write, new.after_write) {
                Some(life) => times.written + life,
                None => new.end_of(Lifetime::Usual, times.written),
            };
        }
        times.idle_until = new.idle_until(match old.expires_after_access() {
            true => times.idle_until - old.after_access,
            false => now,
        });
    }
}
