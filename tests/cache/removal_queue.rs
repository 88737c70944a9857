//! The values that wait for a slow listener are bounded by weight, as well as by number.

use std::sync::Arc;

use cortado::{Builder, Cache};
use tokio::time::sleep;

use crate::support::*;

const WEIGHT: u64 = 1 << 20;
const ROOM: u64 = 8;
const MOST_VALUES: usize = ROOM as usize * 10;

type Heavy = Cache<u64, Tracked>;

fn with_room() -> Builder<u64, Tracked> {
    let builder = Cache::builder().maximum_weight(ROOM * WEIGHT);
    builder.weigher(|_, _| WEIGHT)
}

/// Has `write` store far fewer values than would fill the queue by number, under a slow listener.
/// Returns the most that were ever alive.
async fn most_alive(
    builder: Builder<u64, Tracked>,
    write: impl AsyncFn(&Heavy, u64, Tracked),
) -> usize {
    let values = Arc::new(Tracker::default());
    let loaded = values.clone();
    let builder = builder.loader_fn(move |key| std::future::ready(Ok(Some(loaded.track(key)))));
    let builder = builder.removal_listener(|_| sleep(secs(1)));
    let cache = builder.build().unwrap();
    let mut most = 0;
    for key in 0..400 {
        write(&cache, key, values.track(key)).await;
        most = most.max(values.alive());
    }
    most
}

async fn insert(cache: &Heavy, key: u64, value: Tracked) {
    cache.insert(key, value).await.unwrap();
}

#[test]
fn the_weight_of_evicted_values_holds_back_every_async_write_and_load() {
    paused(async || {
        for store in Store::ASYNC {
            let write = async |cache: &Heavy, key, value| store.store(cache, key, value).await;
            let most = most_alive(with_room(), write).await;
            assert!(most <= MOST_VALUES, "{store:?}: {most} values alive");
        }
    });
}

#[test]
fn a_value_counts_in_the_queue_whatever_removed_it() {
    paused(async || {
        let replaced = most_alive(with_room(), async |cache, _, value| {
            insert(cache, 0, value).await;
        });
        let invalidated = most_alive(with_room(), async |cache, key, value| {
            insert(cache, key, value).await;
            cache.invalidate(&key).await.unwrap();
        });
        let cleared = most_alive(with_room(), async |cache, key, value| {
            insert(cache, key, value).await;
            cache.invalidate_all().await.unwrap();
        });
        let short_lived = with_room().expire_after_write(millis(1));
        let expired = most_alive(short_lived, async |cache, key, value| {
            insert(cache, key, value).await;
            sleep(millis(2)).await;
        });
        let too_heavy = most_alive(with_room().weigher(|_, _| ROOM * WEIGHT + 1), insert);
        for (cause, most) in [
            ("replaced", replaced.await),
            ("invalidated", invalidated.await),
            ("invalidate_all", cleared.await),
            ("expired", expired.await),
            ("too heavy", too_heavy.await),
        ] {
            assert!(most <= MOST_VALUES, "{cause}: {most} values alive");
        }
    });
}

#[test]
fn the_bound_on_the_queue_follows_a_lowered_maximum() {
    paused(async || {
        let builder = with_room().maximum_weight(u64::MAX);
        let most = most_alive(builder, async |cache, key, value| {
            if key == 0 {
                cache.policy().set_maximum(ROOM * WEIGHT).unwrap();
            }
            insert(cache, key, value).await;
        });
        let most = most.await;
        assert!(most <= MOST_VALUES, "{most} values alive");
    });
}
