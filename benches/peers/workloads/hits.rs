//! Reads that all hit.

use std::time::Duration;

use tokio::runtime::Runtime;

use crate::contenders::{Contender, Expiry, HOUR, Setup};
use crate::report::{Better, Table};
use crate::rounds::{Turn, Workload};
use crate::source::{Source, loads};
use crate::tasks::{self, Callers, Limit, Timing};
use crate::trace::{self, Reader, Trace};

static TABLE: Table = Table {
    file: "hits",
    title: "Hits",
    unit: "Million hits a second",
    better: Better::Higher,
    decimals: 1,
};

const WARM_UP: Limit = Limit::Time(Duration::from_millis(15));
const MEASURE: Limit = Limit::Time(Duration::from_millis(40));

pub(super) enum Variant {
    /// The cache holds this many entries, more than are read.
    AmongOthers(u64),
    RecordStats,
    ExpireAfterAccess,
}

pub(super) struct Hits<S: Source> {
    label: &'static str,
    keys: u64,
    callers: Callers,
    variant: Option<Variant>,
    traces: Vec<Trace<S::Key>>,
}

impl<S: Source> Hits<S> {
    pub(super) fn new(label: &'static str, keys: u64, callers: Callers) -> Self {
        Self {
            label,
            keys,
            callers,
            variant: None,
            traces: trace::zipf::<S>(keys, 1 << 20, callers.tasks()),
        }
    }

    pub(super) fn with(mut self, variant: Variant) -> Self {
        self.variant = Some(variant);
        self
    }
}

impl<S: Source> Workload for Hits<S> {
    type Source = S;

    fn prepare<C: Contender<S>>(&self, mut setup: Setup) -> Turn<'_> {
        setup.capacity = self.keys;
        setup.hits_only = true;
        match self.variant {
            Some(Variant::AmongOthers(entries)) => setup.capacity = entries,
            Some(Variant::RecordStats) => setup.record_stats = true,
            Some(Variant::ExpireAfterAccess) => setup.expiry = Expiry::AfterAccess(HOUR),
            None => {}
        }
        Box::new(move || {
            // A new cache each round, because the hash seed decides which popular keys share a
            // lock, and one lucky seed should not decide the result.
            let runtime = self.callers.runtime();
            let cache = C::filled(&runtime, &setup);
            let mut readers = Reader::for_each_trace(&cache, &self.traces);
            let timing = time_hits(&runtime, &cache, &mut readers);
            vec![TABLE.figure(self.label, timing.millions_a_second())]
        })
    }
}

pub(super) fn time_hits<S: Source, C: Contender<S>>(
    runtime: &Runtime,
    cache: &C,
    readers: &mut Vec<Reader<S, C>>,
) -> Timing {
    let loads_before = loads();
    tasks::run(runtime, readers, WARM_UP);
    let timing = tasks::run(runtime, readers, MEASURE);
    runtime.block_on(cache.settle());
    assert_eq!(loads(), loads_before, "{} missed a held key", C::PEER);
    timing
}
