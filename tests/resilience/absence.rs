//! `cache_absent_for`, and the bound on remembered absences and errors.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use cortado::{BoxError, Builder, Cache};
use tokio::time::sleep;

use crate::source::{MISSING, Source};
use crate::support::{
    Numbers, Recorder, SourceDown, Tracked, Tracker, immediately, millis, paused, secs, sorted,
};

fn remembering(source: &Source) -> Builder<u64, u64> {
    source.builder().cache_absent_for(secs(30))
}

#[test]
fn an_absence_is_remembered_for_its_time_and_is_not_a_value() {
    paused(async || {
        let source = Source::new();
        let (cache, removals) = Recorder::build(remembering(&source));
        assert_eq!(cache.get(&MISSING).await.unwrap(), None);
        source.at(millis(29_999)).await;
        assert_eq!(immediately(cache.get(&MISSING)).unwrap(), None);
        assert!(immediately(cache.get_all([MISSING])).unwrap().is_empty());
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.absent_hits, stats.misses), (2, 2, 1));
        assert_eq!(
            (cache.len(), cache.weight(), cache.iter().count()),
            (0, 0, 0)
        );
        source.at(secs(30)).await;
        assert_eq!(cache.get(&MISSING).await.unwrap(), None);
        assert_eq!(source.calls(), 2);
        assert_eq!(removals.drain(&cache).await, []);
    });
}

#[test]
fn keys_that_a_bulk_load_or_a_reload_leaves_out_are_remembered() {
    paused(async || {
        let source = Source::new();
        let cache = remembering(&source).build().unwrap();
        cache.get_all([1, MISSING]).await.unwrap();
        cache.insert(MISSING + 1, 5).await.unwrap();
        assert_eq!(cache.refresh(&(MISSING + 1)).await.unwrap(), None);
        let found = immediately(cache.get_all([1, MISSING, MISSING + 1]));
        assert_eq!(sorted(found.unwrap()), [(1, 1)]);
    });
}

#[test]
fn any_write_or_invalidation_forgets_it() {
    let writes: [fn(&Numbers); 5] = [
        |cache| immediately(cache.insert_with_lifetime(MISSING, 1, secs(0))).unwrap(),
        |cache| assert_eq!(immediately(cache.remove(&MISSING)).unwrap(), None),
        |cache| assert!(!cache.local().invalidate(&MISSING)),
        |cache| assert!(!cache.local().invalidate_all()),
        |cache| assert_eq!(cache.local().invalidate_if(|_, _| true).unwrap(), 0),
    ];
    paused(async move || {
        for write in writes {
            let source = Source::new();
            let cache = remembering(&source).build().unwrap();
            cache.get(&MISSING).await.unwrap();
            write(&cache);
            cache.run_pending_tasks().await;
            cache.get(&MISSING).await.unwrap();
            assert_eq!(source.calls(), 2);
        }
    });
}

#[test]
fn get_with_and_refresh_load_in_spite_of_it() {
    paused(async || {
        let source = Source::new();
        let cache = remembering(&source).build().unwrap();
        cache.get(&MISSING).await.unwrap();
        cache.refresh(&MISSING).await.unwrap();
        assert_eq!(source.calls(), 2);
        let own = cache.get_with(&MISSING, || async { Ok(5) });
        assert_eq!(own.await.unwrap(), 5);
        assert_eq!(cache.get(&MISSING).await.unwrap(), Some(5));
    });
}

#[test]
fn zero_remembers_nothing_and_the_longest_time_never_ends() {
    paused(async || {
        for (time, pause, calls) in [(secs(0), 0, 2), (Duration::MAX, 10_000_000, 1)] {
            let source = Source::new();
            let cache = source.builder().cache_absent_for(time).build().unwrap();
            cache.get(&MISSING).await.unwrap();
            source.at(secs(pause)).await;
            cache.get(&MISSING).await.unwrap();
            assert_eq!(source.calls(), calls);
        }
    });
}

/// By the key's number, the loader finds a value, finds nothing, or fails.
fn three_ways() -> Builder<Tracked, u64> {
    let load = async |key: Tracked| match key.id % 3 {
        0 => Ok(Some(1)),
        1 => Ok(None),
        _ => Err(BoxError::from(SourceDown)),
    };
    let builder = Cache::builder().loader_fn(load).cache_absent_for(secs(30));
    builder.backoff(secs(10), secs(10)).backoff_failed_loads()
}

#[test]
fn values_absences_and_errors_share_one_maximum() {
    paused(async || {
        for maximum in [0, 1, 50] {
            let weighed = three_ways().maximum_weight(maximum).weigher(|_, _| 1);
            for builder in [three_ways().maximum_size(maximum), weighed] {
                let (cache, keys) = (builder.build().unwrap(), Tracker::default());
                for id in 0..600 {
                    _ = cache.get(&keys.track(id)).await;
                }
                cache.run_pending_tasks().await;
                assert_eq!(keys.alive() as u64, maximum);
            }
        }
    });
}

#[test]
fn absences_and_errors_are_freed_with_no_traffic() {
    paused(async || {
        let (cache, keys) = (three_ways().build().unwrap(), Tracker::default());
        for id in 0..30 {
            _ = cache.get(&keys.track(id)).await;
        }
        assert_eq!(keys.alive(), 30);
        sleep(millis(30_100)).await;
        assert_eq!((keys.alive(), cache.len()), (10, 10));
    });
}

#[test]
fn the_drop_of_a_remembered_key_may_call_the_cache() {
    #[derive(Clone, Hash, PartialEq, Eq)]
    struct Key;

    static DROPS: AtomicUsize = AtomicUsize::new(0);
    static CACHE: LazyLock<Cache<Key, u64>> = LazyLock::new(|| {
        let builder = Cache::builder().loader_fn(async |_| Ok(None));
        builder.cache_absent_for(secs(30)).build().unwrap()
    });

    impl Drop for Key {
        fn drop(&mut self) {
            // This takes every lock in turn.
            CACHE.iter().count();
            DROPS.fetch_add(1, SeqCst);
        }
    }

    paused(async || {
        CACHE.get(&Key).await.unwrap();
        sleep(secs(1)).await;
        DROPS.store(0, SeqCst);
        CACHE.local().invalidate_all();
        assert_eq!(DROPS.load(SeqCst), 1);
    });
}
