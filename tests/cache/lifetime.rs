//! Dropping the last handle ends the background task and frees every key, value and callback.
//! Memory held is measured in `tests/allocations.rs` and `tests/retention.rs`.

use std::sync::{Arc, OnceLock};

use cortado::{Builder, Cache};
use tokio::runtime::Handle;
use tokio::time::sleep;

use crate::support::*;

/// Uses every feature. Loads wait at `gate`, echo the key, and fail for odd ones.
fn full_featured(callbacks: &Tracker, gate: &Gate) -> Builder<Tracked, Tracked> {
    let [in_loader, in_weigher, in_listener] = [1; 3].map(|id| callbacks.track(id));
    let gate = gate.clone();
    Cache::builder()
        .maximum_weight(50)
        .expire_after_write(secs(100))
        .expire_after_access(secs(100))
        .refresh_after_write(secs(10))
        .record_stats()
        .weigher(move |_, _| in_weigher.clone().id)
        .removal_listener(move |_| {
            let held = in_listener.clone();
            async move { drop(held) }
        })
        .loader_fn(move |key: Tracked| {
            let (held, passed) = (in_loader.clone(), gate.passed());
            async move {
                passed.await;
                drop(held);
                match key.id % 2 {
                    0 => Ok(Some(key)),
                    _ => Err(SourceDown.into()),
                }
            }
        })
}

fn tasks_alive() -> usize {
    Handle::current().metrics().num_alive_tasks()
}

#[test]
fn dropping_the_last_handle_ends_the_tasks_and_frees_everything() {
    paused(async || {
        let (objects, gate) = (Tracker::default(), Gate::default());
        let cache = full_featured(&objects, &gate).build().unwrap();
        for id in 0..100 {
            let object = objects.track(id);
            cache.insert(object.clone(), object).await.unwrap();
        }
        let last = cache.clone();
        drop(cache);
        settle().await;
        assert_eq!(last.len(), 50);
        assert!(tasks_alive() > 0);

        drop(last);
        settle().await;
        assert_eq!((objects.alive(), tasks_alive()), (0, 0));
    });
}

#[test]
fn a_running_load_outlives_the_last_handle_and_then_frees_everything() {
    paused(async || {
        let (objects, gate) = (Tracker::default(), Gate::default());
        let cache = full_featured(&objects, &gate).build().unwrap();
        let refresh = cache.refresh(&objects.track(2));
        drop(start(cache.get(&objects.track(4))));
        drop(cache);
        settle().await;
        gate.open();
        assert_eq!(refresh.await.unwrap().map(|value| value.id), Some(2));
        settle().await;
        assert_eq!((objects.alive(), tasks_alive()), (0, 0));
    });
}

#[test]
fn values_are_freed_even_if_the_background_task_never_runs_again() {
    watched(|| {
        let (objects, stalled) = (Tracker::default(), paused_runtime());
        let builder = Cache::builder()
            .maximum_size(10)
            .expire_after_write(secs(10));
        let cache = builder.build().unwrap();
        stalled.block_on(async {
            cache
                .insert(objects.track(1), objects.track(1))
                .await
                .unwrap();
            settle().await;
        });
        drop(cache);
        assert_eq!(objects.alive(), 0);
    });
}

#[test]
fn a_key_is_freed_however_it_leaves() {
    paused(async || {
        let (callbacks, keys, gate) = (Tracker::default(), Tracker::default(), Gate::default());
        let cache = full_featured(&callbacks, &gate).build().unwrap();
        let insert = async |id| cache.insert(keys.track(id), keys.track(id)).await.unwrap();
        let alive = async || {
            settle().await;
            cache.run_pending_tasks().await;
            keys.alive()
        };
        gate.open();

        insert(1).await;
        assert!(alive().await > 0);
        cache.invalidate(&keys.track(1)).await.unwrap();
        assert_eq!(alive().await, 0, "invalidated");

        assert!(cache.get(&keys.track(1)).await.is_err());
        assert!(cache.get_all([keys.track(3), keys.track(5)]).await.is_err());
        assert_eq!(alive().await, 0, "failed to load");

        drop(start(cache.get(&keys.track(2))));
        cache.local().invalidate(&keys.track(2));
        assert_eq!(alive().await, 0, "superseded");

        insert(1).await;
        sleep(secs(11)).await;
        cache.get_if_present(&keys.track(1));
        sleep(secs(100)).await;
        assert_eq!(alive().await, 0, "expired after a failed refresh");

        for id in 0..500 {
            insert(id).await;
        }
        cache.invalidate_all().await.unwrap();
        assert_eq!(alive().await, 0, "evicted or cleared");
    });
}

#[test]
fn the_drop_of_a_value_may_call_the_cache() {
    #[derive(Clone)]
    struct CallsBack(u64, Arc<OnceLock<Cache<u64, CallsBack>>>);

    impl Drop for CallsBack {
        fn drop(&mut self) {
            // Between them these need the value's own shard, and every other, unlocked.
            let cache = self.1.get().unwrap();
            cache.contains_key(&self.0);
            cache.local().invalidate(&u64::MAX);
        }
    }

    paused(async || {
        let own = Arc::new(OnceLock::new());
        let builder = Cache::builder()
            .maximum_size(10)
            .expire_after_write(secs(10));
        let cache = own.get_or_init(|| builder.build().unwrap());
        let value = |key| CallsBack(key, own.clone());

        cache.insert(1, value(1)).await.unwrap();
        cache.insert(1, value(1)).await.unwrap();
        cache.insert_if_absent(1, value(1)).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        let loaded = value(1);
        drop(start(cache.get_with(&1, || async { Ok(loaded) })));
        cache.insert(1, value(1)).await.unwrap();
        settle().await;
        cache.invalidate_all().await.unwrap();
        for key in 0..100 {
            cache.insert(key, value(key)).await.unwrap();
        }
        cache.local().invalidate_if(|key, _| key % 2 == 0).unwrap();
        sleep(secs(11)).await;
        assert_eq!(Arc::strong_count(&own), 1);
    });
}

#[test]
fn a_callback_with_a_weak_handle_does_not_keep_the_cache_alive() {
    paused(async || {
        let objects = Tracker::default();
        let this = Arc::new(OnceLock::<cortado::WeakCache<u64, Tracked>>::new());
        let for_loader = Arc::clone(&this);
        let cache = Cache::builder()
            .loader_fn(move |key: u64| {
                let cache = for_loader.get().and_then(|weak| weak.upgrade()).unwrap();
                async move { Ok(cache.peek(&(key - 1))) }
            })
            .build()
            .unwrap();
        let weak = this.get_or_init(|| cache.downgrade());
        cache.insert(1, objects.track(7)).await.unwrap();
        assert_eq!(cache.get(&2).await.unwrap().unwrap().id, 7);

        drop(cache);
        settle().await;
        assert!(weak.upgrade().is_none());
        assert_eq!((objects.alive(), tasks_alive()), (0, 0));
    });
}
