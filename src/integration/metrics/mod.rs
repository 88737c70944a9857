//! Statistics through the `metrics` facade.
//!
//! The facade can only be pushed to, and a push for each hit would cost several hits. So a cache
//! counts in its own counters, and [`publish_metrics`] copies the totals out. Only load times, which
//! cannot be summed, are pushed as they happen. No handle of the facade is kept, so it does not
//! matter whether the recorder or the cache comes first.

mod registry;
mod series;

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use registry::{Membership, Source};
use series::{LoadTimes, Reading};

use crate::bounds::{Key, Value};
use crate::builder::Builder;
use crate::engine::Engine;
use crate::log::Log;
use crate::stats::{LoadOutcome, Monitor, Stats};

impl<K, V, S> Builder<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Reports to the `metrics` facade, labelled with the cache's [name](Self::name). Needs the
    /// `metrics` feature.
    ///
    /// Load times are reported as they happen, and all else by [`publish_metrics`]. This turns on
    /// [`record_stats`](Self::record_stats), and a hit costs the same as with that alone.
    pub fn record_metrics(self) -> Self {
        self.monitored(|engine| {
            let log = engine.log.clone();
            Box::new(Reporter {
                membership: registry::join(log.name(), Arc::downgrade(engine) as _),
                times: LoadTimes::new(log.name()),
                log,
            })
        })
    }
}

/// Sends the counters and gauges of every cache built with [`Builder::record_metrics`] to the
/// current `metrics` recorder. Needs the `metrics` feature.
///
/// Call it just before rendering a scrape, or on a timer if the exporter serves or pushes by
/// itself. Counters are totals since the process began, so a recorder that is installed late
/// misses none of them. Caches with the same name are added together. When a cache is dropped,
/// its counts stay in the totals and it leaves the gauges.
///
/// **Until this is called, only load times appear.** Those of loads that ended before the recorder was
/// installed are lost. The recorder must support absolute values for counters. Totals last as long as
/// the process, so take names from a bounded set. It is for `metrics` 0.25.
///
/// ```
/// use metrics_exporter_prometheus::PrometheusBuilder;
///
/// let exporter = PrometheusBuilder::new()
///     .set_buckets(&[0.001, 0.01, 0.1, 1.0, 10.0])?
///     .install_recorder()?;
/// let users = cortado::Cache::<u64, String>::builder().name("users").record_metrics().build()?;
/// users.get_if_present(&1);
///
/// // In the handler of /metrics:
/// cortado::publish_metrics();
/// assert!(exporter.render().contains(r#"cortado_misses_total{cache="users"} 1"#));
/// # Ok::<(), cortado::BoxError>(())
/// ```
///
/// # Series
///
/// Each has the label `cache`.
///
/// | Metric | Type | Other label | Measures |
/// | --- | --- | --- | --- |
/// | `cortado_hits_total` | counter | | keys answered from memory |
/// | `cortado_absent_hits_total` | counter | | the hits on a remembered absence |
/// | `cortado_misses_total` | counter | | keys asked for that were not hits |
/// | `cortado_coalesced_total` | counter | | the misses that joined a running load |
/// | `cortado_stale_served_total` | counter | | the misses answered with an expired value |
/// | `cortado_backed_off_total` | counter | | the misses held back after a failed load |
/// | `cortado_loads_total` | counter | `outcome`: `success`, `failure`, `timeout` | loader calls that have ended |
/// | `cortado_refreshes_total` | counter | `outcome`: `success`, `failure` (with timeouts) | the calls that reloaded held values |
/// | `cortado_keys_loaded_total` | counter | | keys passed to loader calls |
/// | `cortado_loads_rejected_total` | counter | | loads refused as `Overloaded` |
/// | `cortado_load_duration_seconds` | histogram | `outcome`, as for loads | loader calls, without time spent queued |
/// | `cortado_loads_running` | gauge | | loader calls in progress |
/// | `cortado_removals_total` | counter | `cause`: `explicit`, `replaced`, `expired`, `size`, `memory_pressure`, `collected` | values that left the cache |
/// | `cortado_tier_hits_total` | counter | | misses and refreshes that the shared tier answered |
/// | `cortado_tier_misses_total` | counter | | those that it could not answer |
/// | `cortado_tier_errors_total` | counter | | uses of the shared tier that failed or were skipped |
/// | `cortado_tier_unreadable_total` | counter | | records in it that could not be read |
/// | `cortado_entries` | gauge | | values held |
/// | `cortado_weight` | gauge | | their total weight |
pub fn publish_metrics() {
    // Two publishers must not overtake each other, or a counter could appear to run backwards.
    static TURN: Mutex<()> = Mutex::new(());
    // One of these may turn out to be the last handle of its cache. It is dropped after unlocking.
    let mut caches = Vec::new();
    let _turn = TURN.lock();
    let totals = registry::read(&mut caches);
    metrics::with_recorder(|recorder| {
        series::describe(recorder);
        for (name, totals) in &totals {
            totals.publish(name, recorder);
        }
    });
}

struct Reporter {
    membership: Membership,
    times: LoadTimes,
    log: Log,
}

impl Monitor for Reporter {
    fn load_ended(&self, outcome: LoadOutcome, time: Duration) {
        self.log
            .contain("the metrics recorder", || self.times.record(outcome, time));
    }

    fn cache_dropped(&self, last: &Stats) {
        self.membership.leave(last);
    }
}

impl<K: Key, V: Value> Source for Engine<K, V> {
    fn read(&self) -> Reading {
        Reading {
            stats: self.stats.snapshot(),
            entries: self.store.shared.budget.len() as u64,
            weight: self.store.shared.budget.weight(),
        }
    }
}
