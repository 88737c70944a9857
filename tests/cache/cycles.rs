//! A loader may use its own cache, and a load that waits on itself fails with `Cycle`.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use cortado::{BoxError, ErrorKind, Loader, async_trait};
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use crate::support::*;

type Loaded = Result<Option<u64>, BoxError>;

/// A cache whose loader is handed the cache itself.
fn reentrant<F>(load: impl Fn(Numbers, u64) -> F + Send + Sync + 'static) -> Numbers
where
    F: Future<Output = Loaded> + Send + 'static,
{
    let own = Arc::new(OnceLock::<Numbers>::new());
    let builder = numbers().loader_fn({
        let own = own.clone();
        move |key| load(own.get().unwrap().clone(), key)
    });
    own.get_or_init(|| builder.build().unwrap()).clone()
}

#[test]
fn a_loader_may_load_other_keys() {
    paused(async || {
        // Each number is needed by two others, so the waits form diamonds but no cycle.
        let fibonacci = reentrant(|cache, n| async move {
            if n < 2 {
                return Ok(Some(n));
            }
            let (one, two) = (n - 1, n - 2);
            let (a, b) = tokio::try_join!(cache.get(&one), cache.get(&two))?;
            Ok(a.zip(b).map(|(a, b)| a + b))
        });
        assert_eq!(fibonacci.get(&50).await.unwrap(), Some(12_586_269_025));
    });
}

#[test]
fn a_loader_may_write_to_the_cache() {
    paused(async || {
        let cache = reentrant(|cache, key| async move {
            cache.insert(key + 1, 20).await?;
            cache.insert(key, 99).await?;
            cache.run_pending_tasks().await;
            Ok(Some(10))
        });
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        assert_eq!(entries(&cache), [(1, 99), (2, 20)]);
    });
}

#[test]
fn a_load_that_waits_on_itself_fails() {
    paused(async || {
        let cache = reentrant(|cache, key| async move {
            match key {
                1 => Ok(cache.get(&key).await?),
                2 => Ok(Some(cache.get_with(&key, || async { Ok(0) }).await?)),
                3 => Ok(cache.get_all([key]).await?.remove(&key)),
                _ => Ok(cache.refresh(&key).await?),
            }
        });
        for key in 1..=4 {
            let error = cache.get(&key).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Cycle, "key {key}");
            assert_eq!(cache.get_with(&key, || async { Ok(7) }).await.unwrap(), 7);
        }
    });
}

#[test]
fn a_cycle_through_other_loads_fails() {
    paused(async || {
        for length in [2, 3, 2_000] {
            let cache =
                reentrant(
                    move |cache, key| async move { Ok(cache.get(&((key + 1) % length)).await?) },
                );
            assert_eq!(cache.get(&0).await.unwrap_err().kind(), ErrorKind::Cycle);
            assert!(cache.is_empty());
        }
    });
}

#[test]
fn a_cycle_between_loads_of_separate_callers_fails() {
    paused(async || {
        let cache = reentrant(|cache, key| async move {
            sleep(secs(1)).await;
            Ok(cache.get(&((key + 1) % 3)).await?)
        });
        for caller in [&0, &1, &2].map(|key| start(cache.get(key))) {
            assert_eq!(caller.await.unwrap_err().kind(), ErrorKind::Cycle);
        }
    });
}

#[test]
fn a_cycle_through_any_of_several_concurrent_waits_fails() {
    paused(async || {
        for closing in 1..=3 {
            let cache = reentrant(move |cache, key| async move {
                if key == 0 {
                    tokio::try_join!(cache.get(&1), cache.get(&2), cache.get(&3))?;
                } else if key == closing {
                    cache.get(&0).await?;
                } else {
                    sleep(secs(1)).await;
                }
                Ok(Some(key))
            });
            assert_eq!(cache.get(&0).await.unwrap_err().kind(), ErrorKind::Cycle);
        }
    });
}

