//! Hands each event to the built-in counters and to the user's sink.

use std::cell::Cell;
use std::sync::Arc;

use super::counters::Counters;
use super::{Stats, StatsEvent, StatsSink};
use crate::log::Log;

pub(crate) struct Recorder {
    /// Whether there are counters or a sink. It is all that a hit reads when there are not.
    enabled: bool,
    counters: Option<Counters>,
    sink: Option<Box<Sink>>,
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
        }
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

    pub(crate) fn snapshot(&self) -> Stats {
        let counters = self.counters.as_ref();
        counters.map(Counters::snapshot).unwrap_or_default()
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
