//! The limit on loads, while and after loads wait for a listener that is behind.

use cortado::ErrorKind::{Overloaded, Shutdown};
use futures_util::future::join_all;

use crate::source::{Source, kind};
use crate::support::{Numbers, Recorder, paused, paused_runtime, secs, settle, watched};

/// One load may run, and two may wait.
fn limited(source: &Source) -> (Numbers, Recorder) {
    let builder = source.builder().max_concurrent_loads(1);
    Recorder::build(builder.max_waiting_loads(2))
}

async fn assert_room_for_exactly_three(cache: &Numbers) {
    let mut loads = join_all([100, 101, 102, 103].map(|key| cache.refresh(&key))).await;
    assert_eq!(kind(loads.pop().unwrap()), Overloaded);
    assert!(loads.iter().all(Result::is_ok), "{loads:?}");
}

#[test]
fn the_bound_on_waiting_holds_while_the_listener_is_behind() {
    paused(async || {
        let source = Source::new();
        let (cache, removals) = limited(&source);
        removals.jam(&cache).await;
        for key in 0..20 {
            drop(cache.refresh(&key));
            settle().await;
        }
        assert_eq!(cache.stats().loads_rejected, 17);
        removals.release();
        source.at(secs(1)).await;
        assert_eq!(cache.len(), 3);
    });
}

#[test]
fn loads_that_the_listener_held_back_keep_to_the_limit_and_give_their_places_back() {
    paused(async || {
        let source = Source::taking(secs(1));
        let (cache, removals) = limited(&source);
        removals.jam(&cache).await;
        let loads = [1, 2, 3].map(|key| cache.refresh(&key));
        settle().await;
        removals.release();
        join_all(loads).await;
        assert_eq!((source.calls(), source.peak()), (3, 1));
        assert_room_for_exactly_three(&cache).await;
    });
}

#[test]
fn loads_that_were_queued_before_the_listener_fell_behind_wait_for_it_too() {
    paused(async || {
        let source = Source::taking(secs(1));
        let (cache, removals) = limited(&source);
        let loads = [1, 2, 3].map(|key| cache.refresh(&key));
        settle().await;
        removals.jam(&cache).await;
        source.at(secs(10)).await;
        assert_eq!(source.calls(), 1);
        removals.release();
        assert!(join_all(loads).await.iter().all(Result::is_ok));
        assert_eq!((source.calls(), source.peak()), (3, 1));
    });
}

#[test]
fn held_back_loads_that_end_with_their_runtime_give_their_places_back() {
    watched(|| {
        let (cache, removals) = limited(&Source::new());
        let loads = paused_runtime().block_on(async {
            removals.jam(&cache).await;
            let loads = [1, 2, 3].map(|key| cache.refresh(&key));
            settle().await;
            loads
        });
        removals.release();
        paused_runtime().block_on(async {
            for result in join_all(loads).await {
                assert_eq!(kind(result), Shutdown);
            }
            assert_room_for_exactly_three(&cache).await;
        });
    });
}
