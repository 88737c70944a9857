//! Runs one race under each scheduler in turn.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use shuttle::scheduler::{PctScheduler, RandomScheduler, Scheduler};
use shuttle::{Config, FailurePersistence, MaxSteps, Runner};
use tokio::runtime::Handle;

use super::schedulers::{Bounded, Staged};

/// The executions of a race under each random scheduler, for each unit of effort.
const SAMPLES: usize = 50;
/// The executions that a search beyond one preemption may take, for each further unit of effort.
const SEARCH: usize = 1_000;
const MOST_PREEMPTIONS: usize = 4;

/// How a race came out.
pub type Side = &'static str;

pub struct Race {
    pub name: &'static str,
    /// One execution, which panics if a rule is broken.
    pub run: fn() -> Side,
    /// Each must be reached, and no other.
    pub sides: &'static [Side],
}

/// Lists functions as races, each with its sides.
macro_rules! races {
    ($($run:ident: $sides:expr,)*) => {
        pub const RACES: &[$crate::harness::Race] = &[$($crate::harness::Race {
            name: stringify!($run),
            run: $run,
            sides: &$sides,
        }),*];
    };
}
pub(crate) use races;

type Tally = Arc<Mutex<BTreeMap<Side, usize>>>;

impl Race {
    /// Panics on the first execution that fails, or else tells what was explored.
    pub fn explore(&self, seed: u64, effort: usize) -> String {
        let tally = Tally::default();
        // Complete whatever the effort, so that no side is reached only by the luck of the seed.
        self.search(1, usize::MAX, &tally);
        let reached = tally.lock().unwrap().clone();
        for side in self.sides {
            assert!(reached.contains_key(side), "never {side:?}: {reached:?}");
        }
        let mut bound = 1;
        while bound < MOST_PREEMPTIONS && self.search(bound + 1, SEARCH * (effort - 1), &tally) {
            bound += 1;
        }
        let samples = SAMPLES * effort;
        self.run_under(RandomScheduler::new_from_seed(seed, samples), &tally);
        for depth in [3, 5] {
            let seed = seed.wrapping_add(depth as u64);
            self.run_under(PctScheduler::new_from_seed(seed, depth, samples), &tally);
        }

        let tally = tally.lock().unwrap();
        let total: usize = tally.values().sum();
        format!("{total} executions, exhaustive to {bound} preemption(s): {tally:?}")
    }

    /// Tells whether the search came to its end within `limit` executions.
    fn search(&self, preemptions: usize, limit: usize, tally: &Tally) -> bool {
        let exhausted = Rc::new(Cell::new(false));
        self.run_under(
            Bounded::new(preemptions, limit, Rc::clone(&exhausted)),
            tally,
        );
        exhausted.get()
    }

    fn run_under(&self, scheduler: impl Scheduler + 'static, tally: &Tally) {
        let (run, sides, tally) = (self.run, self.sides, Arc::clone(tally));
        Runner::new(Staged::new(scheduler), config()).run(move || {
            let _entered = Handle::default().enter();
            let side = run();
            assert!(sides.contains(&side), "unforeseen: {side:?}");
            assert!(std::time::sleepers() == 0, "a timer outlived its cache");
            *tally.lock().unwrap().entry(side).or_default() += 1;
        });
    }
}

pub fn config() -> Config {
    let mut config = Config::new();
    config.max_steps = MaxSteps::FailAfter(20_000);
    // The seed and the effort replay a failure, so there is no need of its schedule.
    config.failure_persistence = FailurePersistence::None;
    // The warning is that every atomic is treated as sequentially consistent.
    config.silence_warnings = true;
    config
}
