//! Instants and durations as 64-bit counts of nanoseconds.
//!
//! The clock only ever reads in the lower half of the range, and a span is at most half of it
//! (292 years). So a reading plus a span cannot overflow, and "never" is no special value: it is
//! any instant in the upper half, from which the reading can be had back by subtraction.

use std::ops::{Add, Sub};
use std::time::Duration;

const HALF: u64 = 1 << 63;

/// The default is [`EARLIEST`](Self::EARLIEST).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(u64);

impl Time {
    /// No reading is earlier.
    pub(crate) const EARLIEST: Self = Self(0);
    /// When a cache was built. It leaves room below, since a paused runtime's clock may be behind.
    pub(crate) const ORIGIN: Self = Self(HALF / 8);
    /// No reading is later.
    pub(crate) const LATEST: Self = Self(HALF - 1);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    pub(crate) const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    pub(crate) const fn nanos(self) -> u64 {
        self.0
    }

    #[inline]
    pub(crate) fn is_never(self) -> bool {
        self > Self::LATEST
    }

    /// The time from `earlier` to this instant: zero if it is not earlier, for ever if this is never.
    pub(crate) fn since(self, earlier: Self) -> Span {
        if self.is_never() {
            Span::FOREVER
        } else {
            Span(self.0.saturating_sub(earlier.0))
        }
    }
}

impl Span {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const FOREVER: Self = Self(HALF);

    /// An unset limit never runs out.
    pub(crate) fn or_forever(limit: Option<Duration>) -> Self {
        limit.map_or(Self::FOREVER, Self::from)
    }

    pub(crate) fn divided(self, parts: u64) -> Self {
        Self(self.0 / parts)
    }

    pub(crate) fn doubled(self, times: u32) -> Self {
        Self(self.0.saturating_mul(2u64.saturating_pow(times)).min(HALF))
    }

    /// The part of `to` that this is of `from`, if both are finite.
    pub(crate) fn scaled(self, from: Self, to: Self) -> Option<Self> {
        let is_finite = from > Self::ZERO && from.max(to) < Self::FOREVER;
        let product = u128::from(self.min(from).0) * u128::from(to.0);
        is_finite.then(|| Self(product.div_ceil(from.0.into()) as u64))
    }

    /// Takes off a random part, of at most `fraction`.
    #[inline]
    pub(crate) fn jittered(self, fraction: f64) -> Self {
        match fraction == 0.0 {
            true => self,
            false => self.shortened(fraction * fastrand::f64()),
        }
    }

    /// Takes off `fraction` of a finite span.
    pub(crate) fn shortened(self, fraction: f64) -> Self {
        match self {
            Self::FOREVER => self,
            Self(nanos) => Self(nanos.saturating_sub((nanos as f64 * fraction) as u64)),
        }
    }
}

impl From<Duration> for Span {
    #[inline]
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos().min(u128::from(HALF)) as u64)
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Self {
        match span {
            Span::FOREVER => Self::MAX,
            Span(nanos) => Self::from_nanos(nanos),
        }
    }
}

impl Add<Span> for Time {
    type Output = Self;

    #[inline]
    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub<Span> for Time {
    type Output = Self;

    #[inline]
    fn sub(self, span: Span) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}
