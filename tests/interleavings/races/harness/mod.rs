//! Chooses the races to run, and reports on them.

mod explore;
#[path = "../../../common/knobs.rs"]
mod knobs;
mod rig;
mod schedulers;

use std::cell::Cell;
use std::process::ExitCode;
use std::sync::Mutex;
use std::{env, iter, panic, thread};

pub(crate) use explore::races;
pub use explore::{Race, Side};
pub use rig::{Actor, KEY, OTHER, Rig, SECOND, builder, key_whose_hash, weighing};
pub use schedulers::{race, race_callers, settle};

shuttle::thread_local! {
    static THREAD_NUMBER: Cell<usize> = Cell::new(0);
}

/// Which stripe of a lock or a count this thread uses. All share the first, unless told otherwise.
pub fn thread_number() -> usize {
    THREAD_NUMBER.with(Cell::get)
}

pub fn set_thread_number(number: usize) {
    THREAD_NUMBER.with(|it| it.set(number));
}

/// Runs the races whose names contain one of the arguments, or all if there is none. Each core
/// takes one race at a time.
pub fn run(races: &[&[Race]]) -> ExitCode {
    let (seed, effort) = (knobs::seed(), knobs::effort() as usize);
    let filters: Vec<_> = env::args()
        .skip(1)
        .filter(|a| !a.starts_with('-'))
        .collect();
    let chosen = |race: &&Race| filters.is_empty() || filters.iter().any(|f| race.name.contains(f));

    let queue = Mutex::new(races.iter().copied().flatten().filter(chosen));
    let next = || queue.lock().unwrap().next();
    let work = || {
        // It stops at a failure, whose abandoned threads could disturb its next race.
        iter::from_fn(next).try_fold(0, |passed, race| {
            run_one(race, seed, effort).then_some(passed + 1)
        })
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let passed: Option<usize> = thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        workers.into_iter().map(|it| it.join().unwrap()).sum()
    });
    match passed {
        Some(passed) => println!("{passed} races passed"),
        None => return ExitCode::FAILURE,
    }
    ExitCode::SUCCESS
}

/// Tells whether the race passed.
fn run_one(race: &Race, seed: u64, effort: usize) -> bool {
    let name = race.name;
    let report = panic::catch_unwind(|| race.explore(seed, effort));
    match &report {
        Ok(report) => println!("race {name} ... ok\n    {report}"),
        Err(_) => println!(
            "race {name} ... FAILED. To replay it:\n\
             CORTADO_SEED={seed} CORTADO_EFFORT={effort} cargo test -p interleavings {name}"
        ),
    }
    report.is_ok()
}
