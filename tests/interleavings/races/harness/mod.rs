//! Chooses the races to run, and reports on them.

mod explore;
#[path = "../../../common/knobs.rs"]
mod knobs;
mod rig;
mod schedulers;

use std::process::ExitCode;
use std::{env, panic};

pub(crate) use explore::races;
pub use explore::{Race, Side};
pub use rig::{Builder, KEY, OTHER, Rig, SECOND, builder};
pub use schedulers::{race, race_callers, settle};
use shuttle::Runner;
use shuttle::scheduler::RoundRobinScheduler;

/// Runs the races whose names contain one of the arguments, or all if there is none.
pub fn run(races: &[&[Race]]) -> ExitCode {
    let (seed, effort) = (knobs::seed(), knobs::effort() as usize);
    let filters: Vec<_> = env::args()
        .skip(1)
        .filter(|a| !a.starts_with('-'))
        .collect();
    let chosen = |race: &&Race| filters.is_empty() || filters.iter().any(|f| race.name.contains(f));

    // A thread draws its stripe once, which would give one execution a step more than the rest.
    Runner::new(RoundRobinScheduler::new(1), explore::config())
        .run(|| *crate::stripes::Stripes::<()>::default().mine());

    let mut passed = 0;
    for race in races.iter().copied().flatten().filter(chosen) {
        let name = race.name;
        let Ok(report) = panic::catch_unwind(|| race.explore(seed, effort)) else {
            println!("race {name} ... FAILED. To replay it:");
            println!(
                "CORTADO_SEED={seed} CORTADO_EFFORT={effort} cargo test -p interleavings {name}"
            );
            // Threads that were abandoned in the middle could disturb the next race.
            return ExitCode::FAILURE;
        };
        println!("race {name} ... ok\n    {report}");
        passed += 1;
    }
    println!("{passed} races passed");
    ExitCode::SUCCESS
}
