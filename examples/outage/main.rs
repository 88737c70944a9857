//! Takes a source through slow, down and recovered, behind a plain cache and a resilient one.
//!
//! `cargo run --example outage` prints what callers saw and what the source got. Time is paused,
//! so the four minutes of each run pass in moments. It fails if a claim at the end does not hold.

mod source;
mod traffic;

use std::time::Duration;

use cortado::{BoxError, Builder, Cache};

use source::Phase;
use traffic::Report;

const PATIENCE: Duration = Duration::from_millis(100);
const LIMIT: usize = 4;

fn plain() -> Builder<u32, u32> {
    Cache::builder().expire_after_write(Duration::from_secs(10))
}

fn resilient() -> Builder<u32, u32> {
    plain()
        .expiry_jitter(0.1)
        .refresh_ahead(Duration::from_secs(2))
        .stale_if_error(Duration::from_secs(300))
        .stale_if_slow(PATIENCE)
        .load_timeout(Duration::from_secs(5))
        .backoff(Duration::from_secs(1), Duration::from_secs(10))
        .max_concurrent_loads(LIMIT)
        .batch_loads(20, Duration::from_millis(50))
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), BoxError> {
    let without = traffic::run(plain()).await?;
    let with = traffic::run(resilient()).await?;
    print("With expiry alone", &without);
    print("With the resilient settings", &with);
    check(&without, &with)
}

fn print(title: &str, report: &Report) {
    println!("{title}");
    println!("  source     fresh  stale  errors  longest wait  source calls  at once");
    for (phase, tally) in Phase::ALL.iter().zip(&report.phases) {
        println!(
            "  {:<9} {:>6} {:>6} {:>7} {:>10} ms {:>13} {:>8}",
            phase.name(),
            tally.fresh,
            tally.stale,
            tally.errors,
            tally.longest_wait.as_millis(),
            tally.source_calls,
            tally.calls_at_once,
        );
    }
    println!();
}

fn check(without: &Report, with: &Report) -> Result<(), BoxError> {
    let [_, slow_without, down_without, _] = without.phases;
    let [healthy, _, down, recovered] = with.phases;
    let claims = [
        (
            "with expiry alone, callers wait seconds for a slow source and fail with a dead one",
            slow_without.longest_wait >= Duration::from_secs(3)
                && down_without.errors > down_without.fresh,
        ),
        (
            "with the settings, nobody waits while the source is healthy",
            healthy.longest_wait.is_zero() && healthy.stale == 0,
        ),
        (
            "no caller ever gets an error, or waits past the soft timeout",
            (with.phases.iter()).all(|tally| tally.errors == 0 && tally.longest_wait <= PATIENCE),
        ),
        (
            "the source never has more calls at once than the limit",
            (with.phases.iter()).all(|tally| tally.calls_at_once <= LIMIT as u64),
        ),
        (
            "while it is down, it gets under a fifth of the calls",
            down.source_calls * 5 < down_without.source_calls,
        ),
        (
            "once it recovers, every value becomes fresh again",
            with.ended_fresh && recovered.fresh > recovered.stale * 4,
        ),
    ];
    for (claim, holds) in claims {
        println!("{} {claim}", if holds { "ok    " } else { "FAILED" });
    }
    match claims.iter().all(|(_, holds)| *holds) {
        true => Ok(()),
        false => Err("a claim does not hold".into()),
    }
}
