//! What a cache keeps alive follows what is live in it, at any rate of writes.
//!
//! These tests count keys, since a negative entry has no value and does not show in `len`.

use std::sync::Arc;
use std::time::Duration;

use cortado::{Builder, Cache, WeakKey, WeakValue};
use tokio::task::yield_now;

use crate::support::*;

const LIFE: Duration = millis(2);
const WRITES_A_MILLISECOND: u64 = 400;
const WRITES: u64 = 12_000;

/// About six times the 800 entries that are live at any moment.
const MOST_KEYS: usize = 5_000;

type Keyed = Cache<Tracked, u64>;

#[derive(Clone, Copy, Debug)]
enum Task {
    Running,
    Stalled,
}

/// Gives `write` a steady stream of new keys, and returns the most that were ever kept.
fn most_kept(
    builder: Builder<Tracked, u64>,
    task: Task,
    write: impl AsyncFn(&Keyed, Tracked),
) -> usize {
    let (keys, clock) = (Tracker::default(), ManualClock::new());
    let cache = builder.clock(clock.clone()).build().unwrap();
    // The first runtime to call takes the background task.
    let (driven, stalled) = (paused_runtime(), paused_runtime());
    let first = match task {
        Task::Running => &driven,
        Task::Stalled => &stalled,
    };
    let first_call = cache.insert(keys.track(WRITES), 0);
    first.block_on(first_call).unwrap();
    driven.block_on(async {
        let mut most = 0;
        for id in 0..WRITES {
            write(&cache, keys.track(id)).await;
            most = most.max(keys.alive());
            if id % WRITES_A_MILLISECOND == 0 {
                clock.advance(millis(1));
                yield_now().await;
            }
        }
        most
    })
}

fn assert_every_expiry_keeps_up(task: Task, store: Store) {
    watched(move || {
        for (name, builder) in every_expiry(LIFE) {
            let write = async |cache: &Keyed, key| store.store(cache, key, 0).await;
            let most = most_kept(builder, task, write);
            assert!(most <= MOST_KEYS, "{name}: {most} keys kept");
        }
    });
}

#[test]
fn every_kind_of_expiry_keeps_up_with_steady_inserts() {
    assert_every_expiry_keeps_up(Task::Running, Store::Insert);
}

#[test]
fn every_kind_of_expiry_keeps_up_without_the_background_task() {
    assert_every_expiry_keeps_up(Task::Stalled, Store::LocalInsert);
}

#[test]
fn expiry_keeps_up_however_values_are_stored() {
    watched(|| {
        for store in Store::ASYNC {
            // The maximum is never reached, so eviction is no help.
            let builder = Cache::builder().maximum_size(WRITES * 10);
            let builder = builder.expire_after_write(LIFE);
            let builder = builder.loader_fn(async |_| Ok(Some(0)));
            let write = async |cache: &Keyed, key| store.store(cache, key, 0).await;
            let most = most_kept(builder, Task::Stalled, write);
            assert!(most <= MOST_KEYS, "{store:?}: {most} keys kept");
        }
    });
}

#[test]
fn expiry_keeps_up_with_lifetimes_given_at_the_insert() {
    watched(|| {
        for task in [Task::Running, Task::Stalled] {
            let most = most_kept(Cache::builder(), task, async |cache, key| {
                cache.insert_with_lifetime(key, 0, LIFE).await.unwrap();
            });
            assert!(most <= MOST_KEYS, "{task:?}: {most} keys kept");
        }
    });
}

#[test]
fn expiry_keeps_up_while_reloads_ahead_of_expiry_wait_for_the_background_task() {
    watched(|| {
        // No table fills up, which would have a writer look through all of it.
        let builder = Cache::builder().initial_capacity(2 * WRITES as usize);
        let builder = builder.expire_after_write(secs(60));
        let builder = builder.refresh_ahead(secs(60) - millis(1));
        let builder = builder.loader_fn(async |_| Ok(Some(0)));
        let most = most_kept(builder, Task::Stalled, async |cache, key| {
            if key.id < WRITES_A_MILLISECOND {
                cache.insert(key.clone(), 0).await.unwrap();
                assert_eq!(cache.get_if_present(&key), Some(0));
            } else {
                cache.insert_with_lifetime(key, 0, LIFE).await.unwrap();
            }
        });
        assert!(most <= MOST_KEYS, "{most} keys kept");
    });
}

