//! Ten times the nested loads cost about ten times as much, the search for cycles included.
//!
//! Cost is measured in bytes allocated, which needs no clock: a search remembers where it has been.

use std::collections::HashMap;

use allocation_counter::measure;
use cortado::{BoxError, Loader, async_trait};
use futures_util::future::{join_all, try_join_all};
use tokio::time::sleep;

use crate::support::*;

/// `width` loads all wait for one shared load, which itself waits for `width` others.
fn bytes_for_nested_loads(width: u64) -> u64 {
    const SHARED: u64 = u64::MAX;
    let builder = numbers().loader_fn(async |key| {
        sleep(secs(10)).await;
        Ok(Some(key))
    });
    let (runtime, cache) = (paused_runtime(), builder.build().unwrap());
    let run = async {
        let inner = cache.clone();
        let gather = || async move { Ok(inner.get_all(0..width).await?.len() as u64) };
        let _shared = start(cache.get_with(&SHARED, gather));
        sleep(secs(1)).await;
        let outer = (width..width * 2).map(async |key| {
            let inner = cache.clone();
            let join = || async move { Ok(inner.get(&SHARED).await?.unwrap()) };
            assert_eq!(cache.get_with(&key, join).await.unwrap(), width);
        });
        join_all(outer).await;
    };
    measure(|| runtime.block_on(run)).bytes_total
}

#[test]
fn nested_loads_allocate_in_proportion_to_their_number() {
    watched(|| {
        let (few, many) = (bytes_for_nested_loads(50), bytes_for_nested_loads(500));
        assert!(many <= few * 20, "{few} bytes for 50, and {many} for 500");
    });
}

/// A bulk loader that asks the cache below it, for all its keys together or for each on its own.
struct Layer {
    below: Numbers,
    together: bool,
}

#[async_trait]
impl Loader<u64, u64> for Layer {
    async fn load(&self, key: &u64) -> Result<Option<u64>, BoxError> {
        Ok(self.below.get(key).await?)
    }

    async fn load_all(&self, keys: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
        if self.together {
            return Ok(self.below.get_all(keys.to_vec()).await?);
        }
        let values = try_join_all(keys.iter().map(|key| self.below.get(key))).await?;
        Ok(keys
            .iter()
            .copied()
            .zip(values.into_iter().flatten())
            .collect())
    }
}

/// A bulk load joins each key of a running one, which itself waits for `width` loads.
fn bytes_for_layered_bulk_loads(width: u64, together: bool) -> u64 {
    let bottom = numbers().loader_fn(async |key| {
        sleep(secs(10)).await;
        Ok(Some(key))
    });
    let over = |below| numbers().loader(Layer { below, together }).build().unwrap();
    let middle = over(bottom.build().unwrap());
    let (runtime, top) = (paused_runtime(), over(middle.clone()));
    let run = async {
        let _running = start(middle.get_all(0..width));
        sleep(secs(1)).await;
        assert_eq!(top.get_all(0..width).await.unwrap().len() as u64, width);
    };
    measure(|| runtime.block_on(run)).bytes_total
}

#[test]
fn layered_bulk_loads_allocate_in_proportion_to_their_keys() {
    watched(|| {
        for together in [true, false] {
            let [few, many] = [50, 500].map(|width| bytes_for_layered_bulk_loads(width, together));
            assert!(many <= few * 20, "{few} bytes for 50, and {many} for 500");
        }
    });
}

/// A load begins `width` waits one after another, each for a load that waits for ten more.
fn bytes_for_staggered_waits(width: u64) -> u64 {
    let bottom = numbers().loader_fn(async |key| {
        sleep(secs(10)).await;
        Ok(Some(key))
    });
    let bottom = bottom.build().unwrap();
    let middle = numbers().loader_fn(move |key| {
        let bottom = bottom.clone();
        async move { Ok(bottom.get_all(10 * key..10 * key + 10).await?.remove(&key)) }
    });
    let (runtime, middle) = (paused_runtime(), middle.build().unwrap());
    let run = async {
        let _running = start(middle.get_all(0..width));
        let inner = middle.clone();
        let gather = move || async move {
            let wait = async |key| {
                sleep(millis(key + 1)).await;
                inner.get(&key).await
            };
            Ok(try_join_all((0..width).map(wait)).await?.len() as u64)
        };
        let top = numbers().build().unwrap();
        let waiters = join_all((0..width).map(|key| {
            let (top, gather) = (top.clone(), gather.clone());
            let join = move || async move { Ok(top.get_with(&0, gather).await?) };
            let middle = middle.clone();
            async move { middle.get_with(&(width + key), join).await.unwrap() }
        }));
        assert!(waiters.await.iter().all(|waits| *waits == width));
    };
    measure(|| runtime.block_on(run)).bytes_total
}

#[test]
fn staggered_waits_allocate_in_proportion_to_their_number() {
    watched(|| {
        let [few, many] = [50, 500].map(bytes_for_staggered_waits);
        assert!(many <= few * 20, "{few} bytes for 50, and {many} for 500");
    });
}
