//! No poll does work in proportion to the size of the cache, and a hit does no maintenance.
//!
//! Work is measured in values dropped, which needs no clock.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;

use cortado::{BoxError, Builder, Cache, MemoryGauge, MemoryUsage};
use tokio::task::yield_now;
use tokio::time::advance;

use crate::support::*;

const ENTRIES: u64 = 20_000;
const MOST_DROPS: usize = 5_000;

/// The values that fill a cache are tracked, and those written later are `None`.
type Value = Option<Tracked>;
type Large = Cache<u64, Value>;

fn filled(builder: Builder<u64, Value>, entries: u64) -> (Large, Arc<Tracker>) {
    let (cache, values) = (builder.build().unwrap(), Arc::new(Tracker::default()));
    for key in 0..entries {
        cache.local().insert(key, Some(values.track(key))).unwrap();
    }
    (cache, values)
}

/// Runs `action` as a task, and lets time pass until at most `left` of the `values` are alive.
/// Returns the most that were dropped between two polls of a task that is always ready.
async fn most_drops_at_once(
    values: Arc<Tracker>,
    left: usize,
    action: impl Future<Output = ()> + Send + 'static,
) -> usize {
    let most = Arc::new(AtomicUsize::new(0));
    let (seen, record, mut alive) = (values.clone(), most.clone(), values.alive());
    // `yield_now` would let other tasks be polled many times in between.
    let neighbour = tokio::spawn(poll_fn(move |cx| {
        record.fetch_max(alive.saturating_sub(seen.alive()), Relaxed);
        alive = seen.alive();
        cx.waker().wake_by_ref();
        Poll::<()>::Pending
    }));
    tokio::spawn(action).await.unwrap();
    // A runtime with a ready task does not move its paused clock by itself.
    for _ in (0..1_000).take_while(|_| values.alive() > left) {
        advance(millis(10)).await;
    }
    assert!(values.alive() <= left, "{} values left", values.alive());
    yield_now().await;
    neighbour.abort();
    most.load(Relaxed)
}

/// Fills each cache, and expects `action` to rid it of all but 100 values, a slice at a time.
fn assert_sliced<F: Future<Output = ()> + Send + 'static>(
    settings: Vec<(&'static str, Builder<u64, Value>)>,
    action: impl Fn(Large) -> F + Send + 'static,
) {
    paused(async move || {
        for (name, builder) in settings {
            let (cache, values) = filled(builder, ENTRIES);
            cache.run_pending_tasks().await;
            let most = most_drops_at_once(values, 100, action(cache.clone())).await;
            assert!(most <= MOST_DROPS, "{name}: {most} values dropped at once");
        }
    });
}

fn lower_the_maximum(cache: &Large) {
    cache.policy().set_maximum(100).unwrap();
}

#[test]
fn invalidate_all_drops_values_in_slices() {
    assert_sliced(few_settings(ENTRIES), async |cache| {
        cache.invalidate_all().await.unwrap();
        assert_eq!(cache.iter().count(), 0);
    });
}

#[test]
fn a_local_invalidate_all_drops_values_in_slices() {
    assert_sliced(few_settings(ENTRIES), async |cache| {
        cache.local().invalidate_all();
        assert_eq!(cache.iter().count(), 0);
    });
}

#[test]
fn a_lowered_maximum_evicts_in_slices() {
    assert_sliced(few_settings(ENTRIES), async |cache| {
        lower_the_maximum(&cache);
    });
}

#[test]
fn values_that_each_outweigh_a_lowered_maximum_go_in_slices() {
    let builder = Cache::builder().maximum_weight(u64::MAX);
    let settings = vec![("weigher", builder.weigher(|_, _| 1_000))];
    assert_sliced(settings, async |cache| lower_the_maximum(&cache));
}

#[test]
fn a_shortened_lifetime_expires_values_in_slices() {
    let timed = Cache::builder().expire_after_write(QUIET);
    assert_sliced(vec![("expire_after_write", timed)], async |cache| {
        advance(secs(2)).await;
        cache.policy().set_expire_after_write(secs(1)).unwrap();
    });
    let idle = Cache::builder().expire_after_access(QUIET);
    assert_sliced(vec![("expire_after_access", idle)], async |cache| {
        advance(secs(2)).await;
        cache.policy().set_expire_after_access(secs(1)).unwrap();
    });
}

