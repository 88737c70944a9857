//! Inserts of keys never seen before into a full cache, so that each one evicts.

use std::time::Duration;

use crate::contenders::Contender;
use crate::report::{Better, Table};
use crate::rounds::{Rounds, Turn, Workload};
use crate::setup::Setup;
use crate::source::{Numbers, Source};
use crate::tasks::{self, BATCH, Job, Limit};

static TABLE: Table = Table {
    file: "inserts",
    title: "Inserts that evict",
    unit: "Million inserts a second",
    better: Better::Higher,
    decimals: 2,
};

/// Takes a small cache past its first evictions, during which its history is still growing.
const WARM_UP_INSERTS: usize = 200_000;
/// Brings the cache back into the processor's caches after the others' turns.
const REWARM: Limit = Limit::Time(Duration::from_millis(10));
const MEASURE: Limit = Limit::Time(Duration::from_millis(80));

pub(super) fn run(rounds: Rounds<'_>) {
    rounds.run(Inserts);
}

struct Inserts;

impl Workload for Inserts {
    type Source = Numbers;

    fn prepare<'a, C: Contender<Numbers>>(&'a self, label: &'a str, setup: Setup) -> Turn<'a> {
        let runtime = setup.callers.runtime();
        let cache = C::filled(&runtime, &setup);
        let stride = setup.callers.tasks as u64;
        let mut writers: Vec<_> = (0..stride)
            .map(|task| Writer {
                cache: cache.clone(),
                next_id: setup.capacity + task,
                stride,
            })
            .collect();
        let warm_up = Limit::OperationsEach(WARM_UP_INSERTS / writers.len());
        tasks::run(&runtime, &mut writers, warm_up);
        runtime.block_on(cache.settle());

        Box::new(move || {
            tasks::run(&runtime, &mut writers, REWARM);
            let timing = tasks::run(&runtime, &mut writers, MEASURE);
            runtime.block_on(cache.settle());
            cache.assert_full(&setup);
            vec![TABLE.figure(label, timing.millions_a_second())]
        })
    }
}

struct Writer<C> {
    cache: C,
    next_id: u64,
    stride: u64,
}

impl<C: Contender<Numbers>> Job for Writer<C> {
    async fn run_batch(&mut self) {
        for _ in 0..BATCH {
            let key = Numbers::key(self.next_id);
            self.cache.insert(key, Numbers::value(&key)).await;
            self.next_id += self.stride;
        }
    }
}
