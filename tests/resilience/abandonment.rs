//! A background refresh that has not begun is abandoned when its entry leaves or the last handle is
//! dropped, unless a caller waits for it. While it is queued, it keeps no removed entry alive.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use cortado::{BoxError, Cache, Loader, async_trait};
use tokio::time::sleep;

use crate::support::{Gate, Tracked, Tracker, paused, secs, settle, start};

const KEYS: u64 = 10;

/// The key that takes the one place for a load, or whose removals fill the listener's queue.
const OBSTACLE: u64 = u64::MAX;

/// The id of every value that the loader gives.
const LOADED: u64 = 1_000_000;

/// The age at which a value is due for a refresh.
const DUE: Duration = secs(10);
const BATCH_WAIT: Duration = secs(60);
const SHORT_LIFE: Duration = secs(30);
const LONG_LIFE: Duration = secs(1_000);

type Refreshing = Cache<Tracked, Tracked>;

#[derive(Clone, Copy, Debug)]
enum Trigger {
    Read,
    RefreshAhead,
}

/// What a refresh waits for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Queue {
    Limit,
    Batch,
    /// Its batch has been sent, and waits for a place.
    BatchThenLimit,
    Listener,
}

fn cases() -> impl Iterator<Item = (Trigger, Queue)> {
    use Queue::*;
    let queues = [Limit, Batch, BatchThenLimit, Listener];
    let triggers = [Trigger::Read, Trigger::RefreshAhead].into_iter();
    triggers.flat_map(move |trigger| queues.map(|queue| (trigger, queue)))
}

/// An object that nobody counts.
fn untracked(id: u64) -> Tracked {
    Tracker::default().track(id)
}

/// Counts the keys that it is asked for. The load of [`OBSTACLE`] waits for the gate instead.
#[derive(Clone, Default)]
struct Counting {
    asked: Arc<AtomicUsize>,
    gate: Gate,
}

#[async_trait]
impl Loader<Tracked, Tracked> for Counting {
    async fn load(&self, key: &Tracked) -> Result<Option<Tracked>, BoxError> {
        Ok(self.load_all(std::slice::from_ref(key)).await?.remove(key))
    }

    async fn load_all(&self, keys: &[Tracked]) -> Result<HashMap<Tracked, Tracked>, BoxError> {
        if keys[0].id == OBSTACLE {
            self.gate.passed().await;
        } else {
            self.asked.fetch_add(keys.len(), Relaxed);
        }
        let pairs = keys.iter().map(|key| (key.clone(), untracked(LOADED)));
        Ok(pairs.collect())
    }

    async fn reload_all(
        &self,
        keys: &[Tracked],
        _: &[Tracked],
    ) -> Result<HashMap<Tracked, Tracked>, BoxError> {
        self.load_all(keys).await
    }
}

/// What a test watches a cache through. It holds no handle to the cache.
struct Rig {
    loader: Counting,
    keys: Tracker,
    values: Tracker,
}

impl Rig {
    /// Builds a cache of at most 100 entries, in which no refresh can begin yet.
    async fn blocked((trigger, queue): (Trigger, Queue), life: Duration) -> (Refreshing, Self) {
        let loader = Counting::default();
        let builder = Cache::builder().loader(loader.clone()).maximum_size(100);
        let builder = builder.expire_after_write(life);
        let builder = match trigger {
            Trigger::Read => builder.refresh_after_write(DUE),
            Trigger::RefreshAhead => builder.refresh_ahead(life - DUE),
        };
        let gate = loader.gate.clone();
        let builder = match queue {
            Queue::Limit => builder.max_concurrent_loads(1),
            Queue::Batch => builder.batch_loads(100_000, BATCH_WAIT),
            Queue::BatchThenLimit => builder.batch_loads(4, secs(0)).max_concurrent_loads(1),
            Queue::Listener => builder.removal_listener(move |_| gate.passed()),
        };
        let (cache, obstacle) = (builder.build().unwrap(), untracked(OBSTACLE));
        match queue {
            Queue::Limit | Queue::BatchThenLimit => drop(start(cache.get_all([obstacle]))),
            Queue::Batch => {}
            Queue::Listener => {
                for _ in 0..1_100 {
                    let local = cache.local();
                    local.insert(obstacle.clone(), obstacle.clone()).unwrap();
                }
            }
        }
        settle().await;
        let (keys, values) = Default::default();
        let rig = Self {
            loader,
            keys,
            values,
        };
        (cache, rig)
    }

    /// Builds a cache whose [`KEYS`] entries each have a refresh queued.
    async fn queued(case: (Trigger, Queue), life: Duration) -> (Refreshing, Self) {
        let (cache, rig) = Self::blocked(case, life).await;
        rig.queue_refreshes(&cache, 0..KEYS).await;
        assert_eq!(rig.asked(), 0, "{case:?}: a refresh was not held");
        (cache, rig)
    }

    /// Reads new entries before they are due and after, which serves either trigger.
    async fn queue_refreshes(&self, cache: &Refreshing, ids: std::ops::Range<u64>) {
        for id in ids.clone() {
            let (key, value) = (self.keys.track(id), self.values.track(id));
            cache.local().insert(key, value).unwrap();
        }
        for wait in [DUE + secs(1), secs(1)] {
            for id in ids.clone() {
                cache.get_if_present(&untracked(id));
            }
            sleep(wait).await;
        }
    }

