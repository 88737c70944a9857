//! The time of single hits, while a task on the other worker inserts keys that evict.

use std::time::{Duration, Instant};

use tokio::task::yield_now;

use crate::contenders::Contender;
use crate::report::{Better, Table};
use crate::rounds::{Rounds, Turn, Workload};
use crate::setup::Setup;
use crate::source::{Numbers, Source, loads};
use crate::tasks::StartLine;
use crate::trace::{self, Trace};

static TABLE: Table = Table {
    file: "latency",
    title: "A hit under eviction",
    unit: "Nanoseconds, including one reading of the clock, beside 250,000 inserts a second",
    better: Better::Lower,
    decimals: 0,
};

/// A tenth of the capacity, so that nearly all of them survive the inserts.
const READ_KEYS: u64 = 10_000;
const ROUND: Duration = Duration::from_millis(150);
/// The same pace for all: unpaced, the cache with the fastest inserts would be disturbed most.
const BURST: u64 = 25;
const BURST_INTERVAL: Duration = Duration::from_micros(100);
const BURSTS: u32 = (ROUND.as_micros() / BURST_INTERVAL.as_micros()) as u32;

pub(super) fn run(rounds: Rounds<'_>) {
    let trace = trace::zipf::<Numbers>(READ_KEYS, 1 << 20, 1).remove(0);
    rounds.run(Latency { trace });
}

struct Latency {
    trace: Trace<u64>,
}

impl Workload for Latency {
    type Source = Numbers;

    fn prepare<'a, C: Contender<Numbers>>(&'a self, _: &'a str, setup: Setup) -> Turn<'a> {
        let runtime = setup.callers.runtime();
        let cache = C::filled(&runtime, &setup);
        let mut next_id = setup.capacity;
        Box::new(move || {
            let line = StartLine::new(2);
            let reader = line.spawn(&runtime, time_hits(cache.clone(), self.trace.clone()));
            let writer = line.spawn(&runtime, insert_at_pace(cache.clone(), next_id));
            let mut times = runtime.block_on(reader).expect("the reader panicked");
            next_id = runtime.block_on(writer).expect("the writer panicked");
            runtime.block_on(cache.settle());
            cache.assert_full(&setup);

            times.sort_unstable();
            [("p50", 500), ("p99", 990), ("p99.9", 999)]
                .map(|(row, rank)| TABLE.figure(row, times[times.len() * rank / 1000].into()))
                .into()
        })
    }
}

/// Returns the nanoseconds that each hit took.
async fn time_hits<C: Contender<Numbers>>(cache: C, trace: Trace<u64>) -> Vec<u32> {
    let mut times = Vec::new();
    let round = Instant::now();
    for batch in trace.iter().cycle() {
        for key in &batch.keys {
            let loads_before = loads();
            let start = Instant::now();
            let value = cache.get(key).await;
            let time = start.elapsed();
            assert_eq!(value, Numbers::value(key), "{} gave a wrong value", C::PEER);
            // Only this task causes loads.
            if loads() == loads_before {
                times.push(time.as_nanos().try_into().unwrap_or(u32::MAX));
            }
        }
        if round.elapsed() >= ROUND {
            break;
        }
        yield_now().await;
    }
    times
}

/// Returns the first id that it did not use.
async fn insert_at_pace<C: Contender<Numbers>>(cache: C, mut next_id: u64) -> u64 {
    let round = Instant::now();
    for burst in 1..=BURSTS {
        cache.insert_ids(next_id..next_id + BURST).await;
        next_id += BURST;
        // tokio's timers are too coarse for this pace.
        while round.elapsed() < BURST_INTERVAL * burst {
            yield_now().await;
        }
    }
    next_id
}
