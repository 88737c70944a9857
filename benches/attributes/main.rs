//! `#[cached]` beside the attributes of the `cached` crate.
//!
//! `cargo bench --bench attributes -- [ROUNDS]`. A machine's speed drifts from second to second, so
//! trust the ratios, each taken within one round, over the figures.

mod functions;
#[allow(dead_code, reason = "shared with the peers benchmark")]
#[path = "../peers/source.rs"]
mod source;
#[allow(dead_code, reason = "shared with the peers benchmark")]
#[path = "../peers/tasks.rs"]
mod tasks;
mod workload;

use std::process::ExitCode;

use functions::{ByKey, Concurrent, Cortado};
use workload::{Call, Workload};

const ROUNDS: usize = 15;

const ROWS: [(&str, Call); 4] = [
    ("Hits, async, `u64`", Call::ByNumber),
    ("Hits, async, `&str`", Call::ByText),
    ("Hits, plain, `u64`", Call::Plain),
    ("Read-through, async, `u64`", Call::ReadThrough),
];

fn main() -> ExitCode {
    // Only `cargo bench` passes `--bench`. Under `cargo test` the arguments are meant for libtest.
    let (flag, arguments): (Vec<_>, _) = std::env::args().skip(1).partition(|it| it == "--bench");
    if flag.is_empty() {
        eprintln!("attributes: nothing run; use `cargo bench --bench attributes`");
        return ExitCode::SUCCESS;
    }
    let rounds = match arguments.as_slice() {
        [] => Some(ROUNDS),
        [rounds] => rounds.parse().ok().filter(|rounds| *rounds > 0),
        _ => None,
    };
    let Some(rounds) = rounds else {
        eprintln!("Usage: cargo bench --bench attributes -- [ROUNDS]");
        return ExitCode::from(2);
    };

    println!("Million calls a second, and in brackets cortado's as a multiple of that.\n");
    println!(r#"| | Tasks | cortado | `cached`, `sync_writes = "by_key"` | `concurrent_cached` |"#);
    println!("| --- | --- | --- | --- | --- |");
    for (label, call) in ROWS {
        for tasks in [1, 2] {
            let [ours, peers @ ..] = measure(&Workload::new(call, tasks), rounds);
            print!("| {label} | {tasks} | {:.1} |", median(ours.clone()));
            for theirs in peers {
                let ratios = ours.iter().zip(&theirs).map(|(ours, theirs)| ours / theirs);
                let ratio = median(ratios.collect());
                print!(" {:.1} ({ratio:.2}) |", median(theirs));
            }
            println!();
        }
    }
    ExitCode::SUCCESS
}

/// Each contender's speed in each round.
fn measure(workload: &Workload, rounds: usize) -> [Vec<f64>; 3] {
    let mut turns = [
        workload.prepare::<Cortado>(),
        workload.prepare::<ByKey>(),
        workload.prepare::<Concurrent>(),
    ];
    let mut speeds = [const { Vec::new() }; 3];
    for round in 0..rounds {
        // So that no contender always goes first.
        for contender in (round..round + turns.len()).map(|it| it % 3) {
            speeds[contender].push(turns[contender]());
        }
    }
    speeds
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    f64::midpoint(values[(values.len() - 1) / 2], values[values.len() / 2])
}
