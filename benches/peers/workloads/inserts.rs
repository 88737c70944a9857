//! Inserts of keys never seen before into a full cache, so that each one evicts.

use std::time::Duration;

use crate::contenders::{Contender, Setup};
use crate::report::{Better, Table};
use crate::rounds::{Turn, Workload};
use crate::source::{Numbers, Source};
use crate::tasks::{self, BATCH, Callers, Job, Limit, Timing};

static TABLE: Table = Table {
    file: "inserts",
    title: "Inserts that evict",
    unit: "Million inserts a second; for DashMap, an insert and a removal",
    better: Better::Higher,
    decimals: 2,
};

/// Takes a small cache past its first evictions, during which its history is still growing.
const WARM_UP_INSERTS: usize = 200_000;
/// Brings the cache back into the processor's caches after the others' turns.
const REWARM: Limit = Limit::Time(Duration::from_millis(10));
const MEASURE: Limit = Limit::Time(Duration::from_millis(60));

pub(super) struct Inserts;

impl Workload for Inserts {
    type Source = Numbers;

    fn prepare<C: Contender<Numbers>>(&self, setup: Setup) -> Turn<'_> {
        let mut time_inserts = prepare_inserts::<C>(&setup, Callers::TwoTasks);
        Box::new(move || {
            let speed = time_inserts().millions_a_second();
            vec![TABLE.figure("capacity 100,000, 2 tasks", speed)]
        })
    }
}

/// Fills a cache, and returns a function that times one round of inserts into it.
pub(super) fn prepare_inserts<C: Contender<Numbers>>(
    setup: &Setup,
    callers: Callers,
) -> impl FnMut() -> Timing + use<C> {
    let capacity = setup.capacity;
    let runtime = callers.runtime();
    let cache = C::filled(&runtime, setup);
    let stride = callers.tasks() as u64;
    let mut writers: Vec<_> = (0..stride)
        .map(|task| Writer {
            cache: cache.clone(),
            next_id: capacity + task,
            stride,
            capacity,
        })
        .collect();
    let warm_up = Limit::OperationsEach(WARM_UP_INSERTS / writers.len());
    tasks::run(&runtime, &mut writers, warm_up);
    runtime.block_on(cache.settle());

    move || {
        tasks::run(&runtime, &mut writers, REWARM);
        let timing = tasks::run(&runtime, &mut writers, MEASURE);
        runtime.block_on(cache.settle());
        cache.assert_full(capacity);
        timing
    }
}

struct Writer<C> {
    cache: C,
    next_id: u64,
    stride: u64,
    capacity: u64,
}

impl<C: Contender<Numbers>> Job for Writer<C> {
    async fn run_batch(&mut self) {
        for _ in 0..BATCH {
            let key = Numbers::key(self.next_id);
            self.cache.insert(key, Numbers::value(&key)).await;
            self.cache
                .make_room(&Numbers::key(self.next_id - self.capacity));
            self.next_id += self.stride;
        }
    }
}
