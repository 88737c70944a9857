//! A soak of mixed operations with faults injected: live heap is flat after the warm-up, and back
//! to its start once the caches are dropped. `CORTADO_EFFORT=500` makes it 100 million operations.
//!
//! The allocator counts for the whole process, so this binary must have only the one test.

mod caches;
#[allow(dead_code, reason = "shared with other test targets")]
#[path = "../cache/support/clock.rs"]
mod clock;
mod faults;
#[path = "../common/knobs.rs"]
mod knobs;
mod rig;
#[path = "../cache/support/tracker.rs"]
mod tracker;
mod traffic;

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use cortado::Stats;
use faults::{Mishap, World};
use rig::{HEAP, Lap, Rig};

/// For each unit of effort.
const OPERATIONS_PER_LAP: u64 = 20_000;
const WARM_UP_LAPS: usize = 3;
const LAPS: usize = 10;
/// One table or queue may reach a new high-water mark late, and stay there. So a rise is forgiven if
/// the heap is then flat for this many laps: long enough for a leak, or a table of leaks, to double.
const EXTRA_LAPS: usize = LAPS + 1;

/// What the heap may gain at rest, for small tables that are still finding their size. The part for
/// each unit of effort is a byte for every 400 keys.
const REST_ALLOWANCE: usize = 4 * 1024;
const REST_ALLOWANCE_PER_EFFORT: usize = 64;
/// Under traffic there are also tasks, and queues whose length depends on the scheduler.
const PEAK_ALLOWANCE: usize = 512 * 1024;

#[test]
fn live_heap_is_flat_after_warm_up_and_back_to_its_start_after_drop() {
    let (seed, effort) = (knobs::seed(), knobs::effort());
    println!("CORTADO_SEED={seed} CORTADO_EFFORT={effort}");
    rehearse(seed);
    let world = Arc::new(World::default());
    let mut laps = Vec::with_capacity(LAPS + EXTRA_LAPS);
    let allowance = REST_ALLOWANCE + REST_ALLOWANCE_PER_EFFORT * effort as usize;

    // Captured output is on the heap, so nothing is printed between here and `end`.
    let (start, began) = (HEAP.current_usage(), Instant::now());
    let rig = Rig::new(&world, seed);
    let lap = |_| rig.lap(OPERATIONS_PER_LAP * effort);
    laps.extend((0..LAPS).map(lap));
    let mut warm_up = WARM_UP_LAPS;
    if rise(&laps, warm_up, |lap| lap.rest) > allowance {
        warm_up = LAPS;
        laps.extend((0..EXTRA_LAPS).map(lap));
    }
    let stats = rig.stats();
    rig.drop_mid_traffic();
    let end = HEAP.current_usage();

    let operations = OPERATIONS_PER_LAP * effort * laps.len() as u64;
    let (keys, took) = (operations / traffic::OPERATIONS_PER_KEY, began.elapsed());
    println!("{operations} operations on {keys} keys in {took:.0?}; {warm_up} laps of warm-up");
    println!("live heap in bytes: {start} at the start, {end} after the drop");
    laps.iter().for_each(|lap| println!("{lap:?}"));
    assert_everything_happened(&world, &stats);

    let at_rest = rise(&laps, warm_up, |lap| lap.rest);
    assert!(at_rest <= allowance, "grew by {at_rest} bytes at rest");
    let at_peak = rise(&laps, WARM_UP_LAPS, |lap| lap.peak);
    assert!(at_peak <= PEAK_ALLOWANCE, "the peak rose {at_peak} bytes");
    assert!(end <= start, "{} bytes outlive the caches", end - start);
}

/// How far a figure went above the most that it was in the first `warm_up` laps.
fn rise(laps: &[Lap], warm_up: usize, figure: fn(&Lap) -> usize) -> usize {
    let most = |laps: &[Lap]| laps.iter().map(figure).max().unwrap_or(0);
    most(laps) - most(&laps[..warm_up])
}

/// Has the process make the allocations that it makes once and keeps.
fn rehearse(seed: u64) {
    // `parking_lot` grows a global table to suit the most threads that have ever parked together.
    const THREADS: usize = 16;
    let all_have_parked = Barrier::new(THREADS);
    let park = || {
        let (lock, never) = (parking_lot::Mutex::new(()), parking_lot::Condvar::new());
        never.wait_for(&mut lock.lock(), Duration::from_millis(1));
        all_have_parked.wait();
    };
    thread::scope(|scope| {
        for parked in [(); THREADS].map(|()| scope.spawn(park)) {
            parked.join().unwrap();
        }
    });

    let world = Arc::default();
    let rig = Rig::new(&world, seed);
    rig.lap(10_000);
    rig.drop_mid_traffic();
}

/// A path that was never taken cannot show its leak.
fn assert_everything_happened(world: &World, stats: &[Stats]) {
    let sum = |count: fn(&Stats) -> u64| stats.iter().map(count).sum::<u64>();
    let counted = [
        ("loader calls", sum(Stats::loads)),
        ("failed loads", sum(|stats| stats.load_failures)),
        ("timeouts", sum(|stats| stats.load_timeouts)),
        ("refused loads", sum(|stats| stats.loads_rejected)),
        ("joined loads", sum(|stats| stats.coalesced)),
        ("reloads", sum(|stats| stats.refresh_successes)),
        ("failed reloads", sum(|stats| stats.refresh_failures)),
        ("remembered absences", sum(|stats| stats.absent_hits)),
        ("backoffs", sum(|stats| stats.backed_off)),
        ("stale answers", sum(|stats| stats.stale_served)),
        ("evictions", sum(|stats| stats.evictions)),
        ("expiries", sum(|stats| stats.expirations)),
    ];
    let counted = counted.map(|(what, times)| (what.to_owned(), times));
    let noted = Mishap::ALL.map(|mishap| (format!("{mishap:?}"), world.count(mishap)));
    for (what, times) in counted.into_iter().chain(noted) {
        println!("{what}: {times}");
        assert!(times > 0, "the soak proves too little");
    }
}
