//! Reads of ten times as many keys as fit, with a loader that answers at once.

use std::time::Duration;

use crate::contenders::{Contender, Peer, Setup};
use crate::report::{Better, Table};
use crate::rounds::{Turn, Workload};
use crate::source::{Numbers, loads};
use crate::tasks::{self, Callers, Limit};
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

pub(super) struct ReadThrough {
    label: &'static str,
    capacity: u64,
    callers: Callers,
    traces: Vec<Trace<u64>>,
}

impl ReadThrough {
    pub(super) fn new(label: &'static str, capacity: u64, callers: Callers) -> Self {
        Self {
            label,
            capacity,
            callers,
            // Far longer than any cache's memory, so that starting over does not look like a loop.
            traces: trace::zipf::<Numbers>(10 * capacity, 1 << 21, callers.tasks()),
        }
    }
}

impl Workload for ReadThrough {
    type Source = Numbers;

    const PEERS: &[Peer] = &Peer::CACHES;

    fn prepare<C: Contender<Numbers>>(&self, mut setup: Setup) -> Turn<'_> {
        setup.capacity = self.capacity;
        let runtime = self.callers.runtime();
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
            cache.assert_full(self.capacity);
            vec![
                SPEED.figure(self.label, timing.millions_a_second()),
                HIT_RATIO.figure(self.label, 100.0 * (1.0 - miss_ratio)),
            ]
        })
    }
}
