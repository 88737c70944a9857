//! cortado's hit ratio beside LRU, moka, quick_cache and Belady's bound.
//!
//! `cargo bench --bench hit_ratio -- --help` describes the input and the options. Nothing is timed,
//! but cortado's hasher is seeded at random, so its figures vary a little from run to run.

mod baselines;
#[path = "../common/chart.rs"]
mod chart;
mod contenders;
mod options;
mod report;
#[path = "../common/root.rs"]
mod root;
mod synthetic;
mod traces;

use std::process::ExitCode;

use options::{Command, Options};
use report::Report;

fn main() -> ExitCode {
    // Only `cargo bench` passes this. Under `cargo test` the arguments are meant for libtest.
    if !std::env::args_os().any(|argument| argument == "--bench") {
        eprintln!("hit_ratio: nothing run; use `cargo bench --bench hit_ratio`");
        return ExitCode::SUCCESS;
    }
    root::enter();
    let outcome = match Command::from_env() {
        Ok(Command::Run(options)) => run(&options),
        Ok(Command::Help) => {
            print!("{}", options::usage());
            Ok(())
        }
        Err(error) => {
            eprintln!("hit_ratio: {error}\nSee `cargo bench --bench hit_ratio -- --help`.");
            return ExitCode::from(2);
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("hit_ratio: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<(), String> {
    let traces = match &options.directory {
        Some(directory) => traces::read_all(directory, &options.traces)?,
        None => synthetic::generate(&options.traces)?,
    };

    let mut report = Report::default();
    for trace in &traces {
        for cell in &trace.cells {
            eprintln!("{} at {} ...", trace.name, cell.capacity);
            let measured = options.contenders.iter().map(|&contender| {
                let hits = contender.hits(&trace.keys, cell.capacity);
                (contender, 100.0 * hits as f64 / trace.keys.len() as f64)
            });
            report.add(&trace.name, cell, measured.collect());
        }
    }
    print!("{report}");

    let Some(path) = &options.svg else {
        return Ok(());
    };
    let saved = report.chart().save(path);
    saved.map_err(|error| format!("cannot write {}: {error}", path.display()))
}
