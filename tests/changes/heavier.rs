//! A key in constant use is not the one evicted when its own value grows.

use std::hash::{BuildHasherDefault, DefaultHasher};

use cortado::{Cache, Update};

use crate::support::*;

/// The same hasher spreads keys alike every time.
type Fixed = BuildHasherDefault<DefaultHasher>;

/// Fills a cache with values that weigh 1, reads one key far more than the rest, and has
/// `overwrite` make it heavier. The loader gives the same heavier value.
fn assert_hot_key_survives(
    overwrite: impl AsyncFn(&Cache<u64, u64, Fixed>, u64, u64) + Send + 'static,
) {
    paused(async move || {
        let mut random = fastrand::Rng::with_seed(1);
        for maximum in [20, 200, 1_200] {
            for heavier in [maximum / 5, maximum / 2, maximum] {
                let builder = weighed(maximum).hasher(Fixed::default());
                let builder = builder.loader_fn(move |_| async move { Ok(Some(heavier)) });
                let cache = builder.build().unwrap();
                let pairs = (0..maximum).map(|key| (key, 1));
                cache.insert_all(pairs).await.unwrap();
                cache.run_pending_tasks().await;
                let hot = random.u64(..maximum);
                for key in (0..maximum).chain([hot; 100]) {
                    assert_eq!(cache.get_if_present(&key), Some(1));
                }

                overwrite(&cache, hot, heavier).await;
                cache.run_pending_tasks().await;
                let case = format!("key {hot}, grown to {heavier} of {maximum}");
                assert_eq!(cache.peek(&hot), Some(heavier), "{case}");
                assert!(cache.weight() <= maximum, "{case}");
            }
        }
    });
}

#[test]
fn a_hot_key_survives_a_heavier_insert() {
    assert_hot_key_survives(async |cache, key, value| cache.insert(key, value).await.unwrap());
    assert_hot_key_survives(async |cache, key, value| cache.local().insert(key, value).unwrap());
}

#[test]
fn a_hot_key_survives_a_heavier_atomic_update() {
    assert_hot_key_survives(async |cache, key, value| {
        assert!(cache.replace_if(key, value, |_| true).await.unwrap());
    });
    assert_hot_key_survives(async |cache, key, value| {
        let grow = |_| async move { Ok(Update::Insert(value)) };
        cache.compute(key, grow).await.unwrap();
    });
}

#[test]
fn a_hot_key_survives_a_heavier_reload() {
    assert_hot_key_survives(async |cache, key, value| {
        assert_eq!(cache.refresh(&key).await.unwrap(), Some(value));
    });
}
