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
