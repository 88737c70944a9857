//! The settings that decide how long things last, in the store's own units.

use std::time::Duration;

use crate::config::Settings;
use crate::time::{Span, Time, Timer};

const DEFAULT_BACKOFF: Duration = Duration::from_secs(1);
/// The cap on backoff in a cache that has no interval of its own to take it from.
const DEFAULT_BACKOFF_MAX: Duration = Duration::from_secs(60);
/// However high the cap, a failure is forgotten this long after its wait has ended.
const LONGEST_MEMORY: Duration = Duration::from_secs(3600);
const BACKOFF_JITTER: f64 = 0.25;
/// The most by which a read may renew `expire_after_access` short.
const LONGEST_ALLOWANCE: Duration = Duration::from_millis(250);

/// A duration that is not set is [`Span::FOREVER`].
pub(crate) struct Timing {
    pub(super) after_write: Span,
    pub(super) after_access: Span,
    /// On the real clock, a read renews `after_access` only if that gains more than this. Most hits
    /// on a busy key then write nothing.
    pub(super) allowance: Span,
    pub(super) refresh: Span,
    /// `refresh_after_write` is set. This stays true if that is raised to `Duration::MAX`, since an
    /// earlier refresh may still be queued.
    has_refresh: bool,
    /// How long before expiry `refresh_ahead` reloads.
    pub(super) lead: Option<Span>,
    /// How long a value with the usual lifetime goes before it is reloaded or expires.
    pub(super) fresh_for: Span,
    /// How long a value is kept after it expires.
    pub(super) grace: Span,
    pub(crate) absent_for: Span,
    pub(super) remembers_errors: bool,
    /// `expire_after_read` is set.
    pub(super) reports_reads: bool,
    /// No deadline can tell a read that it has nothing to do: it must be reported, or a weak
    /// reference may have died.
    pub(super) checks_every_read: bool,
    /// Every deadline of a new value follows from the time of its writing alone.
    pub(super) is_plain: bool,
    backoff_max: Span,
    backoff_initial: Span,
    jitter: f64,
}

/// How long a new value is to live.
#[derive(Clone, Copy)]
pub(crate) enum Lifetime {
    /// The cache's `expire_after_write`, less jitter.
    Usual,
    /// This long, less jitter, as `expire_after` said.
    For(Span),
    /// The same, but from `insert_with_lifetime`, so no callback is asked again.
    Given(Span),
    /// The new life that `expire_after_update` gave, with no jitter.
    Exactly(Span),
    /// The old value's end, which `expire_after_update` kept.
    Until(Time),
    /// Exactly this long, of which `age` has passed: the same for every instance of the cache.
    FromTier { age: Span, life: Span },
}

impl Timing {
    pub(super) fn new(settings: &Settings, reports_reads: bool) -> Self {
        let intervals = [settings.refresh_after_write, settings.expire_after_write];
        let is_a_cap =
            |interval: &Duration| ![Span::ZERO, Span::FOREVER].contains(&(*interval).into());
        let after_access = Span::or_forever(settings.expire_after_access);
        let weak = settings.weak_keys == Some(true) || settings.weak_values == Some(true);
        let checks_every_read = reports_reads || weak;
        let jitter = settings.expiry_jitter.unwrap_or(0.0);
        let idle = settings.expire_after_access.unwrap_or_default();
        let mut timing = Self {
            after_write: Span::or_forever(settings.expire_after_write),
            after_access,
            allowance: (idle / 100).min(LONGEST_ALLOWANCE).into(),
            refresh: Span::or_forever(settings.refresh_after_write),
            has_refresh: settings.refresh_after_write.is_some(),
            lead: settings.refresh_ahead.map(Span::from),
            fresh_for: Span::FOREVER,
            grace: settings.stale_if_error.unwrap_or_default().into(),
            absent_for: settings.cache_absent_for.unwrap_or_default().into(),
            remembers_errors: settings.backoff_failed_loads == Some(true),
            reports_reads,
            checks_every_read,
            is_plain: !checks_every_read
                && after_access == Span::FOREVER
                && jitter == 0.0
                && settings.refresh_ahead.is_none(),
            backoff_max: (settings.backoff_max)
                .or(intervals.into_iter().flatten().find(is_a_cap))
                .unwrap_or(DEFAULT_BACKOFF_MAX)
                .into(),
            backoff_initial: settings.backoff_initial.unwrap_or(DEFAULT_BACKOFF).into(),
            jitter,
        };
        // From any later time, the longest finite lives would seem never to end.
        let (written, ends) = (Time::EARLIEST, Time::EARLIEST + timing.after_write);
        let fresh_until = timing.ahead_at(written, ends).min(ends);
        timing.fresh_for = fresh_until.since(written).min(timing.refresh);
        timing
    }

