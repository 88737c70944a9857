//! What a statistics sink hears.

use std::sync::Arc;
use std::time::Duration;

use crate::callback::RemovalCause;
use crate::error::ErrorKind;

/// Hears of each thing that a cache counts. See [`Builder::stats_sink`](crate::Builder::stats_sink).
///
/// Any `Fn(StatsEvent)` is a sink, and so is an `Arc` of a sink.
///
/// ```
/// use std::sync::mpsc;
///
/// use cortado::{Cache, StatsEvent};
///
/// let (sender, events) = mpsc::channel();
/// let cache: Cache<u64, u64> = Cache::builder()
///     .stats_sink(move |event: StatsEvent| _ = sender.send(event))
///     .build()?;
///
/// cache.get_if_present(&1);
/// assert_eq!(events.try_recv(), Ok(StatsEvent::Miss));
/// # Ok::<(), cortado::ConfigError>(())
/// ```
pub trait StatsSink: Send + Sync + 'static {
    /// Takes one event, on the thread where it happened and with no lock of the cache held.
    ///
    /// It runs inside hits, so it should be quick and must not block. A panic is logged and goes
    /// no further. It may use a cache, but no sink hears of what such a call does on this thread.
    fn record(&self, event: StatsEvent);
}

impl<F: Fn(StatsEvent) + Send + Sync + 'static> StatsSink for F {
    fn record(&self, event: StatsEvent) {
        self(event);
    }
}

impl<S: StatsSink + ?Sized> StatsSink for Arc<S> {
    fn record(&self, event: StatsEvent) {
        S::record(self, event);
    }
}

/// Something that a cache counts. It carries no key and no value.
///
/// Each key asked for is exactly one of `Hit`, `AbsentHit` and `Miss`. `Coalesced`, `BackedOff`
/// and `StaleServed` each follow a `Miss`, and tell more about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StatsEvent {
    /// A key was answered with a live value.
    Hit,
    /// A key was answered with a remembered absence.
    AbsentHit,
    /// A key had no answer in memory.
    Miss,
    /// A miss joined a load that was already running.
    Coalesced,
    /// A miss was answered with an expired value, because its load failed or was slow.
    StaleServed,
    /// A miss started no load, because its key was backing off after a failure.
    BackedOff,
    /// A load was refused as [`Overloaded`](crate::ErrorKind::Overloaded) and never called.
    LoadRejected,
    /// A miss or a refresh was answered by the shared tier, perhaps after waiting for another
    /// instance's load.
    TierHit,
    /// A miss or a refresh found no answer in the shared tier.
    TierMiss,
    /// The shared tier failed, or was passed by, for a miss, a refresh, a load's result or a write.
    TierError,
    /// A record in the shared tier could not be read, and was treated as absent.
    TierUnreadable,
    /// A loader call ended.
    #[non_exhaustive]
    LoadEnded {
        /// How it ended.
        outcome: LoadOutcome,
        /// Whether it reloaded values that the cache held.
        refresh: bool,
        /// The number of keys that it was given.
        keys: usize,
        /// How long it ran, without any time spent queued.
        time: Duration,
    },
    /// A value left the cache.
    #[non_exhaustive]
    Removed {
        /// Why it left.
        cause: RemovalCause,
    },
}

/// How a loader call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LoadOutcome {
    /// It returned `Ok`, with or without a value.
    Success,
    /// It returned an error, panicked or lost its runtime.
    Failure,
    /// It ran past its [`load_timeout`](crate::Builder::load_timeout).
    TimedOut,
}

impl LoadOutcome {
    pub(crate) fn of(error: Option<ErrorKind>) -> Self {
        match error {
            None => Self::Success,
            Some(ErrorKind::TimedOut) => Self::TimedOut,
            Some(_) => Self::Failure,
        }
    }

    /// Its name in spans and metrics.
    pub(crate) const fn label(self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Failure => "failure",
            Self::TimedOut => "timeout",
        }
    }
}