#[test]
fn expiry_keeps_up_with_remembered_absences() {
    watched(|| {
        for task in [Task::Running, Task::Stalled] {
            let builder = Cache::builder().loader_fn(async |_| Ok(None));
            let most = most_kept(builder.cache_absent_for(LIFE), task, async |cache, key| {
                assert_eq!(cache.get(&key).await.unwrap(), None);
            });
            assert!(most <= MOST_KEYS, "{task:?}: {most} keys kept");
        }
    });
}

#[test]
fn expiry_keeps_up_with_remembered_errors() {
    watched(|| {
        for task in [Task::Running, Task::Stalled] {
            // An error may be kept for a while after its delay, to count failures in a row.
            let builder = Cache::builder().backoff(LIFE / 2, LIFE / 2);
            let builder = builder.loader_fn(async |_| Err(SourceDown.into()));
            let most = most_kept(builder.backoff_failed_loads(), task, async |cache, key| {
                cache.get(&key).await.unwrap_err();
            });
            assert!(most <= MOST_KEYS, "{task:?}: {most} keys kept");
        }
    });
}

#[test]
fn what_invalidate_all_removes_does_not_pile_up_without_the_background_task() {
    watched(|| {
        let most = most_kept(Cache::builder(), Task::Stalled, async |cache, key| {
            if key.id % 250 == 0 {
                cache.local().invalidate_all();
            }
            cache.local().insert(key, 0).unwrap();
        });
        assert!(most <= MOST_KEYS, "{most} keys kept");
    });
}

#[test]
fn overwrites_alone_free_what_has_expired_or_been_invalidated() {
    for invalidate in [false, true] {
        let (values, clock, stalled) = (Tracker::default(), ManualClock::new(), paused_runtime());
        let builder = Cache::builder().runtime(stalled.handle().clone());
        let builder = builder.clock(clock.clone()).expire_after_write(LIFE);
        let cache = builder.maximum_size(WRITES).build().unwrap();
        (0..WRITES).for_each(|key| cache.local().insert(key, Some(values.track(0))).unwrap());
        match invalidate {
            true => _ = cache.local().invalidate_all(),
            false => clock.advance(LIFE),
        }
        (0..2 * WRITES).for_each(|key| cache.local().insert(key % 500, None).unwrap());
        assert_eq!(values.alive(), 0, "invalidated: {invalidate}");
    }
}

#[test]
fn invalidate_all_frees_everything_itself_if_there_is_no_background_task() {
    let values = Tracker::default();
    let [never_started, shut_down] = [(); 2].map(|()| Cache::builder().build().unwrap());
    let runtime = paused_runtime();
    runtime
        .block_on(shut_down.insert(0, values.track(0)))
        .unwrap();
    runtime.block_on(shut_down.shutdown());
    for cache in [&shut_down, &never_started] {
        (0..WRITES).for_each(|key| cache.local().insert(key, values.track(0)).unwrap());
        cache.local().invalidate_all();
        assert_eq!(values.alive(), 0);
    }
}

#[test]
fn dead_weak_entries_do_not_pile_up_between_sweeps() {
    let values = Cache::builder().weak_values().build().unwrap();
    let keys = Cache::builder().weak_keys().build().unwrap();
    for id in 0..WRITES {
        let target = Arc::new(id);
        keys.local().insert(WeakKey::new(&target), 0).unwrap();
        values.local().insert(id, WeakValue::new(target)).unwrap();
    }
    assert!(values.len().max(keys.len()) <= MOST_KEYS);
}

#[test]
fn abandoned_refreshes_do_not_pile_up_while_their_tasks_are_never_polled() {
    paused(async || {
        let (values, clock) = (Tracker::default(), ManualClock::new());
        let builder = Cache::builder().maximum_size(100).clock(clock.clone());
        let builder = builder
            .refresh_after_write(LIFE)
            .loader_fn(async |_| Ok(None));
        let cache = builder.build().unwrap();
        for key in 0..WRITES {
            cache.local().insert(key, values.track(key)).unwrap();
            clock.advance(LIFE);
            assert!(cache.get_if_present(&key).is_some());
        }
        assert!(values.alive() < 1_000, "{}", values.alive());

        settle().await;
        assert!(cache.get_if_present(&(WRITES - 1)).is_some());
        settle().await;
        assert!(!cache.contains_key(&(WRITES - 1)), "it was not refreshed");
    });
}
