//! The longest that a cache keeps a thread from other tasks.
//!
//! cortado's background task is put on a runtime of its own beside a [`Probe`]. The others have no
//! such task: their callers do the work, so a caller is timed too, a few calls at a time.

use std::time::{Duration, Instant};

use crate::contenders::{Contender, Expiry, Peer, Setup};
use crate::probe::{Probe, thread_time};
use crate::report::{Better, Figure, Table};
use crate::rounds::{Turn, Workload};
use crate::source::{Numbers, Source};
use crate::tasks::Callers;

static TABLE: Table = Table {
    file: "longest-poll",
    title: "The longest poll, at 1,000,000 entries",
    unit: "Microseconds of thread CPU time",
    better: Better::Lower,
    decimals: 0,
};

const ENTRIES: u64 = 1_000_000;
/// Reading the thread's clock is a system call. After every insert, it would slow the writer so
/// much that the background task never met a backlog.
const CALLS: u64 = 16;

pub(super) struct Eviction;

impl Workload for Eviction {
    type Source = Numbers;

    const PEERS: &[Peer] = &Peer::CACHES;

    fn prepare<C: Contender<Numbers>>(&self, mut setup: Setup) -> Turn<'_> {
        setup.capacity = ENTRIES;
        Box::new(move || {
            let probe = Probe::new();
            setup.background = Some(probe.handle());
            let cache = C::new(&setup);
            let mut figures = Vec::new();
            for (phase, mut ids) in [("filling", 0..ENTRIES), ("evicting", ENTRIES..2 * ENTRIES)] {
                figures.extend(watch(phase, &probe, &cache, async || {
                    cache.insert_ids(ids.start..ids.start + CALLS).await;
                    ids.start += CALLS;
                    !ids.is_empty()
                }));
                cache.assert_full(ENTRIES);
            }
            figures
        })
    }
}

pub(super) struct MassExpiry;

impl Workload for MassExpiry {
    type Source = Numbers;

    const PEERS: &[Peer] = &[Peer::Cortado, Peer::Moka];

    fn prepare<C: Contender<Numbers>>(&self, mut setup: Setup) -> Turn<'_> {
        const PATIENCE: Duration = Duration::from_secs(60);

        setup.capacity = ENTRIES;
        let mut life = Duration::from_secs(2);
        Box::new(move || {
            let probe = Probe::new();
            setup.background = Some(probe.handle());
            // Nothing may expire during the fill, whose length depends on cache and machine.
            let cache = loop {
                setup.expiry = Expiry::AfterWrite(life);
                let runtime = Callers::CurrentThread.runtime();
                let start = Instant::now();
                let (cache, _) = probe.during(|| C::filled(&runtime, &setup));
                if start.elapsed() < life {
                    break cache;
                }
                life = start.elapsed().mul_f64(1.3);
            };
            cache.assert_full(ENTRIES);
            // The probe's runtime stands still meanwhile, so every entry is overdue when it resumes.
            std::thread::sleep(life);

            // moka expires nothing without traffic, so one key is read until only it is left.
            let key = Numbers::key(ENTRIES);
            let start = Instant::now();
            watch("all expiring", &probe, &cache, async || {
                for _ in 0..CALLS {
                    assert_eq!(cache.get(&key).await, Numbers::value(&key));
                }
                assert!(
                    start.elapsed() < PATIENCE,
                    "{} kept expired entries",
                    C::PEER
                );
                cache.len() > 1
            })
        })
    }
}

/// Repeats `calls` for as long as it returns true.
fn watch<C: Contender<Numbers>>(
    phase: &str,
    probe: &Probe,
    cache: &C,
    mut calls: impl AsyncFnMut() -> bool,
) -> Vec<Figure> {
    let (caller, background) = probe.during(|| {
        Callers::CurrentThread.runtime().block_on(async {
            let mut longest = Duration::ZERO;
            let mut last = thread_time();
            let mut more = true;
            while more {
                more = calls().await;
                let now = thread_time();
                longest = longest.max(now - last);
                last = now;
            }
            cache.settle().await;
            longest
        })
    });
    let figure = |who: &str, time: Duration| {
        TABLE.figure(format!("{phase}: {who}"), time.as_secs_f64() * 1e6)
    };
    let mut figures = vec![figure(&format!("{CALLS} calls"), caller)];
    if C::PEER == Peer::Cortado {
        figures.push(figure("background task", background));
    }
    figures
}
