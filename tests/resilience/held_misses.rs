//! With `load_timeout`, a listener that is behind does not hold a miss for longer than that.

use std::time::Duration;

use cortado::Error;
use cortado::ErrorKind::TimedOut;
use tokio::time::{sleep, timeout};

use crate::source::Source;
use crate::support::{Numbers, Recorder, millis, numbers, paused, secs, settle};

const TIMEOUT: Duration = secs(2);

/// Expects `miss`, a call for key 1, to load or to time out, and to leave the key usable.
fn assert_ends_in_time(miss: impl AsyncFn(&Numbers) -> Result<(), Error> + Send + 'static) {
    paused(async move || {
        let builder = Source::new().builder().load_timeout(TIMEOUT);
        for (name, builder) in [
            ("load_timeout alone", builder.clone()),
            ("batch_loads", builder.clone().batch_loads(10, millis(5))),
            ("max_concurrent_loads", builder.max_concurrent_loads(1)),
        ] {
            let (cache, removals) = Recorder::build(builder);
            removals.jam(&cache).await;
            match timeout(TIMEOUT + millis(100), miss(&cache)).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) => assert_eq!(error.kind(), TimedOut, "{name}"),
                Err(_) => panic!("{name}: held past the timeout"),
            }
            removals.release();
            removals.drain(&cache).await;
            assert_eq!(cache.get(&1).await.unwrap(), Some(1), "{name}");
        }
    });
}

#[test]
fn get_is_not_held_past_the_timeout() {
    assert_ends_in_time(async |cache| cache.get(&1).await.map(drop));
    assert_ends_in_time(async |cache| cache.get_entry(&1).await.map(drop));
}

#[test]
fn get_with_is_not_held_past_the_timeout() {
    assert_ends_in_time(async |cache| cache.get_with(&1, async || Ok(1)).await.map(drop));
}

#[test]
fn get_all_is_not_held_past_the_timeout() {
    assert_ends_in_time(async |cache| cache.get_all(1..=20).await.map(drop));
}

#[test]
fn a_miss_that_joins_a_held_refresh_is_not_held_past_the_timeout() {
    assert_ends_in_time(async |cache| {
        drop(cache.refresh(&1));
        settle().await;
        cache.get(&1).await.map(drop)
    });
}

#[test]
fn the_wait_still_counts_when_a_bulk_call_falls_back_on_single_loads() {
    paused(async || {
        let builder = numbers().loader_fn(async |_| std::future::pending().await);
        let (cache, removals) = Recorder::build(builder.load_timeout(TIMEOUT));
        removals.jam(&cache).await;
        let release = async {
            sleep(TIMEOUT / 2).await;
            removals.release();
        };
        let miss = timeout(TIMEOUT + millis(100), cache.get_all([1, 2]));
        let (missed, ()) = tokio::join!(miss, release);
        assert_eq!(missed.unwrap().unwrap_err().kind(), TimedOut);
    });
}
