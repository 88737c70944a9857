//! Runs rounds of racing calls against a cache, and has each round's history checked.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use cortado::Builder;
use fastrand::Rng;
use tokio::task::JoinSet;

use crate::checker::check;
use crate::client::{Client, Updates};
use crate::history::{Event, History, Key, Recorder, Tally};
use crate::in_caller::{ANSWERED_IN_CALLER, FAILED_IN_CALLER, LOADED_BLOCKING};
use crate::overlaps::{self, OVERTAKEN_LOAD, OVERTAKEN_READ, TEMPTED_READ};
use crate::run::{threaded_runtime, watched};
use crate::source::Source;
use crate::value::Value;
use crate::{effort, seed};

const WORKERS: usize = 4;
const TASKS: usize = 12;
const PLAIN_THREADS: usize = 2;
/// For each task, and at most for each plain thread, in a round.
const CALLS: usize = 200;
const ROUNDS: u64 = 5;
/// A run goes on, for up to this many more rounds, until it has seen each race often enough.
const SPARE_ROUNDS: u64 = 300;
const OFTEN_ENOUGH: u64 = 20;

const RACED_LOCALLY: &str = "plain thread among running tasks";
const ALWAYS_EXPECTED: [&str; 12] = [
    OVERTAKEN_LOAD,
    OVERTAKEN_READ,
    TEMPTED_READ,
    RACED_LOCALLY,
    ANSWERED_IN_CALLER,
    FAILED_IN_CALLER,
    LOADED_BLOCKING,
    "abandoned call",
    "bulk load",
    "Load",
    "Panicked",
    "Explicit",
];

#[derive(Clone, Copy)]
pub(crate) struct Profile {
    pub(crate) keys: Key,
    pub(crate) settings: fn(Builder<Key, Value>) -> Builder<Key, Value>,
    pub(crate) updates: Updates,
    /// If there are any, the maximum keeps changing to one of these.
    pub(crate) maxima: &'static [u64],
    pub(crate) load_timeout: Option<Duration>,
    /// What these settings are there to provoke, by its name in the tally.
    pub(crate) expected: &'static [&'static str],
}

pub(crate) fn stress(profile: Profile) {
    let (seed, effort) = (seed(), effort());
    println!("CORTADO_SEED={seed} CORTADO_EFFORT={effort} repeats the calls, but not their timing");
    let (mut random, mut tally) = (Rng::with_seed(seed), Tally::new());
    let mut rare = Vec::new();
    for round in 1..=ROUNDS * effort + SPARE_ROUNDS {
        let History { keys, seen } = record_round(profile, random.fork());
        for (key, events) in keys {
            if let Err(violation) = check(&events) {
                events.iter().for_each(|event| println!("{event:?}"));
                panic!("round {round}, key {key}, whose history is above: {violation:?}");
            }
            overlaps::count(&events, &mut tally);
            let reads = events.iter().filter(|e| matches!(e, Event::Read(..)));
            *tally.entry("read checked".to_owned()).or_default() += reads.count() as u64;
        }
        for (what, times) in seen {
            *tally.entry(what).or_default() += times;
        }
        rare = [&ALWAYS_EXPECTED[..], profile.expected].concat();
        rare.retain(|what| tally.get(*what).is_none_or(|times| *times < OFTEN_ENOUGH));
        if round >= ROUNDS * effort && rare.is_empty() {
            return println!("{round} rounds saw {tally:?}");
        }
    }
    panic!("the run proves too little: {rare:?} hardly happened in {tally:?}");
}

/// The history is taken once the cache and its runtime are gone, and every value should be too.
fn record_round(profile: Profile, mut random: Rng) -> History {
    let (sender, history) = mpsc::channel();
    watched(move || {
        let recorder = Arc::new(Recorder::default());
        let source = Source {
            recorder: Arc::clone(&recorder),
            keys: profile.keys,
            seed: random.u64(..),
            hangs: profile.load_timeout.is_some(),
        };
        let runtime = threaded_runtime("worker", WORKERS);
        let client = connect(profile, source, runtime.handle());
        let done = Arc::new(AtomicBool::new(false));
        let threads = [(); PLAIN_THREADS].map(|()| {
            let (client, random, done) = (client.clone(), random.fork(), Arc::clone(&done));
            thread::spawn(move || call_from_thread(&client, random, &done))
        });
        runtime.block_on(async {
            let tasks = (0..TASKS).map(|_| call_from_task(client.clone(), random.fork()));
            tasks.collect::<JoinSet<_>>().join_all().await;
        });
        done.store(true, SeqCst);
        threads.into_iter().for_each(|plain| plain.join().unwrap());
        runtime.block_on(empty(client));
        drop(runtime);
        sender.send(recorder.finish()).unwrap();
    });
    history.recv().unwrap()
}

fn connect(profile: Profile, source: Source, runtime: &tokio::runtime::Handle) -> Client {
    let listener = source.clone();
    let mut builder = (profile.settings)(cortado::Cache::builder())
        .runtime(runtime.clone())
        .loader(source.clone())
        .removal_listener(move |removal| listener.clone().hear(removal));
    if let Some(limit) = profile.load_timeout {
        builder = builder.load_timeout(limit);
    }
    if profile.updates == Updates::WrittenThrough {
        builder = builder.writer(source.clone());
    }
    Client {
        cache: builder.build().unwrap(),
        source,
        updates: profile.updates,
        maxima: profile.maxima,
    }
}

async fn call_from_task(client: Client, mut random: Rng) {
    for _ in 0..CALLS {
        client.call_or_abandon(&mut random).await;
    }
}

/// Naps between bursts. That spreads its calls over the round, and on a single core each wake-up
/// interrupts a worker at some arbitrary point.
fn call_from_thread(client: &Client, mut random: Rng, done: &AtomicBool) {
    const BURST: usize = 4;
    let recorder = &client.source.recorder;
    for _ in 0..CALLS / BURST {
        let before = recorder.tick();
        thread::sleep(Duration::from_micros(random.u64(50..1_000)));
        if done.load(SeqCst) {
            return;
        }
        // The other plain threads alone seldom move the clock this far.
        if recorder.tick() - before > 100 {
            recorder.saw(RACED_LOCALLY);
        }
        (0..BURST).for_each(|_| client.call_locally(&mut random));
    }
}

/// Waits out the abandoned work, then has every value that is left reported.
async fn empty(Client { cache, .. }: Client) {
    cache.shutdown().await;
    let maximum = cache.policy().maximum().unwrap_or(u64::MAX);
    assert!(cache.weight() <= maximum, "over the maximum: {cache:?}");
    cache.local().invalidate_all();
    cache.run_pending_tasks().await;
    assert_eq!((cache.len(), cache.weight()), (0, 0), "the totals drifted");
}
