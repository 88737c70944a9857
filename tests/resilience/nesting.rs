//! Loaders and listeners that read the cache do not deadlock on its limit, batches or queues.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use cortado::{BoxError, Builder, ErrorKind, Loader, Removal, async_trait};
use futures_util::future::{join_all, try_join_all};
use tokio::time::sleep;

use crate::source::{Source, kind};
use crate::support::{Gate, Numbers, millis, numbers, paused, secs, settle, start};

/// A key's value is its number of digits, found by asking a cache about the key without its last.
#[derive(Clone, Default)]
struct Digits(Arc<OnceLock<Numbers>>);

impl Digits {
    fn build(builder: Builder<u64, u64>) -> Numbers {
        let digits = Self::default();
        let cache = builder.loader(digits.clone()).build().unwrap();
        digits.0.get_or_init(|| cache).clone()
    }
}

#[async_trait]
impl Loader<u64, u64> for Digits {
    async fn load(&self, key: &u64) -> Result<Option<u64>, BoxError> {
        sleep(millis(3)).await;
        if *key < 10 {
            return Ok(Some(1));
        }
        let shorter = self.0.get().unwrap().get(&(key / 10)).await?;
        Ok(shorter.map(|digits| digits + 1))
    }

    async fn load_all(&self, keys: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
        let found = try_join_all(keys.iter().map(|key| self.load(key))).await?;
        Ok(keys
            .iter()
            .copied()
            .zip(found.into_iter().flatten())
            .collect())
    }
}

#[test]
fn a_chain_of_loads_deeper_than_the_limit_finishes() {
    paused(async || {
        let one = numbers().max_concurrent_loads(1);
        let strict = one.clone().max_waiting_loads(0);
        for builder in [one, strict.clone(), strict.batch_loads(4, millis(5))] {
            assert_eq!(Digits::build(builder).get(&12_345).await.unwrap(), Some(5));
        }
    });
}

#[test]
fn a_loader_may_join_a_load_that_is_queued_behind_it() {
    paused(async || {
        let one = numbers().max_concurrent_loads(1);
        for builder in [one.clone(), one.batch_loads(1, millis(5))] {
            let cache = Digits::build(builder);
            let found = try_join_all([&123, &12, &1].map(|key| cache.get(key))).await;
            assert_eq!(found.unwrap(), [3, 2, 1].map(Some));
        }
    });
}

#[test]
fn two_limited_caches_may_load_from_each_other() {
    paused(async || {
        let loaders = [Digits::default(), Digits::default()];
        let limited = |loader| numbers().max_concurrent_loads(1).loader(loader);
        let [a, b] = loaders.clone().map(|l| limited(l).build().unwrap());
        loaders[0].0.get_or_init(|| b.clone());
        loaders[1].0.get_or_init(|| a.clone());
        let found = try_join_all([a.get(&1_234), b.get(&5_678), b.get(&123)]).await;
        assert_eq!(found.unwrap(), [4, 4, 3].map(Some));
    });
}

#[test]
fn a_cache_layered_under_another_keeps_its_own_limit() {
    paused(async || {
        let source = Source::taking(secs(1));
        let lower = source.builder().max_concurrent_loads(2).build().unwrap();
        let builder = numbers().loader_fn(move |key| {
            let lower = lower.clone();
            async move { Ok(lower.get(&key).await?) }
        });
        let upper = builder.max_concurrent_loads(5).build().unwrap();
        assert_eq!(upper.get_all(0..10).await.unwrap().len(), 10);
        assert_eq!((source.peak(), source.now()), (2, secs(5)));
    });
}

#[test]
fn a_batch_that_waits_for_one_of_its_own_keys_is_a_cycle() {
    paused(async || {
        let cache = Digits::build(numbers().batch_loads(2, secs(1)));
        for result in join_all([cache.get(&12), cache.get(&1)]).await {
            assert_eq!(kind(result), ErrorKind::Cycle);
        }
        assert_eq!(cache.get(&12).await.unwrap(), Some(2));
    });
}

#[test]
fn a_congested_listener_may_need_nested_batched_and_limited_loads() {
    paused(async || {
        let (digits, gate) = (Digits::default(), Gate::default());
        let (handle, held) = (digits.clone(), gate.clone());
        let listener = move |removal: Removal<u64, u64>| {
            let (cache, passed) = (handle.0.get().unwrap().clone(), held.passed());
            async move {
                passed.await;
                // A panic here would be contained, so a right answer leaves a mark instead.
                if let Ok(Some(4)) = cache.get(&(1_000 + removal.value)).await {
                    cache.insert(100_000 + removal.value, 0).await.unwrap();
                }
            }
        };
        let builder = numbers().loader(digits.clone()).removal_listener(listener);
        let builder = builder.max_concurrent_loads(1).batch_loads(3, millis(1));
        let cache = digits.0.get_or_init(|| builder.build().unwrap());
        cache.get_all(1..10).await.unwrap();
        cache.get_all(10..100).await.unwrap();

        let before = start(cache.get(&9_999));
        for value in 0..=1_100 {
            cache.local().insert(0, value).unwrap();
        }
        settle().await;
        // These wait for the listener, which will want some of the same keys.
        let keys: Vec<_> = (1_000..1_030).collect();
        let during: Vec<_> = keys.iter().map(|key| start(cache.get(key))).collect();
        sleep(secs(1)).await;
        assert_eq!(cache.peek(&1_000), None);
        gate.open();

        assert_eq!(before.await.unwrap(), Some(4));
        assert_eq!(try_join_all(during).await.unwrap(), [Some(4); 30]);
        cache.run_pending_tasks().await;
        assert!((100_000..101_100).all(|key| cache.contains_key(&key)));
    });
}