    /// When `refresh_ahead` reloads a value with this life.
    #[inline]
    pub(super) fn ahead_at(&self, written: Time, ends: Time) -> Time {
        let Some(lead) = self.lead.filter(|_| !ends.is_never()) else {
            return Time::NEVER;
        };
        // A lead as long as this value's own life would reload it after every read.
        let life = ends.since(written);
        ends - if lead < life { lead } else { life.divided(2) }
    }

    #[inline]
    pub(crate) fn end_of(&self, lifetime: Lifetime, now: Time) -> Time {
        match lifetime {
            Lifetime::Usual => now + self.after_write.jittered(self.jitter),
            Lifetime::For(span) | Lifetime::Given(span) => now + span.jittered(self.jitter),
            Lifetime::Exactly(span) => now + span,
            Lifetime::Until(time) => time,
            Lifetime::FromTier { age, life } => now - age + life,
        }
    }

    /// The wait after this many failures in a row. Jitter only shortens it, so the cap holds.
    pub(super) fn backoff(&self, failures: u8) -> Span {
        let doublings = u32::from(failures.saturating_sub(1));
        self.backoff_initial
            .doubled(doublings)
            .min(self.backoff_max)
            .jittered(BACKOFF_JITTER)
    }

    /// How long a failure is kept after its wait, so that the next one can back off further.
    pub(super) fn failure_memory(&self) -> Span {
        self.backoff_max.min(LONGEST_MEMORY.into())
    }

    #[inline]
    pub(super) fn expires_after_access(&self) -> bool {
        self.after_access != Span::FOREVER
    }

    /// The allowance for this thread, which is none on a paused or a custom clock.
    pub(super) fn allowance_on(&self, timer: &Timer) -> Span {
        match self.expires_after_access() && timer.is_real() {
            true => self.allowance,
            false => Span::ZERO,
        }
    }

    /// Whether the cache may have started reloads by itself.
    pub(super) fn refreshes(&self) -> bool {
        self.has_refresh || self.lead.is_some()
    }

    /// Within 100 ms of `fresh_until`, every hit must read the exact clock. Such a hit renews its value
    /// this much early, so that later ones can use the coarse clock again.
    pub(super) fn renews_early_by(&self) -> Span {
        self.allowance.divided(2)
    }

    /// When a value that was last used at `used` goes idle.
    #[inline]
    pub(super) fn idle_until(&self, used: Time) -> Time {
        match self.expires_after_access() {
            true => used + self.after_access,
            false => Time::NEVER,
        }
    }

    #[inline]
    pub(super) fn draw_refresh_jitter(&self) -> u8 {
        match self.jitter == 0.0 {
            true => 0,
            false => fastrand::u8(..),
        }
    }

    /// The age at which a value with this draw is due for a refresh.
    #[inline]
    pub(super) fn refresh_age(&self, draw: u8) -> Span {
        match draw {
            0 => self.refresh,
            _ => (self.refresh).shortened(self.jitter * f64::from(draw) / 256.0),
        }
    }
}
