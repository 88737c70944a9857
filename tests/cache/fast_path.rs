//! A hit is immediate and its future small. Allocation is measured in `tests/allocations.rs`.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cortado::{BoxError, Cache, ConfigError, Error};

use crate::support::*;

fn with_every_feature() -> Numbers {
    let builder = Script::new().builder().maximum_size(100).record_stats();
    let builder = builder.expire_after_write(secs(7_200));
    let builder = builder.expire_after_access(secs(7_200));
    Recorder::build(builder.refresh_after_write(secs(3_600))).0
}

#[test]
fn a_hit_finishes_on_its_first_poll() {
    threaded(async || {
        // In a task, and far more often than its budget allows calls to tokio's own resources.
        let worker = tokio::spawn(async {
            for cache in [numbers().build().unwrap(), with_every_feature()] {
                cache.insert(1, 10).await.unwrap();
                for _ in 0..1_000 {
                    assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
                    let load = || async { Ok(99) };
                    assert_eq!(immediately(cache.get_with(&1, load)).unwrap(), 10);
                    assert_eq!(immediately(cache.get_all([1])).unwrap().len(), 1);
                }
            }
        });
        worker.await.unwrap();
    });
}

#[test]
fn a_hit_clones_the_value_once_and_the_key_never() {
    static CLONES: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

    #[derive(Hash, PartialEq, Eq)]
    struct Counted<const COUNTER: usize>;

    impl<const COUNTER: usize> Clone for Counted<COUNTER> {
        fn clone(&self) -> Self {
            CLONES[COUNTER].fetch_add(1, Relaxed);
            Self
        }
    }

    paused(async || {
        let take_counts = || CLONES.each_ref().map(|count| count.swap(0, Relaxed));
        let builder = Cache::<Counted<0>, Counted<1>>::builder().maximum_size(10);
        let cache = builder.build().unwrap();
        cache.insert(Counted, Counted).await.unwrap();
        take_counts();
        cache.get(&Counted).await.unwrap();
        let load = || async { Ok(Counted) };
        cache.get_with(&Counted, load).await.unwrap();
        cache.get_if_present(&Counted);
        assert_eq!(take_counts(), [0, 3]);
    });
}

#[test]
fn a_hit_without_timers_does_not_read_the_clock() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().maximum_size(10).record_stats();
        let cache = builder.clock(clock.clone()).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let before = clock.reads();
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
        assert_eq!(clock.reads(), before);
    });
}

#[test]
fn the_get_future_is_at_most_256_bytes() {
    let cache = with_every_feature();
    let size = size_of_val(&cache.get(&1));
    assert!(size <= 256, "{size} bytes");
}

#[test]
fn get_with_holds_at_most_one_copy_of_the_callers_future() {
    async fn large_load() -> Result<u64, BoxError> {
        let buffer = [0_u8; 8_192];
        tokio::task::yield_now().await;
        Ok(black_box(&buffer).len() as u64)
    }

    let cache = with_every_feature();
    let future = large_load();
    let limit = size_of_val(&future) + 512;
    let made_on_a_miss = size_of_val(&cache.get_with(&1, large_load));
    assert!(made_on_a_miss <= limit, "{made_on_a_miss} bytes");
    let captured = size_of_val(&cache.get_with(&1, move || future));
    assert!(captured <= limit, "{captured} bytes");
}

/// Checked by the compiler, for any key and value rather than for one choice of them.
#[expect(dead_code)]
fn every_future_is_send<K, V>(cache: &Cache<K, V>, key: &K, value: &V)
where
    K: std::hash::Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn send(_: impl Send) {}
    fn detached(_: impl Send + 'static) {}
    fn shareable<T: Send + Sync + 'static>() {}

    send(cache.get(key));
    send(cache.get_with(key, std::future::pending));
    send(cache.get_all([key.clone()]));
    send(cache.insert(key.clone(), value.clone()));
    send(cache.insert_if_absent(key.clone(), value.clone()));
    send(cache.remove(key));
    send(cache.invalidate(key));
    send(cache.invalidate_all());
    send(cache.run_pending_tasks());
    send(cache.iter());
    detached(cache.refresh(key));
    shareable::<(Cache<K, V>, Error, ConfigError)>();
}
