//! Statistics.

mod counters;
mod recorder;
mod sink;

use std::time::Duration;

pub(crate) use recorder::{Monitor, Recorder};
pub use sink::{LoadOutcome, StatsEvent, StatsSink};

/// A snapshot of a cache's counters, all zero unless it was built with
/// [`record_stats`](crate::Builder::record_stats).
///
/// Each key asked for is a hit or a miss; `peek`, iteration and writes count as neither. A future
/// or closure that a caller brings counts as a loader call.
///
/// The counters are read one after another, so under traffic they may be a few calls apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Keys answered from memory: with a live value, or a remembered absence.
    pub hits: u64,
    /// Keys asked for that were not hits.
    pub misses: u64,
    /// Misses that joined a load that was already running.
    pub coalesced: u64,
    /// Hits on a remembered absence.
    pub absent_hits: u64,
    /// Misses answered with an expired value, because its load failed or was slow.
    pub stale_served: u64,
    /// Misses that started no load, because the key was backing off after a failure.
    pub backed_off: u64,
    /// Loader calls that returned `Ok`, including `None`. A bulk call counts once.
    pub load_successes: u64,
    /// Loader calls that returned an error, panicked, timed out or lost their runtime.
    pub load_failures: u64,
    /// The load failures that were timeouts.
    pub load_timeouts: u64,
    /// Loads that were refused as [`Overloaded`](crate::ErrorKind::Overloaded) and never called.
    pub loads_rejected: u64,
    /// Loader calls that are in progress. Unlike the other figures, it falls as well as rises.
    pub loads_running: u64,
    /// Keys passed to loader calls. Divided by [`loads`](Self::loads), it is the mean batch size.
    pub keys_loaded: u64,
    /// The time spent in loader calls.
    pub total_load_time: Duration,
    /// The load successes that were reloads of held values.
    pub refresh_successes: u64,
    /// The load failures that were reloads of held values.
    pub refresh_failures: u64,
    /// Values removed to keep within the maximum, or to free memory.
    pub evictions: u64,
    /// The evictions that were to free memory.
    pub memory_evictions: u64,
    /// Values removed because their life had ended.
    pub expirations: u64,
    /// Values that were removed or invalidated, or whose reload found nothing.
    pub explicit_removals: u64,
    /// Values that an insert or a reload put another in place of.
    pub replacements: u64,
    /// Entries removed because a weak key or value had died.
    pub collected: u64,
    /// Misses and refreshes that the shared tier answered, so that no loader was called here.
    pub tier_hits: u64,
    /// Misses and refreshes that found no answer in the shared tier.
    pub tier_misses: u64,
    /// Misses, refreshes, results of loads and writes for which the shared tier failed or was
    /// passed by.
    pub tier_errors: u64,
    /// Records in the shared tier that could not be read, and were treated as absent.
    pub tier_unreadable: u64,
}

impl Stats {
    /// Returns the number of keys asked for: hits plus misses.
    pub fn requests(&self) -> u64 {
        self.hits.saturating_add(self.misses)
    }

    /// Returns the share of requests that hit, from 0 to 1. It is 0 before the first request.
    pub fn hit_rate(&self) -> f64 {
        share(self.hits, self.requests())
    }

    /// Returns the share of requests that missed, from 0 to 1. It is 0 before the first request.
    pub fn miss_rate(&self) -> f64 {
        share(self.misses, self.requests())
    }

    /// Returns the number of loader calls that have ended.
    pub fn loads(&self) -> u64 {
        self.load_successes.saturating_add(self.load_failures)
    }

    /// Returns the share of loader calls that failed, from 0 to 1. It is 0 before the first call.
    pub fn load_failure_rate(&self) -> f64 {
        share(self.load_failures, self.loads())
    }

    /// Returns the mean time of a loader call. It is zero before the first call.
    pub fn average_load_time(&self) -> Duration {
        let nanos = self
            .total_load_time
            .as_nanos()
            .checked_div(self.loads().into());
        Duration::from_nanos(nanos.unwrap_or(0).try_into().unwrap_or(u64::MAX))
    }
}

fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}