    /// Lets whatever is still queued run.
    async fn unblock(&self) {
        self.loader.gate.open();
        sleep(BATCH_WAIT + secs(1)).await;
    }

    fn asked(&self) -> usize {
        self.loader.asked.load(Relaxed)
    }
}

#[test]
fn a_queued_refresh_runs_if_its_entry_stays() {
    paused(async || {
        for case in cases() {
            let (cache, rig) = Rig::queued(case, LONG_LIFE).await;
            // The refreshes of the others may share a batch with this one.
            cache.local().invalidate(&untracked(0));
            rig.unblock().await;
            for id in 1..KEYS {
                let value = cache.peek(&untracked(id)).unwrap();
                assert_eq!(value.id, LOADED, "{case:?}");
            }
        }
    });
}

/// Has `remove` take away every value that has a refresh queued.
fn assert_abandoned(life: Duration, remove: impl AsyncFn(&Refreshing) + Send + 'static) {
    paused(async move || {
        for case in cases() {
            let (cache, rig) = Rig::queued(case, life).await;
            remove(&cache).await;
            sleep(secs(1)).await;
            // A listener that is behind has yet to be given the values.
            if case.1 != Queue::Listener {
                assert_eq!(rig.values.alive(), 0, "{case:?}: values are pinned");
            }
            rig.unblock().await;
            assert_eq!(rig.asked(), 0, "{case:?}: keys were reloaded");
            assert!(cache.get(&untracked(0)).await.unwrap().is_some());
        }
    });
}

#[test]
fn a_queued_refresh_is_abandoned_when_its_entry_is_evicted() {
    assert_abandoned(LONG_LIFE, async |cache| {
        cache.policy().set_maximum(0).unwrap();
    });
}

#[test]
fn a_queued_refresh_is_abandoned_when_its_entry_expires() {
    assert_abandoned(SHORT_LIFE, async |_| sleep(SHORT_LIFE - DUE).await);
}

#[test]
fn a_queued_refresh_is_abandoned_when_its_key_is_invalidated() {
    assert_abandoned(LONG_LIFE, async |cache| {
        assert!((0..KEYS).all(|id| cache.local().invalidate(&untracked(id))));
    });
}

#[test]
fn a_queued_refresh_is_abandoned_by_invalidate_if() {
    assert_abandoned(LONG_LIFE, async |cache| {
        cache.local().invalidate_if(|_, _| true).unwrap();
    });
}

#[test]
fn a_queued_refresh_is_abandoned_by_invalidate_all() {
    assert_abandoned(LONG_LIFE, async |cache| {
        cache.local().invalidate_all();
    });
}

#[test]
fn a_queued_refresh_is_abandoned_when_its_value_is_replaced() {
    assert_abandoned(LONG_LIFE, async |cache| {
        for id in 0..KEYS {
            cache.local().insert(untracked(id), untracked(id)).unwrap();
        }
    });
}

#[test]
fn a_queued_refresh_is_abandoned_when_the_last_handle_is_dropped() {
    paused(async || {
        for case in cases() {
            let (cache, rig) = Rig::queued(case, LONG_LIFE).await;
            drop(cache);
            rig.unblock().await;
            assert_eq!(rig.asked(), 0, "{case:?}: keys were reloaded");
            assert_eq!((rig.keys.alive(), rig.values.alive()), (0, 0), "{case:?}");
        }
    });
}

#[test]
fn a_refresh_that_a_caller_waits_for_outlives_its_entry_and_the_last_handle() {
    paused(async || {
        for case in cases() {
            for keep_handle in [true, false] {
                let (cache, rig) = Rig::queued(case, LONG_LIFE).await;
                let waiter = start(cache.refresh(&untracked(0)));
                let _handle = keep_handle.then(move || {
                    cache.local().invalidate(&untracked(0));
                    cache
                });
                settle().await;
                rig.unblock().await;
                assert_eq!(waiter.await.unwrap().unwrap().id, LOADED, "{case:?}");
            }
        }
    });
}

#[test]
fn a_miss_gets_a_value_though_its_key_expired_with_a_refresh_queued() {
    paused(async || {
        for case in cases() {
            let (cache, rig) = Rig::queued(case, SHORT_LIFE).await;
            sleep(SHORT_LIFE - DUE).await;
            let key = untracked(0);
            let (found, ()) = tokio::join!(cache.get(&key), rig.unblock());
            assert_eq!(found.unwrap().unwrap().id, LOADED, "{case:?}");
        }
    });
}

#[test]
fn queued_refreshes_do_not_pile_up_while_the_source_hangs() {
    paused(async || {
        for case in cases().filter(|case| matches!(case.1, Queue::Limit | Queue::BatchThenLimit)) {
            // Entries leave by eviction, or else by expiry, and new ones take their room.
            let (cache, rig) = Rig::blocked(case, SHORT_LIFE).await;
            for round in 0..40 {
                let ids = round * 80..(round + 1) * 80;
                rig.queue_refreshes(&cache, ids).await;
            }
            let (keys, values) = (rig.keys.alive(), rig.values.alive());
            assert!(values <= 300, "{case:?}: {values} values with room for 100");
            assert!(keys <= 1_000, "{case:?}: {keys} keys with room for 100");
        }
    });
}