#[test]
fn a_mass_expiry_goes_in_slices() {
    assert_sliced(every_expiry(QUIET), async |_| advance(QUIET).await);
}

#[test]
fn run_pending_tasks_works_in_slices() {
    let sized = || vec![("maximum_size", Cache::builder().maximum_size(ENTRIES))];
    assert_sliced(sized(), async |cache| {
        lower_the_maximum(&cache);
        cache.run_pending_tasks().await;
    });
    assert_sliced(sized(), async |cache| {
        cache.local().invalidate_all();
        cache.run_pending_tasks().await;
    });
}

#[test]
fn memory_pressure_sheds_in_slices() {
    struct Full;

    impl MemoryGauge for Full {
        fn usage(&self) -> Result<MemoryUsage, BoxError> {
            Ok(MemoryUsage::new(100, 100))
        }
    }

    paused(async || {
        // One look at the gauge sheds a quarter.
        let (_cache, values) = filled(Cache::builder().memory_gauge(Full), 32_000);
        let most = most_drops_at_once(values, 24_000, async {}).await;
        assert!(most <= MOST_DROPS, "{most} values dropped at once");
    });
}

/// Fills a cache whose background task never runs, and calls `burden` to leave it much to do.
/// Expects no single write, by any entry point, to do all of that.
fn assert_no_write_pays(builder: Builder<u64, Value>, burden: impl FnOnce(&Large)) {
    let stalled = paused_runtime();
    let (cache, values) = filled(builder.loader_fn(async |_| Ok(Some(None))), ENTRIES);
    // The first runtime to call takes the background task.
    stalled.block_on(cache.run_pending_tasks());
    burden(&cache);
    let stores = Store::ASYNC.into_iter().chain([Store::LocalInsert]).cycle();
    paused_runtime().block_on(async {
        for (key, store) in (ENTRIES..ENTRIES + 1_500).zip(stores) {
            let before = values.alive();
            store.store(&cache, key, None).await;
            let dropped = before - values.alive();
            assert!(dropped <= MOST_DROPS, "{store:?} dropped {dropped} values");
        }
    });
}

#[test]
fn no_write_pays_for_all_of_a_lowered_maximum() {
    watched(|| {
        let weighed = Cache::builder().maximum_weight(ENTRIES * 2);
        let sized = Cache::builder().maximum_size(ENTRIES);
        for builder in [sized, weighed.weigher(|_, _| 2)] {
            assert_no_write_pays(builder, lower_the_maximum);
        }
    });
}

#[test]
fn no_write_pays_for_all_of_an_invalidate_all() {
    watched(|| {
        let builder = Cache::builder().maximum_size(ENTRIES);
        assert_no_write_pays(builder, |cache| assert!(cache.local().invalidate_all()));
    });
}

#[test]
fn no_write_pays_for_all_of_a_mass_expiry() {
    watched(|| {
        let clock = ManualClock::new();
        let builder = Cache::builder().maximum_size(ENTRIES).clock(clock.clone());
        assert_no_write_pays(builder.expire_after_write(QUIET), |_| clock.advance(QUIET));
    });
}

#[test]
fn a_hit_runs_no_maintenance() {
    paused(async || {
        for (name, builder) in every_setting(500) {
            let (clock, values) = (ManualClock::new(), Tracker::default());
            let cache = builder.clock(clock.clone()).build().unwrap();
            for key in 0..200 {
                let life = if key < 100 { QUIET * 4 } else { secs(1) };
                let insert = cache.insert_with_lifetime(key, values.track(key), life);
                insert.await.unwrap();
            }
            cache.run_pending_tasks().await;
            // Nothing yields from here on, so the background task does not see this.
            clock.advance(secs(2));
            for key in (0..100).cycle().take(500) {
                assert!(cache.get_if_present(&key).is_some());
                assert!(immediately(cache.get(&key)).unwrap().is_some());
            }
            assert_eq!(values.alive(), 200, "{name}");
        }
    });
}
