//! The settings that decide how long things last, in the store's own units.

use std::time::Duration;

use crate::clock::{Span, Time};
use crate::config::Settings;

const DEFAULT_BACKOFF: Duration = Duration::from_secs(1);
/// The cap on backoff in a cache that has no interval of its own to take it from.
const DEFAULT_BACKOFF_MAX: Duration = Duration::from_secs(60);
/// However high the cap, a failure is forgotten this long after its wait has ended.
const LONGEST_MEMORY: Duration = Duration::from_secs(3600);
const BACKOFF_JITTER: f64 = 0.25;

#[derive(Clone)]
pub(super) struct Timing {
    pub(super) after_write: Span,
    pub(super) after_access: Span,
    pub(super) refresh: Span,
    pub(super) lead: Option<Span>,
    /// How long a value is kept after it expires.
    pub(super) grace: Span,
    pub(super) absent_for: Span,
    pub(super) notes_failures: bool,
    pub(super) watches_reads: bool,
    backoff_max: Span,
    backoff_initial: Span,
    jitter: f64,
    weak: bool,
}

/// What the user's callbacks have said about a value that is to be stored.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    pub(crate) weight: u64,
    pub(crate) lifetime: Lifetime,
}

#[derive(Clone, Copy)]
pub(crate) enum Lifetime {
    /// The cache's `expire_after_write`, less jitter.
    Usual,
    /// This long, less jitter.
    For(Span),
    /// The same, but it came with the value and not from a callback.
    Given(Span),
    Exactly(Span),
    Until(Time),
    /// Exactly this long, of which `age` has passed: the same for every instance of the cache.
    Shared {
        age: Span,
        life: Span,
    },
}

impl Timing {
    pub(super) fn new(settings: &Settings, watches_reads: bool) -> Self {
        let intervals = [settings.refresh_after_write, settings.expire_after_write];
        let is_a_cap =
            |interval: &Duration| ![Span::ZERO, Span::FOREVER].contains(&(*interval).into());
        Self {
            after_write: Span::or_forever(settings.expire_after_write),
            after_access: Span::or_forever(settings.expire_after_access),
            refresh: Span::or_forever(settings.refresh_after_write),
            lead: settings.refresh_ahead.map(Span::from),
            grace: settings.stale_if_error.unwrap_or_default().into(),
            absent_for: settings.cache_absent_for.unwrap_or_default().into(),
            notes_failures: settings.backoff_failed_loads == Some(true),
            watches_reads,
            weak: settings.weak_keys == Some(true) || settings.weak_values == Some(true),
            backoff_max: (settings.backoff_max)
                .or(intervals.into_iter().flatten().find(is_a_cap))
                .unwrap_or(DEFAULT_BACKOFF_MAX)
                .into(),
            backoff_initial: settings.backoff_initial.unwrap_or(DEFAULT_BACKOFF).into(),
            jitter: settings.expiry_jitter.unwrap_or(0.0),
        }
    }

    pub(super) fn end_of(&self, lifetime: Lifetime, now: Time) -> Time {
        match lifetime {
            Lifetime::Usual => now + self.after_write.jittered(self.jitter),
            Lifetime::For(span) | Lifetime::Given(span) => now + span.jittered(self.jitter),
            Lifetime::Exactly(span) => now + span,
            Lifetime::Until(time) => time,
            Lifetime::Shared { age, life } => now - age + life,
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

    /// Whether each read has work to do, however far off the deadlines are.
    pub(super) fn attends_reads(&self) -> bool {
        self.after_access != Span::FOREVER || self.watches_reads || self.weak
    }

    /// How long an ordinary entry is calm after it is written.
    pub(super) fn usual_calm(&self) -> Span {
        self.after_write.min(self.refresh)
    }
}
