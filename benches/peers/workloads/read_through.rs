//! Reads of ten times as many keys as fit, with a loader that is pending once.

use std::time::Duration;

use crate::contenders::Contender;
use crate::report::{Better, Table};
use crate::rounds::{Rounds, Turn, Workload};
use crate::setup::Setup;
use crate::source::{Numbers, loads};
use crate::tasks::{self, Limit};
use crate::trace::{self, Reader, Trace};

static SPEED: Table = Table {
    file: "read-through",
    title: "Read-through",
    unit: "Million reads a second, of ten times as many keys as fit",
    better: Better::Higher,
    decimals: 2,
};

static HIT_RATIO: Table = Table {
    file: "read-through-hit-ratio",
    title: "Hit ratio during read-through",
    unit: "Percentage of reads that started no load",
    better: Better::Higher,
    decimals: 1,
};

/// Enough to fill the largest cache here and then evict as many again.
const WARM_UP_READS: usize = 800_000;
/// Brings the cache back into the processor's caches after the others' turns.
const REWARM: Limit = Limit::Time(Duration::from_millis(10));
const MEASURE: Limit = Limit::Time(Duration::from_millis(70));

/// Among all tasks. Far longer than any cache's memory, so that starting over does not look like a
/// loop.
const TRACE_LENGTH: usize = 1 << 22;

pub(super) fn run(rounds: Rounds<'_>) {
    let (keys, tasks) = (10 * rounds.setup.capacity, rounds.setup.callers.tasks);
    let traces = trace::zipf::<Numbers>(keys, TRACE_LENGTH / tasks, tasks);
    rounds.run(ReadThrough { traces });
}

struct ReadThrough {
    traces: Vec<Trace<u64>>,
}

impl Workload for ReadThrough {
    type Source = Numbers;

    fn prepare<'a, C: Contender<Numbers>>(&'a self, label: &'a str, setup: Setup) -> Turn<'a> {
        let runtime = setup.callers.runtime();
        let cache = C::new(&setup);
        let mut readers = Reader::for_each_trace(&cache, &self.traces);
        let warm_up = Limit::OperationsEach(WARM_UP_READS / readers.len());
        tasks::run(&runtime, &mut readers, warm_up);
        runtime.block_on(cache.settle());

        Box::new(move || {
            tasks::run(&runtime, &mut readers, REWARM);
            let loads_before = loads();
            let timing = tasks::run(&runtime, &mut readers, MEASURE);
            let miss_ratio = (loads() - loads_before) as f64 / timing.operations as f64;
            runtime.block_on(cache.settle());
            cache.assert_full(&setup);
            vec![
                SPEED.figure(label, timing.millions_a_second()),
                HIT_RATIO.figure(label, 100.0 * (1.0 - miss_ratio)),
            ]
        })
    }
}
