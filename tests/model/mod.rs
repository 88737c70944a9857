//! The model test: random settings and random scripts, played to a real cache and to a reference.
//!
//! A [`script`] asks things of the cache, ends its loads, drops its callers and moves its clock, on a
//! paused runtime of one thread. After each step the cache is audited, and compared with the
//! [`reference`]. A failure shrinks to a short script, which is printed.

mod caller;
mod data;
mod in_caller;
#[path = "../common/knobs.rs"]
mod knobs;
mod probe;
mod random;
mod reference;
mod run;
mod script;
mod setup;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, RngSeed, TestError, TestRunner};

use random::script;
use reference::Sight;
use script::Step;
use setup::{Intricacies, Setup, Theme, setup};

/// A script takes milliseconds. One that takes this long is spinning or deadlocked.
const HANG: Duration = Duration::from_secs(120);

#[test]
fn a_cache_does_what_the_reference_does() {
    let sights = explore(1_500, || Just(None));
    println!("scripts that reached each state: {sights:#?}");
    let missed: Vec<_> = (Sight::ALL.iter())
        .filter(|sight| !sights.contains_key(sight))
        .collect();
    assert!(missed.is_empty(), "no script reached {missed:?}");
}

#[test]
fn settings_beyond_the_reference_pass_the_audit_and_leak_nothing() {
    explore(450, setup::intricacies);
}

/// Plays random scripts, and returns how many of them reached each state of interest.
fn explore<S>(cases: u64, intricacies: fn() -> S) -> BTreeMap<Sight, u64>
where
    S: Strategy<Value = Option<Intricacies>> + 'static,
{
    let (seed, effort) = (knobs::seed(), knobs::effort());
    let replay = format!("replay with CORTADO_SEED={seed} CORTADO_EFFORT={effort}");
    let config = Config {
        cases: (cases.saturating_mul(effort).try_into()).unwrap_or(u32::MAX),
        // The default takes a fifth of the time of a debug build.
        rng_algorithm: RngAlgorithm::XorShift,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        max_shrink_iters: 5_000,
        ..Config::default()
    };
    let (pulse, pulses) = mpsc::channel();
    let explorer = thread::spawn(move || {
        let sights = RefCell::new(BTreeMap::new());
        let abandon = prop::bool::weighted(0.2);
        let case = |theme| (script(theme), setup(theme, intricacies()), abandon);
        let cases = prop_oneof![
            6 => case(Theme::Anything),
            6 => case(Theme::Outage),
            8 => case(Theme::Takeover),
            4 => case(Theme::Backlog),
            2 => case(Theme::NoLoader),
            3 => case(Theme::Burst),
            2 => case(Theme::Resizing),
        ];
        let result = TestRunner::new(config).run(&cases, |(script, setup, abandon)| {
            let _ = pulse.send(());
            for sight in run::play(&setup, &script, abandon) {
                *sights.borrow_mut().entry(sight).or_insert(0) += 1;
            }
            Ok(())
        });
        result.map(|()| sights.into_inner()).map_err(describe)
    });
    loop {
        match pulses.recv_timeout(HANG) {
            Ok(()) => {}
            Err(RecvTimeoutError::Timeout) => panic!("a script hangs; {replay}"),
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    let result = explorer.join().expect("proptest catches a script's panic");
    result.unwrap_or_else(|failure| panic!("{failure}\n{replay}"))
}

fn describe(failure: TestError<(Vec<Step>, Setup, bool)>) -> String {
    let TestError::Fail(reason, (script, setup, abandon)) = failure else {
        return failure.to_string();
    };
    let step = |(id, step)| format!("{id:3} {step:?}\n");
    let steps: String = script.iter().enumerate().map(step).collect();
    format!("{reason}\n{setup:?}\n{steps}abandon: {abandon}")
}
