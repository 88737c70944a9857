//! Calls on keys that are all held: reads alone, or with overwrites among them.

use std::time::Duration;

use tokio::runtime::Runtime;

use crate::contenders::Contender;
use crate::report::{Better, Table};
use crate::rounds::{Rounds, Turn, Workload};
use crate::setup::{Setup, Traffic};
use crate::source::{Numbers, Source, loads};
use crate::tasks::{self, Job, Limit};
use crate::trace::{self, Overwriter, Reader, Trace};

static HITS: Table = Table {
    file: "hits",
    title: "Hits",
    unit: "Million hits a second",
    better: Better::Higher,
    decimals: 1,
};

static OVERWRITES: Table = Table {
    file: "overwrites",
    title: "Overwrites among hits",
    unit: "Million calls a second",
    better: Better::Higher,
    decimals: 1,
};

const WARM_UP: Limit = Limit::Time(Duration::from_millis(15));
const MEASURE: Limit = Limit::Time(Duration::from_millis(40));

pub(super) fn run<S: Source>(rounds: Rounds<'_>) {
    let hits = Hits::<S>::new(rounds.setup.capacity, &rounds.setup);
    rounds.run(hits);
}

/// Reads one key of a full cache.
pub(super) fn run_hot_key(rounds: Rounds<'_>) {
    let hits = Hits::<Numbers>::new(1, &rounds.setup);
    rounds.run(hits);
}

struct Hits<S: Source> {
    traces: Vec<Trace<S::Key>>,
}

impl<S: Source> Hits<S> {
    fn new(keys: u64, setup: &Setup) -> Self {
        let traces = trace::zipf::<S>(keys, 1 << 20, setup.callers.tasks);
        Self { traces }
    }
}

impl<S: Source> Workload for Hits<S> {
    type Source = S;

    fn prepare<'a, C: Contender<S>>(&'a self, label: &'a str, setup: Setup) -> Turn<'a> {
        Box::new(move || {
            // A new cache each round, because the hash seed decides which popular keys share a
            // lock, and one lucky seed should not decide the result.
            let runtime = setup.callers.runtime();
            let cache = C::filled(&runtime, &setup);
            let readers = Reader::for_each_trace(&cache, &self.traces);
            let loads_before = loads();
            let figure = if setup.traffic == Traffic::Overwrites {
                let overwriters = readers.into_iter().map(Overwriter).collect();
                OVERWRITES.figure(label, speed(&runtime, overwriters))
            } else {
                HITS.figure(label, speed(&runtime, readers))
            };
            runtime.block_on(cache.settle());
            assert_eq!(loads(), loads_before, "{} missed a held key", C::PEER);
            vec![figure]
        })
    }
}

fn speed(runtime: &Runtime, mut jobs: Vec<impl Job>) -> f64 {
    tasks::run(runtime, &mut jobs, WARM_UP);
    tasks::run(runtime, &mut jobs, MEASURE).millions_a_second()
}
