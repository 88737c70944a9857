//! The name, help text and source of each metric.

use std::sync::Arc;
use std::time::Duration;

use metrics::{Key, Label, Level, Metadata, Recorder, Unit};

use crate::stats::{LoadOutcome, Stats};

static METADATA: Metadata<'static> = Metadata::new("cortado", Level::INFO, Some(module_path!()));

const LOAD_TIME: &str = "cortado_load_duration_seconds";

/// One look at one cache.
pub(super) struct Reading {
    pub(super) stats: Stats,
    pub(super) entries: u64,
    pub(super) weight: u64,
}

/// One series for each cache name.
struct Series<T> {
    /// The name and the help text.
    metric: (&'static str, &'static str),
    label: Option<(&'static str, &'static str)>,
    read: fn(&T) -> u64,
}

const fn series<T>(metric: (&'static str, &'static str), read: fn(&T) -> u64) -> Series<T> {
    let label = None;
    Series {
        metric,
        label,
        read,
    }
}

impl<T> Series<T> {
    const fn with(mut self, label: &'static str, value: &'static str) -> Self {
        self.label = Some((label, value));
        self
    }

    const fn outcome(self, outcome: LoadOutcome) -> Self {
        self.with("outcome", outcome.label())
    }
}

const LOADS: (&str, &str) = ("cortado_loads_total", "Loader calls that have ended.");
const REFRESHES: (&str, &str) = (
    "cortado_refreshes_total",
    "The loader calls that reloaded held values.",
);
const REMOVALS: (&str, &str) = ("cortado_removals_total", "Values that left the cache.");

#[rustfmt::skip]
const COUNTERS: &[Series<Stats>] = {
    use LoadOutcome::{Failure, Success, TimedOut};
    const fn counter(metric: (&'static str, &'static str), read: fn(&Stats) -> u64) -> Series<Stats> {
        series(metric, read)
    }
    &[
        counter(("cortado_hits_total", "Keys answered from memory."), |s| s.hits),
        counter(("cortado_misses_total", "Keys asked for that were not hits."), |s| s.misses),
        counter(("cortado_coalesced_total", "Misses that joined a running load."), |s| s.coalesced),
        counter(("cortado_absent_hits_total", "Hits on a remembered absence."), |s| s.absent_hits),
        counter(("cortado_stale_served_total", "Misses answered with an expired value."), |s| s.stale_served),
        counter(("cortado_backed_off_total", "Misses held back after a failed load."), |s| s.backed_off),
        counter(("cortado_loads_rejected_total", "Loads refused by a full queue."), |s| s.loads_rejected),
        counter(("cortado_keys_loaded_total", "Keys passed to loader calls."), |s| s.keys_loaded),
        counter(("cortado_tier_hits_total", "Misses and refreshes that the shared tier answered."), |s| s.tier_hits),
        counter(("cortado_tier_misses_total", "Misses and refreshes that the shared tier could not answer."), |s| s.tier_misses),
        counter(("cortado_tier_errors_total", "Uses of the shared tier that failed or were skipped."), |s| s.tier_errors),
        counter(("cortado_tier_unreadable_total", "Unreadable records in the shared tier."), |s| s.tier_unreadable),
        counter(LOADS, |s| s.load_successes).outcome(Success),
        counter(LOADS, |s| s.load_failures - s.load_timeouts).outcome(Failure),
        counter(LOADS, |s| s.load_timeouts).outcome(TimedOut),
        counter(REFRESHES, |s| s.refresh_successes).outcome(Success),
        counter(REFRESHES, |s| s.refresh_failures).outcome(Failure),
        counter(REMOVALS, |s| s.explicit_removals).with("cause", "explicit"),
        counter(REMOVALS, |s| s.replacements).with("cause", "replaced"),
        counter(REMOVALS, |s| s.expirations).with("cause", "expired"),
        counter(REMOVALS, |s| s.evictions - s.memory_evictions).with("cause", "size"),
        counter(REMOVALS, |s| s.memory_evictions).with("cause", "memory_pressure"),
        counter(REMOVALS, |s| s.collected).with("cause", "collected"),
    ]
};

#[rustfmt::skip]
const GAUGES: &[Series<Reading>] = &[
    series(("cortado_loads_running", "Loader calls in progress."), |r| r.stats.loads_running),
    series(("cortado_entries", "Values held."), |r| r.entries),
    series(("cortado_weight", "The total weight of the values held."), |r| r.weight),
];

/// The value of each series for one cache name.
#[derive(Clone, Default)]
pub(super) struct Totals {
    counters: [u64; COUNTERS.len()],
    gauges: [u64; GAUGES.len()],
}

impl Totals {
    pub(super) fn add_counters(&mut self, stats: &Stats) {
        add(&mut self.counters, COUNTERS, stats);
    }

    pub(super) fn add_gauges(&mut self, reading: &Reading) {
        add(&mut self.gauges, GAUGES, reading);
    }

    pub(super) fn publish(&self, cache: &Arc<str>, recorder: &dyn Recorder) {
        for (series, total) in COUNTERS.iter().zip(self.counters) {
            let key = key(series.metric.0, cache, series.label);
            recorder.register_counter(&key, &METADATA).absolute(total);
        }
        for (series, total) in GAUGES.iter().zip(self.gauges) {
            let key = key(series.metric.0, cache, series.label);
            recorder.register_gauge(&key, &METADATA).set(total as f64);
        }
    }
}

fn add<T>(totals: &mut [u64], series: &[Series<T>], source: &T) {
    for (total, series) in totals.iter_mut().zip(series) {
        *total = total.saturating_add((series.read)(source));
    }
}

fn key(name: &'static str, cache: &Arc<str>, label: Option<(&'static str, &'static str)>) -> Key {
    let mut labels = vec![Label::new("cache", Arc::clone(cache))];
    labels.extend(label.map(|(label, value)| Label::new(label, value)));
    Key::from_parts(name, labels)
}

pub(super) fn describe(recorder: &dyn Recorder) {
    for (name, help) in COUNTERS.iter().map(|series| series.metric) {
        recorder.describe_counter(name.into(), None, help.into());
    }
    for (name, help) in GAUGES.iter().map(|series| series.metric) {
        recorder.describe_gauge(name.into(), None, help.into());
    }
    let help = "How long loader calls ran.";
    recorder.describe_histogram(LOAD_TIME.into(), Some(Unit::Seconds), help.into());
}

/// A cache's load-time histograms. The keys are made once, so a load allocates nothing for them.
pub(super) struct LoadTimes([(LoadOutcome, Key); 3]);

impl LoadTimes {
    pub(super) fn new(cache: &str) -> Self {
        use LoadOutcome::{Failure, Success, TimedOut};
        let cache = cache.into();
        Self([Success, Failure, TimedOut].map(|outcome| {
            let label = Some(("outcome", outcome.label()));
            (outcome, key(LOAD_TIME, &cache, label))
        }))
    }

    pub(super) fn record(&self, outcome: LoadOutcome, time: Duration) {
        if let Some((_, key)) = self.0.iter().find(|(known, _)| *known == outcome) {
            metrics::with_recorder(|recorder| recorder.register_histogram(key, &METADATA))
                .record(time);
        }
    }
}
