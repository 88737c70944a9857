//! Keys in use are refreshed before they expire, so jitter must spread their refreshes too.

use std::time::Duration;

use cortado::Builder;
use tokio::time::sleep;

use crate::source::Source;
use crate::support::{Numbers, paused, secs};

const KEYS: u64 = 200;
const AGE: Duration = secs(20);

fn lifetimes(source: &Source) -> [Builder<u64, u64>; 2] {
    let builder = source.builder().refresh_after_write(AGE).expiry_jitter(0.5);
    [
        builder.clone().expire_after_write(AGE * 10),
        builder.expire_after(|_, _| AGE * 10),
    ]
}

/// Reads every key once a second until all are due, and expects their refreshes to be spread.
async fn assert_spread(cache: &Numbers, source: &Source) {
    let mut refreshes = Vec::new();
    for _ in 0..=AGE.as_secs() + 1 {
        let before = source.calls();
        assert!((0..KEYS).all(|key| cache.get_if_present(&key).is_some()));
        sleep(secs(1)).await;
        refreshes.push(source.calls() - before);
    }
    let (early, most) = (&refreshes[..10], *refreshes.iter().max().unwrap());
    assert!(most <= KEYS as usize / 2, "not spread: {refreshes:?}");
    assert_eq!(early, [0; 10], "earlier than the jitter allows");
    let total: usize = refreshes.iter().sum();
    assert!(total >= KEYS as usize, "put off: {refreshes:?}");
}

#[test]
fn jitter_spreads_the_refreshes_of_values_inserted_together() {
    paused(async || {
        let source = Source::new();
        for builder in lifetimes(&source) {
            let cache = builder.build().unwrap();
            let pairs = (0..KEYS).map(|key| (key, 0));
            cache.insert_all(pairs).await.unwrap();
            assert_spread(&cache, &source).await;
        }
    });
}

#[test]
fn jitter_spreads_the_refreshes_of_values_loaded_or_reloaded_together() {
    paused(async || {
        let source = Source::new();
        for builder in lifetimes(&source) {
            let cache = builder.build().unwrap();
            cache.get_all(0..KEYS).await.unwrap();
            assert_spread(&cache, &source).await;
            cache.refresh_all(0..KEYS).await.unwrap();
            assert_spread(&cache, &source).await;
        }
    });
}
