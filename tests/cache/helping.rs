//! Rule 18: what a writer does about the backlog, and what `run_pending_tasks` waits for when
//! writers have done part of the work.

use std::ops::Range;
use std::sync::{Arc, Barrier, LazyLock, OnceLock};
use std::thread;
use std::time::Duration;

use cortado::{Builder, Cache};
use tokio::runtime::Runtime;

use crate::support::*;

/// A cache that holds its maximum in values of 1, with no backlog. Its background task never runs,
/// since nobody drives the runtime that is returned.
fn full(builder: Builder<u64, u64>) -> (Numbers, Runtime) {
    let stalled = paused_runtime();
    let cache = builder.runtime(stalled.handle().clone()).build().unwrap();
    write(&cache, 0..cache.policy().maximum().unwrap());
    paused_runtime().block_on(cache.run_pending_tasks());
    (cache, stalled)
}

fn write(cache: &Numbers, keys: Range<u64>) {
    keys.for_each(|key| cache.local().insert(key, 1).unwrap());
}

#[test]
fn a_writer_helps_once_an_eighth_of_the_maximum_is_waiting() {
    watched(|| {
        let (cache, _stalled) = full(weighed(80));
        for first in [100, 200, 300] {
            write(&cache, first..first + 10);
            assert_eq!(cache.weight(), 90);
            write(&cache, first + 10..first + 11);
            assert_eq!(cache.weight(), 80);
        }
    });
}

#[test]
fn a_writer_helps_once_512_writes_are_waiting() {
    watched(|| {
        let (cache, _stalled) = full(numbers().maximum_size(5_000));
        write(&cache, 10_000..10_512);
        assert_eq!(cache.len(), 5_512);
        // Each of these does one short pass.
        write(&cache, 20_000..20_050);
        assert!(cache.len() <= 5_050, "{} entries", cache.len());
    });
}

#[test]
fn only_beyond_a_quarter_of_the_maximum_does_a_writer_do_all_of_the_work() {
    watched(|| {
        for (weight, catches_up) in [(500, false), (501, true)] {
            let (cache, _stalled) = full(weighed(2_000));
            cache.local().insert(u64::MAX, weight).unwrap();
            assert!(cache.weight() < 2_000 + weight, "it did not help at all");
            assert_eq!(cache.weight() <= 2_000, catches_up, "weight {weight}");
        }
    });
}

#[test]
fn writes_from_the_drop_of_an_expired_value_are_left_to_the_writer_who_removed_it() {
    /// Its drop writes more than may wait for maintenance.
    struct Flood;

    const MAXIMUM: usize = 10_000;
    static GROWTH: OnceLock<usize> = OnceLock::new();
    static CACHE: LazyLock<Cache<usize, Option<Arc<Flood>>>> = LazyLock::new(|| {
        let builder = Cache::builder().maximum_size(MAXIMUM as u64);
        let life = |_: &_, flood: &Option<_>| flood.as_ref().map_or(Duration::MAX, |_| secs(0));
        builder.expire_after(life).build().unwrap()
    });

    impl Drop for Flood {
        fn drop(&mut self) {
            let before = CACHE.len();
            (1..=1_200).for_each(|key| CACHE.local().insert(usize::MAX - key, None).unwrap());
            GROWTH.get_or_init(|| CACHE.len().saturating_sub(before));
        }
    }

    watched(|| {
        for key in (0..).take_while(|_| GROWTH.get().is_none()) {
            let value = (key == MAXIMUM).then(|| Arc::new(Flood));
            CACHE.local().insert(key, value).unwrap();
            assert!(CACHE.len() <= MAXIMUM + 1_024 + 1, "{}", CACHE.len());
        }
        assert_eq!(GROWTH.get(), Some(&1_200), "maintenance was nested");
    });
}

#[test]
fn run_pending_tasks_does_not_stop_at_the_end_of_a_batch_that_a_writer_began() {
    watched(|| {
        let (cache, _stalled) = full(weighed(2_000));
        // Two passes do not make room for this, so the next write waits in a later batch.
        cache.local().insert(u64::MAX, 400).unwrap();
        write(&cache, 2_000..2_001);
        paused_runtime().block_on(cache.run_pending_tasks());
        assert!(cache.weight() <= 2_000, "{}", cache.weight());
    });
}

/// Meets the test at its barrier as its drop begins, and again before that ends.
struct SlowDrop(Arc<Barrier>);

impl Drop for SlowDrop {
    fn drop(&mut self) {
        self.0.wait();
        self.0.wait();
    }
}

#[test]
fn run_pending_tasks_waits_for_earlier_drops_on_other_threads_and_not_for_later_ones() {
    watched(|| {
        let stalled = paused_runtime();
        let builder = Cache::builder().runtime(stalled.handle().clone());
        let cache: Cache<u64, Option<Arc<SlowDrop>>> = builder.maximum_size(1).build().unwrap();
        // Returns once another thread's write is stuck in the drop of the value that it evicted.
        let evict_slowly = |key| {
            let (barrier, cache) = (Arc::new(Barrier::new(2)), cache.clone());
            let value = Arc::new(SlowDrop(barrier.clone()));
            let writer = thread::spawn(move || {
                cache.local().insert(key, Some(value)).unwrap();
                cache.local().insert(key + 1, None).unwrap();
            });
            barrier.wait();
            move || {
                barrier.wait();
                writer.join().unwrap();
            }
        };

        let finish_earlier = evict_slowly(10);
        let mut pending = start(cache.run_pending_tasks());
        cache.local().insert(20, None).unwrap();
        assert!(pending.poll().is_pending());
        let finish_later = evict_slowly(30);
        finish_earlier();
        assert!(pending.is_woken());
        immediately(pending);
        finish_later();
    });
}
