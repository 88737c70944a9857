//! What a writer evicts itself, and what `run_pending_tasks` waits for when writers have done part of
//! the work.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier, LazyLock};
use std::thread;
use std::time::Duration;

use cortado::{Builder, Cache};
use tokio::runtime::Runtime;

use crate::support::*;

/// A cache that holds its maximum in values of 1. Its background task never runs, since nobody
/// drives the runtime that is returned.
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
fn a_writer_makes_room_for_its_own_write_before_it_returns() {
    watched(|| {
        // One shard, and many. There a write often takes its room from another shard.
        for maximum in [80, 20_000] {
            for builder in [numbers().maximum_size(maximum), weighed(maximum)] {
                let (cache, _stalled) = full(builder);
                for key in maximum..maximum + 2_000 {
                    write(&cache, key..key + 1);
                    assert_eq!(cache.weight(), maximum);
                    assert!(cache.contains_key(&key));
                }
            }
        }
    });
}

#[test]
fn one_heavy_write_at_a_time_leaves_its_eviction_to_maintenance() {
    watched(|| {
        let (cache, _stalled) = full(weighed(40_000));
        cache.local().insert(u64::MAX, 15_000).unwrap();
        let left = cache.weight();
        assert!((52_000..55_000).contains(&left), "{left}");

        cache.local().insert(u64::MAX - 1, 15_000).unwrap();
        assert!(cache.weight() <= left, "the second added to the excess");
        paused_runtime().block_on(cache.run_pending_tasks());
        assert!(cache.weight() <= 40_000 && cache.contains_key(&(u64::MAX - 1)));
    });
}

#[test]
fn a_value_as_heavy_as_the_maximum_outlasts_all_the_others_in_every_shard() {
    watched(|| {
        let (cache, _stalled) = full(weighed(20_000));
        cache.local().insert(u64::MAX, 20_000).unwrap();
        paused_runtime().block_on(cache.run_pending_tasks());
        assert_eq!(entries(&cache), [(u64::MAX, 20_000)]);
    });
}

#[test]
fn writers_alone_bring_a_cache_down_to_a_lowered_maximum() {
    watched(|| {
        let (cache, _stalled) = full(numbers().maximum_size(20_000));
        cache.policy().set_maximum(100).unwrap();
        write(&cache, 20_000..25_000);
        assert_eq!(cache.len(), 100);
    });
}

#[test]
fn writes_from_the_drop_of_an_expired_value_keep_to_the_maximum() {
    /// Its drop writes more than may ever wait for maintenance.
    struct Flood;

    const MAXIMUM: usize = 10_000;
    static FLOODS: AtomicUsize = AtomicUsize::new(0);
    static CACHE: LazyLock<Cache<usize, Option<Arc<Flood>>>> = LazyLock::new(|| {
        let builder = Cache::builder().maximum_size(MAXIMUM as u64);
        let life = |_: &_, flood: &Option<_>| flood.as_ref().map_or(Duration::MAX, |_| secs(0));
        builder.expire_after(life).build().unwrap()
    });

    impl Drop for Flood {
        fn drop(&mut self) {
            (1..=1_200).for_each(|key| CACHE.local().insert(usize::MAX - key, None).unwrap());
            FLOODS.fetch_add(1, Relaxed);
        }
    }

    watched(|| {
        for key in (0..).take_while(|_| FLOODS.load(Relaxed) == 0) {
            let value = (key == MAXIMUM).then(|| Arc::new(Flood));
            CACHE.local().insert(key, value).unwrap();
            assert!(CACHE.len() <= MAXIMUM, "{}", CACHE.len());
        }
    });
}

#[test]
fn drops_that_each_write_and_so_cause_more_drops_do_not_nest_without_bound() {
    struct Link(usize);

    const LINKS: usize = 2_000;
    static DEPTH: AtomicUsize = AtomicUsize::new(0);
    static DEEPEST: AtomicUsize = AtomicUsize::new(0);
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    static CACHE: LazyLock<Cache<usize, Option<Arc<Link>>>> = LazyLock::new(|| {
        let builder = Cache::builder().expire_after_write(secs(1));
        builder.clock(CLOCK.clone()).build().unwrap()
    });

    impl Drop for Link {
        fn drop(&mut self) {
            DEEPEST.fetch_max(DEPTH.fetch_add(1, Relaxed) + 1, Relaxed);
            CACHE.local().insert(LINKS + self.0, None).unwrap();
            DEPTH.fetch_sub(1, Relaxed);
        }
    }

    watched(|| {
        (0..LINKS).for_each(|key| _ = CACHE.local().insert(key, Some(Arc::new(Link(key)))));
        CLOCK.advance(secs(1));
        CACHE.local().insert(usize::MAX, None).unwrap();
        assert!((2..=8).contains(&DEEPEST.load(Relaxed)), "{DEEPEST:?}");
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

#[test]
fn a_writer_makes_room_however_many_deadlines_have_been_put_off() {
    watched(|| {
        let clock = ManualClock::new();
        let builder = numbers().maximum_size(2_000).expire_after_write(secs(2));
        let (cache, _stalled) = full(builder.clock(clock.clone()));
        clock.advance(secs(1));
        write(&cache, 0..2_000);
        clock.advance(secs(1));
        write(&cache, 2_000..2_001);
        assert_eq!(cache.len(), 2_000);
    });
}

#[test]
fn a_drop_may_wait_for_pending_tasks() {
    struct Waits;

    static CACHE: LazyLock<Cache<u8, Arc<Waits>>> =
        LazyLock::new(|| Cache::builder().build().unwrap());

    impl Drop for Waits {
        fn drop(&mut self) {
            paused_runtime().block_on(CACHE.run_pending_tasks());
        }
    }

    watched(|| {
        CACHE.local().insert(1, Arc::new(Waits)).unwrap();
        assert!(CACHE.local().invalidate(&1));
    });
}