#[test]
fn in_a_wide_graph_only_the_wait_that_closes_a_cycle_fails() {
    const WIDTH: u64 = 100;
    const HUB: u64 = u64::MAX;
    paused(async || {
        // The outer loads wait for the hub. It joins the middle ones, which wait for the slow ones.
        let cache = reentrant(|cache, key| async move {
            let slow = 2 * WIDTH..3 * WIDTH;
            if key == HUB {
                sleep(secs(1)).await;
                let joins = (WIDTH..2 * WIDTH).map(async |key| cache.get(&key).await);
                let failed = join_all(joins).await.into_iter().filter_map(Result::err);
                let cycles = failed.inspect(|error| assert_eq!(error.kind(), ErrorKind::Cycle));
                return Ok(Some(cycles.count() as u64));
            } else if key < WIDTH {
                return Ok(cache.get(&HUB).await?);
            } else if slow.contains(&key) {
                sleep(secs(5)).await;
            } else {
                let back = (key == WIDTH + WIDTH / 2).then_some(0);
                cache.get_all(slow.chain(back)).await?;
            }
            Ok(Some(1))
        });
        let all = cache.get_all(0..2 * WIDTH).await.unwrap();
        assert!(all.len() as u64 == 2 * WIDTH && all.values().all(|cycles| *cycles == 1));
    });
}

#[test]
fn a_cycle_through_two_caches_fails() {
    paused(async || {
        let other = numbers().build().unwrap();
        let cache = reentrant(move |cache, key| {
            let other = other.clone();
            let back = move || async move { Ok(cache.get(&key).await?.unwrap()) };
            async move { Ok(Some(other.get_with(&key, back).await?)) }
        });
        assert_eq!(cache.get(&1).await.unwrap_err().kind(), ErrorKind::Cycle);
    });
}

#[test]
fn a_cycle_through_get_all_without_load_all_fails() {
    paused(async || {
        let cache = reentrant(|cache, key| async move {
            match key {
                0 => Ok(cache.get_all([1, 2]).await?.remove(&1)),
                1 => Ok(Some(10)),
                _ => Ok(cache.get(&0).await?),
            }
        });
        assert_eq!(cache.get(&0).await.unwrap_err().kind(), ErrorKind::Cycle);
    });
}

#[test]
fn a_batch_that_waits_on_one_of_its_own_keys_fails() {
    struct AsksForItsLastKey(Arc<OnceLock<Numbers>>);

    #[async_trait]
    impl Loader<u64, u64> for AsksForItsLastKey {
        async fn load(&self, _: &u64) -> Loaded {
            Ok(None)
        }

        async fn load_all(&self, keys: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
            self.0.get().unwrap().get(keys.last().unwrap()).await?;
            Ok(HashMap::new())
        }
    }

    paused(async || {
        let own = Arc::new(OnceLock::new());
        let builder = numbers().loader(AsksForItsLastKey(own.clone()));
        let cache = own.get_or_init(|| builder.build().unwrap());
        let error = cache.get_all([1, 2, 3]).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Cycle);
    });
}

#[test]
fn loads_begun_by_one_get_all_may_wait_on_each_other() {
    paused(async || {
        let cache = reentrant(|cache, key| async move {
            match key {
                2 => Ok(Some(20)),
                _ => Ok(cache.get(&2).await?),
            }
        });
        let all = cache.get_all([1, 2, 3]).await.unwrap();
        assert_eq!(sorted(all), [(1, 20), (2, 20), (3, 20)]);
    });
}

#[test]
fn a_wait_that_was_given_up_closes_no_cycle() {
    paused(async || {
        let cache = reentrant(|cache, key| async move {
            if key == 1 {
                timeout(secs(1), cache.get(&2)).await.unwrap_err();
                sleep(secs(10)).await;
                Ok(Some(10))
            } else {
                sleep(secs(5)).await;
                Ok(cache.get(&1).await?)
            }
        });
        let both = tokio::try_join!(cache.get(&1), cache.get(&2));
        assert_eq!(both.unwrap(), (Some(10), Some(10)));
    });
}

#[test]
fn a_refresh_that_is_not_awaited_closes_no_cycle() {
    paused(async || {
        let cache = reentrant(|cache, key| async move {
            if key == 1 {
                let _prefetch = cache.refresh(&2);
                sleep(secs(1)).await;
                Ok(Some(10))
            } else {
                Ok(cache.get(&1).await?)
            }
        });
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        settle().await;
        assert_eq!(cache.peek(&2), Some(10));
    });
}

#[test]
fn a_reload_may_read_the_value_it_replaces() {
    paused(async || {
        let cache =
            reentrant(|cache, key| async move { Ok(cache.get(&key).await?.map(|v| v + 1)) });
        cache.insert(1, 10).await.unwrap();
        assert_eq!(cache.refresh(&1).await.unwrap(), Some(11));
    });
}
