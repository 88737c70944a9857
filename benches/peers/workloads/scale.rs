//! The cost of an operation in a small cache and a huge one.
//!
//! Everything slows once it outgrows the processor's caches. `DashMap` shows by how much.

use super::hits::time_hits;
use super::inserts::prepare_inserts;
use crate::contenders::{Contender, Setup};
use crate::report::{Better, Figure, Table};
use crate::rounds::{Rounds, Turn, Workload};
use crate::source::Numbers;
use crate::tasks::{Callers, Timing};
use crate::trace::{self, Reader, Trace};

static TABLE: Table = Table {
    file: "scale",
    title: "Cost by size",
    unit: "Nanoseconds an operation, 1 task",
    better: Better::Lower,
    decimals: 1,
};

#[derive(Clone, Copy)]
struct Size(u64, &'static str);

const SIZES: [Size; 2] = [Size(100_000, "100,000"), Size(10_000_000, "10,000,000")];

impl Size {
    fn figures(self, operation: &str, timing: &Timing) -> Vec<Figure> {
        let row = format!("{operation}, {} entries", self.1);
        vec![TABLE.figure(row, 1e3 / timing.millions_a_second())]
    }
}

pub(super) fn hits(mut rounds: Rounds<'_>) {
    for size in SIZES {
        let traces = trace::zipf::<Numbers>(size.0, 1 << 23, 1);
        rounds.run(Hits { size, traces });
    }
}

pub(super) fn inserts(mut rounds: Rounds<'_>) {
    for size in SIZES {
        rounds.run(Inserts { size });
    }
}

struct Hits {
    size: Size,
    traces: Vec<Trace<u64>>,
}

impl Workload for Hits {
    type Source = Numbers;

    fn prepare<C: Contender<Numbers>>(&self, mut setup: Setup) -> Turn<'_> {
        setup.capacity = self.size.0;
        setup.hits_only = true;
        let runtime = Callers::OneTask.runtime();
        let cache = C::filled(&runtime, &setup);
        let mut readers = Reader::for_each_trace(&cache, &self.traces);
        Box::new(move || {
            let timing = time_hits(&runtime, &cache, &mut readers);
            self.size.figures("hit", &timing)
        })
    }
}

struct Inserts {
    size: Size,
}

impl Workload for Inserts {
    type Source = Numbers;

    fn prepare<C: Contender<Numbers>>(&self, mut setup: Setup) -> Turn<'_> {
        setup.capacity = self.size.0;
        let mut time_inserts = prepare_inserts::<C>(&setup, Callers::OneTask);
        Box::new(move || self.size.figures("evicting insert", &time_inserts()))
    }
}
