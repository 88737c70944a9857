//! The longest that a cache keeps a thread from other tasks.
//!
//! cortado's background task is put on a runtime of its own beside a [`Probe`]. The others have no
//! such task: their callers do the work, so a caller is timed too, a few calls to a poll.
//!
//! Resizing or freeing a shard's table takes one long poll, so such polls are shown apart.

use std::future::poll_fn;
use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::task::yield_now;

use crate::contenders::{Contender, Peer};
use crate::probe::{Probe, thread_time};
use crate::report::{Better, Table};
use crate::rounds::{Turn, Workload};
use crate::setup::Setup;
use crate::source::{Numbers, Source};
use crate::tasks::Callers;

static TABLE: Table = Table {
    file: "longest-poll",
    title: "The longest poll",
    unit: "Microseconds of thread CPU time",
    better: Better::Lower,
    decimals: 0,
};

/// Reading the thread's clock is a system call. After every insert, it would slow the writer so
/// much that the background task never met a backlog.
const CALLS: u64 = 16;
/// New keys that follow the fill.
const EVICTIONS: u64 = 1_000_000;
const LOWERED_MAXIMUM: u64 = 100;
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) enum Event {
    Eviction,
    Expiry,
    InvalidateAll,
    LowerMaximum,
}

impl Workload for Event {
    type Source = Numbers;

    fn prepare<'a, C: Contender<Numbers>>(&'a self, label: &'a str, mut setup: Setup) -> Turn<'a> {
        Box::new(move || {
            let probe = Probe::new();
            setup.background = Some(probe.handle());
            let cache: C = match self {
                Self::Eviction => C::new(&setup),
                Self::Expiry => overdue(&probe, setup.clone()),
                Self::InvalidateAll | Self::LowerMaximum => filled(&probe, &setup),
            };

            // Nothing calls `settle` meanwhile, which would do the background task's work for it.
            let (caller, mut polls) = probe.during(|| longest_poll(self.happen(&cache, &setup)));
            let mut times = vec![("a caller", caller)];
            if C::PEER == Peer::Cortado {
                probe.until_quiet(&mut polls);
                times.push(("background", polls.longest));
                times.push(("background, with a table", polls.longest_resize));
            }
            let figure = |(who, time): (&str, Duration)| {
                TABLE.figure(format!("{label}: {who}"), time.as_secs_f64() * 1e6)
            };
            times.into_iter().map(figure).collect()
        })
    }
}

impl Event {
    async fn happen<C: Contender<Numbers>>(&self, cache: &C, setup: &Setup) {
        let left = match self {
            Self::Eviction => {
                for id in (0..setup.capacity + EVICTIONS).step_by(CALLS as usize) {
                    cache.insert_ids(id..id + CALLS).await;
                    yield_now().await;
                }
                *C::full(setup).end()
            }
            Self::Expiry => 1,
            Self::InvalidateAll => {
                cache.invalidate_all().await;
                1
            }
            Self::LowerMaximum => {
                cache.set_maximum(LOWERED_MAXIMUM);
                // Each of a peer's shards rounds its share up.
                setup.capacity / 100
            }
        };
        // moka removes nothing without traffic, so one key is read until the others have gone.
        let key = Numbers::key(0);
        let start = Instant::now();
        while cache.len() > left {
            yield_now().await;
            for _ in 0..CALLS {
                assert_eq!(cache.get(&key).await, Numbers::value(&key));
            }
            assert!(start.elapsed() < PATIENCE, "{} kept its entries", C::PEER);
        }
    }
}

fn filled<C: Contender<Numbers>>(probe: &Probe, setup: &Setup) -> C {
    let runtime = Callers::CURRENT_THREAD.runtime();
    probe.during(|| C::filled(&runtime, setup)).0
}

/// A full cache whose entries have all expired while its background task stood still.
fn overdue<C: Contender<Numbers>>(probe: &Probe, mut setup: Setup) -> C {
    setup.life = Duration::from_micros(setup.capacity) + Duration::from_secs(2);
    loop {
        let start = Instant::now();
        let cache: C = filled(probe, &setup);
        // Nothing may expire during the fill, whose length depends on cache and machine.
        if start.elapsed() < setup.life {
            cache.assert_full(&setup);
            std::thread::sleep(setup.life);
            return cache;
        }
        setup.life = start.elapsed().mul_f64(1.3);
    }
}

/// Runs `calls` on this thread.
fn longest_poll(calls: impl Future<Output = ()>) -> Duration {
    let mut calls = pin!(calls);
    let mut longest = Duration::ZERO;
    let timed = poll_fn(|context| {
        let start = thread_time();
        let poll = calls.as_mut().poll(context);
        longest = longest.max(thread_time() - start);
        poll
    });
    Callers::CURRENT_THREAD.runtime().block_on(timed);
    longest
}
