//! Hands each event to the built-in counters and to the user's sink.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::counters::Counters;
use super::{LoadOutcome, Stats, StatsEvent, StatsSink};
use crate::log::Log;

pub(crate) struct Recorder {
    /// Whether there are counters or a sink. It is all that a hit reads when there are not.
    enabled: bool,
    counters: Option<Counters>,
    sink: Option<Box<Sink>>,
    monitor: OnceLock<Box<dyn Monitor>>,
}

/// Reads a cache's counters from outside, and is told here what it cannot learn that way.
pub(crate) trait Monitor: Send + Sync {
    fn load_ended(&self, outcome: LoadOutcome, time: Duration);
    fn cache_dropped(&self, last: &Stats);
}

struct Sink {
    sink: Arc<dyn StatsSink>,
    log: Log,
}

impl Recorder {
    pub(crate) fn new(counts: bool, sink: Option<Arc<dyn StatsSink>>, log: &Log) -> Self {
        let log = log.clone();
        Self {
            enabled: counts || sink.is_some(),
            counters: counts.then(Counters::default),
            sink: sink.map(|sink| Box::new(Sink { sink, log })),
            monitor: OnceLock::new(),
        }
    }

    /// Called once, while the cache is being built.
    pub(crate) fn set_monitor(&self, monitor: Box<dyn Monitor>) {
        let _ = self.monitor.set(monitor);
    }

    #[inline]
    pub(crate) fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// This may run user code: call it with no lock held.
    #[inline]
    pub(crate) fn record(&self, event: StatsEvent) {
        if !self.enabled {
            return;
        }
        if let Some(counters) = &self.counters {
            counters.count(event);
        }
        if let Some(sink) = &self.sink {
            sink.tell(event);
        }
    }

    /// A loader call begins. It must be followed by [`load_stopped`](Self::load_stopped).
    pub(crate) fn load_started(&self) {
        if let Some(counters) = &self.counters {
            counters.loads_running.fetch_add(1, Relaxed);
        }
    }

    /// A loader call is over. It has no [`StatsEvent::LoadEnded`] if it turned out not to be a load.
    pub(crate) fn load_stopped(&self, ended: Option<StatsEvent>) {
        if let Some(counters) = &self.counters {
            counters.loads_running.fetch_sub(1, Relaxed);
        }
        if let Some(event @ StatsEvent::LoadEnded { outcome, time, .. }) = ended {
            self.record(event);
            if let Some(monitor) = self.monitor.get() {
                monitor.load_ended(outcome, time);
            }
        }
    }

    pub(crate) fn snapshot(&self) -> Stats {
        let counters = self.counters.as_ref();
        counters.map(Counters::snapshot).unwrap_or_default()
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Some(monitor) = self.monitor.get() {
            monitor.cache_dropped(&self.snapshot());
        }
    }
}

impl Sink {
    #[cold]
    #[inline(never)]
    fn tell(&self, event: StatsEvent) {
        thread_local! {
            // A sink that reads its cache would otherwise recurse until the stack overflowed.
            static TELLING: Cell<bool> = const { Cell::new(false) };
        }
        if !TELLING.replace(true) {
            self.log
                .contain("the statistics sink", || self.sink.record(event));
            TELLING.set(false);
        }
    }
}
