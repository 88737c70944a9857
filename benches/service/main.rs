//! A whole HTTP service under `wrk`: one handler with no cache, with moka and with cortado.
//!
//! Run it with `scripts/bench-service`. Each run starts a new server on loopback, warms it, and
//! measures it. The order of the caches rotates between rounds, so drift favours none of them.

mod server;
mod wrk;

use std::process::ExitCode;

use cortado::BoxError;
use lexopt::prelude::*;

use server::{Contender, Server};
use wrk::{CONNECTIONS, Wrk};

const USAGE: &str = "usage: scripts/bench-service [--rounds 1..=20] [--seconds 1..=60]";
const WARM_UP_SECONDS: u32 = 1;

/// Each with its number of keys, which are drawn from a Zipf distribution.
const WORKLOADS: [(&str, u64); 2] = [("fits", 1_000), ("spills", 100_000)];

struct Options {
    rounds: u32,
    seconds: u32,
}

struct Sample {
    per_second: f64,
    p99_millis: f64,
    queries: f64,
    queries_per_thousand: f64,
}

fn main() -> ExitCode {
    match options().and_then(|options| run(&options)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bench-service: {error}");
            ExitCode::FAILURE
        }
    }
}

fn options() -> Result<Options, BoxError> {
    let mut options = Options {
        rounds: 3,
        seconds: 3,
    };
    let arguments = std::env::args_os().filter(|argument| argument != "--bench");
    let mut parser = lexopt::Parser::from_iter(arguments);
    while let Some(argument) = parser.next()? {
        let (setting, most) = match argument {
            Long("rounds") => (&mut options.rounds, 20),
            Long("seconds") => (&mut options.seconds, 60),
            _ => return Err(format!("{}\n{USAGE}", argument.unexpected()).into()),
        };
        *setting = parser.value()?.parse()?;
        if !(1..=most).contains(setting) {
            return Err(format!("{setting} is out of range\n{USAGE}").into());
        }
    }
    Ok(options)
}

fn run(options: &Options) -> Result<(), BoxError> {
    let wrk = Wrk::find()?;
    println!("{}", server::describe());
    println!(
        "wrk: 1 thread, {CONNECTIONS} connections, {WARM_UP_SECONDS} s of warm-up and {} s timed; \
         medians of {} rounds\n",
        options.seconds, options.rounds
    );
    println!(
        "| Keys | Cache | Requests/s (range) | p99, ms | Source queries | Per 1,000 requests |"
    );
    println!("| --- | --- | ---: | ---: | ---: | ---: |");
    for (workload, keys) in WORKLOADS {
        let mut samples = Contender::ALL.map(|_| Vec::new());
        for round in 0..options.rounds {
            for turn in 0..samples.len() {
                let index = (round as usize + turn) % samples.len();
                let contender = Contender::ALL[index];
                samples[index].push(measure(&wrk, contender, keys, round, options.seconds)?);
            }
        }
        for (contender, samples) in Contender::ALL.iter().zip(&samples) {
            print_row(&format!("{keys} ({workload})"), contender.name(), samples);
        }
    }
    Ok(())
}

fn measure(
    wrk: &Wrk,
    contender: Contender,
    keys: u64,
    round: u32,
    seconds: u32,
) -> Result<Sample, BoxError> {
    let server = Server::start(contender)?;
    // Another seed for the warm-up, or the timed run would replay the very keys just cached.
    wrk.run(server.address(), keys, 2 * round, WARM_UP_SECONDS)?;
    let before = server.queries();
    let report = wrk.run(server.address(), keys, 2 * round + 1, seconds)?;
    let queries = (server.queries() - before) as f64;
    Ok(Sample {
        per_second: report.requests / report.seconds,
        p99_millis: report.p99_millis,
        queries,
        queries_per_thousand: 1e3 * queries / report.requests,
    })
}

fn print_row(workload: &str, cache: &str, samples: &[Sample]) {
    let sorted = |figure: fn(&Sample) -> f64| {
        let mut figures: Vec<_> = samples.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures
    };
    let median = |figure| {
        let figures = sorted(figure);
        figures[(figures.len() - 1) / 2].midpoint(figures[figures.len() / 2])
    };
    let rates = sorted(|sample| sample.per_second);
    println!(
        "| {workload} | {cache} | {:.0} ({:.0} to {:.0}) | {:.2} | {:.0} | {:.1} |",
        median(|sample| sample.per_second),
        rates[0],
        rates[rates.len() - 1],
        median(|sample| sample.p99_millis),
        median(|sample| sample.queries),
        median(|sample| sample.queries_per_thousand),
    );
}
