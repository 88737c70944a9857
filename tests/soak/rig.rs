//! Runs the traffic in laps, and weighs the heap. The calling thread only watches, so that it can
//! tell when the others are stuck.

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use cortado::Stats;
use futures_util::FutureExt;
use peak_alloc::PeakAlloc;
use tokio::runtime::{Builder, Runtime};

use crate::caches::{self, MILLI, Subject};
use crate::clock::ManualClock;
use crate::faults::World;
use crate::traffic::Traffic;

/// Counts the bytes that all threads have asked for and not yet freed.
#[global_allocator]
pub(crate) static HEAP: PeakAlloc = PeakAlloc;

const WORKERS: usize = 4;
const TASKS: usize = 32;
const BURST: u64 = 1_500;
/// Far beyond what any wait needs, so that a loaded machine does not reach it.
const PATIENCE: Duration = Duration::from_secs(60);

/// Live heap, in bytes.
#[derive(Debug)]
pub(crate) struct Lap {
    /// The most at any moment of the traffic.
    pub(crate) peak: usize,
    /// Afterwards, once everything has expired and no key or value is left.
    pub(crate) rest: usize,
}

pub(crate) struct Rig {
    /// Leaked if the test fails, since dropping a runtime waits for a worker that may be stuck.
    runtime: ManuallyDrop<Runtime>,
    traffic: Traffic,
}

impl Rig {
    pub(crate) fn new(world: &Arc<World>, seed: u64) -> Self {
        let next_seed = AtomicU64::new(seed);
        let runtime = Builder::new_multi_thread()
            .worker_threads(WORKERS)
            .on_thread_start(move || fastrand::seed(next_seed.fetch_add(1, Relaxed)))
            .enable_time()
            .build();
        let clock = ManualClock::new();
        let subjects = caches::build(world, &clock);
        // With no runtime yet to drain them, the queues grow now as they would under a late stall.
        for Subject { cache, .. } in &subjects {
            for key in 0..BURST {
                _ = cache
                    .local()
                    .insert(world.tracker.track(key), world.value());
            }
        }
        Self {
            runtime: ManuallyDrop::new(runtime.unwrap()),
            traffic: Traffic {
                world: Arc::clone(world),
                subjects,
                clock,
            },
        }
    }

    pub(crate) fn lap(&self, operations: u64) -> Lap {
        let Traffic { world, clock, .. } = &self.traffic;
        let done = || world.operations.load(Relaxed);
        HEAP.reset_peak_usage();
        let total = done() + operations;
        let tasks = [(); TASKS].map(|()| self.runtime.spawn(self.traffic.clone().run_until(total)));
        for task in tasks {
            while !task.is_finished() {
                let before = done();
                thread::sleep(MILLI);
                wait(clock, "the traffic hangs", || {
                    task.is_finished() || done() > before
                });
            }
            task.now_or_never().unwrap().unwrap();
        }
        let peak = HEAP.peak_usage();

        wait(clock, "keys or values outlive their expiry", || {
            world.tracker.alive() == 0
        });
        for Subject { cache, .. } in &self.traffic.subjects {
            assert_eq!((cache.len(), cache.weight()), (0, 0));
            // This gives back the spare capacity of a thousand small tables, which would make more
            // noise than a small leak does. It hides no entry, since each would have held a key.
            cache.local().invalidate_all();
        }
        // The last tasks may still be freeing what they had.
        let samples = (0..10).map(|_| {
            tick(clock);
            HEAP.current_usage()
        });
        let rest = samples.min().unwrap();
        Lap { peak, rest }
    }

    pub(crate) fn stats(&self) -> [Stats; 3] {
        (self.traffic.subjects.each_ref()).map(|subject| subject.cache.stats())
    }

    /// Drops the caches while they are full and their loads are running. Only when they have let go
    /// of everything does the runtime end, which would otherwise clean up after them.
    pub(crate) fn drop_mid_traffic(self) {
        let Self { runtime, traffic } = self;
        let (world, clock) = (Arc::clone(&traffic.world), traffic.clock.clone());
        let busy = world.operations.load(Relaxed) + 1_000;
        let tasks = [(); TASKS].map(|()| runtime.spawn(traffic.clone().run_until(u64::MAX)));
        drop(traffic);
        wait(&clock, "the traffic hangs", || {
            world.operations.load(Relaxed) >= busy
        });
        tasks.into_iter().for_each(|task| task.abort());
        wait(&clock, "a task outlives its cache", || {
            runtime.metrics().num_alive_tasks() == 0
        });
        wait(
            &clock,
            "a key, value or callback outlives its cache",
            || world.tracker.alive() == 0 && Arc::strong_count(&world) == 2,
        );
        drop(ManuallyDrop::into_inner(runtime));
    }
}

/// Keeps the clock moving, for when every task is waiting for a timeout and none moves it.
fn tick(clock: &ManualClock) {
    thread::sleep(MILLI);
    clock.advance(MILLI);
}

#[track_caller]
fn wait(clock: &ManualClock, complaint: &str, reached: impl Fn() -> bool) {
    let began = Instant::now();
    while !reached() {
        assert!(began.elapsed() < PATIENCE, "{complaint}");
        tick(clock);
    }
}
