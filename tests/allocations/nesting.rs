//! Ten times the nested loads cost about ten times as much, the search for cycles included.
//!
//! Cost is measured in bytes allocated, which needs no clock: a search remembers where it has been.

use allocation_counter::measure;
use futures_util::future::join_all;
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
