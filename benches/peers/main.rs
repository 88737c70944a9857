//! cortado's speed and memory beside quick_cache, moka, foyer-memory and `scc::HashCache`.
//!
//! `cargo bench --bench peers -- --help` lists the workloads and options. A machine's speed drifts
//! from second to second, so trust the ratios, each taken within one round, over the figures.

#[path = "../common/chart.rs"]
mod chart;
mod contenders;
mod heap;
mod options;
mod probe;
mod report;
#[path = "../common/root.rs"]
mod root;
mod rounds;
mod setup;
mod source;
mod tasks;
mod trace;
mod workloads;

use std::process::ExitCode;
use std::time::Instant;

use options::Command;
use report::Report;
use rounds::Rounds;
use setup::Setup;

fn main() -> ExitCode {
    // Only `cargo bench` passes this. Under `cargo test` the arguments are meant for libtest.
    if !std::env::args_os().any(|argument| argument == "--bench") {
        eprintln!("peers: nothing run; use `cargo bench --bench peers`");
        return ExitCode::SUCCESS;
    }
    root::enter();
    let options = match Command::from_env() {
        Ok(Command::Run(options)) => options,
        Ok(Command::Help) => {
            print!("{}", options::usage());
            return ExitCode::SUCCESS;
        }
        Err(error) => {
            eprintln!("peers: {error}\nSee `cargo bench --bench peers -- --help`.");
            return ExitCode::from(2);
        }
    };

    let mut report = Report::default();
    for entry in &options.workloads {
        let mut peers = options.peers.clone();
        peers.retain(|peer| entry.peers.contains(peer) && peer.runs(entry.setup.setting));
        if peers.is_empty() {
            continue;
        }
        eprint!("{} ... ", entry.name);
        let start = Instant::now();
        (entry.run)(Rounds {
            count: options.rounds.unwrap_or(entry.rounds),
            label: &entry.label,
            setup: Setup {
                shards: options.shards,
                ..entry.setup.clone()
            },
            peers,
            report: &mut report,
        });
        eprintln!("{:.1} s", start.elapsed().as_secs_f64());
    }
    print!("{report}");

    if let Some(directory) = &options.svg
        && let Err(error) = report.draw(directory)
    {
        eprintln!("peers: cannot write to {}: {error}", directory.display());
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
