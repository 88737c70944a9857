//! Many tasks ask for one absent key, whose load ends only when all of them are waiting.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::task::Poll;
use std::time::Instant;

use tokio::sync::Semaphore;

use crate::contenders::Contender;
use crate::report::{Better, Figure, Table};
use crate::rounds::{Rounds, Turn, Workload};
use crate::setup::Setup;
use crate::source::{Numbers, Source, loads};

static TABLE: Table = Table {
    file: "waiters",
    title: "10,000 waiters on one load",
    unit: "Milliseconds, including tokio's work for 10,000 tasks",
    better: Better::Lower,
    decimals: 2,
};

const WAITERS: usize = 10_000;

/// A permit lets one load finish.
static GATE: Semaphore = Semaphore::const_new(0);

struct Gated;

impl Source for Gated {
    type Key = u64;
    type Value = u64;

    fn key(id: u64) -> u64 {
        Numbers::key(id)
    }

    fn value(key: &u64) -> u64 {
        Numbers::value(key)
    }

    fn digest(value: &u64) -> u64 {
        Numbers::digest(value)
    }

    async fn delay() {
        GATE.acquire().await.expect("never closed").forget();
    }
}

pub(super) fn run(rounds: Rounds<'_>) {
    rounds.run(Stampede);
}

struct Stampede;

impl Workload for Stampede {
    type Source = Gated;

    fn prepare<'a, C: Contender<Gated>>(&'a self, _: &'a str, setup: Setup) -> Turn<'a> {
        let runtime = setup.callers.runtime();
        let cache = C::new(&setup);
        let mut id = 0;
        Box::new(move || {
            id += 1;
            // As a task, so that only the two workers are busy.
            let round = runtime.spawn(stampede(cache.clone(), Gated::key(id)));
            runtime.block_on(round).expect("the round panicked")
        })
    }
}

#[derive(Default)]
struct Crowd {
    waiting: AtomicUsize,
    released: OnceLock<Instant>,
}

async fn stampede<C: Contender<Gated>>(cache: C, key: u64) -> Vec<Figure> {
    GATE.forget_permits(usize::MAX);
    let crowd = Arc::new(Crowd::default());
    let loads_before = loads();
    let start = Instant::now();
    let waiters: Vec<_> = (0..WAITERS)
        .map(|_| tokio::spawn(wait(cache.clone(), key, crowd.clone())))
        .collect();
    for waiter in waiters {
        let value = waiter.await.expect("a waiter panicked");
        assert_eq!(value, Gated::value(&key), "{} gave a wrong value", C::PEER);
    }
    let end = Instant::now();
    cache.settle().await;
    assert_eq!(loads() - loads_before, 1, "{} did not coalesce", C::PEER);

    let released = *crowd.released.get().expect("the load has ended");
    [
        ("until all wait", released - start),
        (
            "from the load's end until all have the value",
            end - released,
        ),
        ("in all", end - start),
    ]
    .map(|(row, time)| TABLE.figure(row, time.as_secs_f64() * 1e3))
    .into()
}

async fn wait<C: Contender<Gated>>(cache: C, key: u64, crowd: Arc<Crowd>) -> u64 {
    let mut get = pin!(cache.get(&key));
    let first_poll = poll_fn(|context| Poll::Ready(get.as_mut().poll(context))).await;
    assert!(first_poll.is_pending(), "{} did not wait", C::PEER);
    if crowd.waiting.fetch_add(1, SeqCst) + 1 == WAITERS {
        crowd.released.get_or_init(Instant::now);
        // Were there a second load, it should fail the round rather than hang it.
        GATE.add_permits(WAITERS);
    }
    get.await
}
