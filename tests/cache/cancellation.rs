//! Every async method is cancel-safe. Each is dropped after each poll that it can take.

use std::pin::Pin;

use cortado::RemovalCause::{self, Explicit, Replaced};
use tokio_test::task;

use crate::support::*;

type Method = for<'a> fn(&'a Numbers) -> Pin<Box<dyn Future<Output = ()> + 'a>>;

/// What a cache holds, and what it has reported.
type State = (Vec<(u64, u64)>, Vec<(u64, u64, RemovalCause)>);

const BEFORE: [(u64, u64); 2] = [(1, 10), (2, 20)];

/// How far the rest of the runtime gets around each poll.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Setting {
    /// No other task runs between the last poll and the drop.
    DroppedAtOnce,
    /// Every other task runs first, so the future may be dropped with a wake-up unanswered.
    DroppedLater,
    /// The listener's queue is full until the first poll is over, and after an early drop.
    JammedAndDroppedAtOnce,
    /// The listener's queue is full for the first poll, and empties before the drop.
    JammedAndDroppedLater,
}

/// Drops `method` after at most `polls` polls. Returns whether it finished, and the state it left.
async fn cancel(method: Method, polls: usize, setting: Setting) -> (bool, State) {
    use Setting::*;
    let builder = weighed(10_000).loader_fn(|key| async move { Ok(Some(key * 100)) });
    let (cache, removals) = Recorder::build(builder);
    for (key, value) in BEFORE {
        cache.insert(key, value).await.unwrap();
    }
    if matches!(setting, JammedAndDroppedAtOnce | JammedAndDroppedLater) {
        removals.jam(&cache).await;
    }

    let mut future = task::spawn(method(&cache));
    let mut finished = false;
    for poll in 1..=polls {
        finished = future.poll().is_ready();
        if finished {
            break;
        }
        if poll < polls || matches!(setting, DroppedLater | JammedAndDroppedLater) {
            removals.release();
            settle().await;
            assert!(future.is_woken(), "{setting:?}: no wake after poll {poll}");
        }
    }
    drop(future);
    removals.release();
    settle().await;

    let mut reported = removals.drain(&cache).await;
    reported.retain(|report| report.0 != Recorder::JAM_KEY);
    reported.sort_by_key(|report| report.0);
    let held = entries(&cache);
    assert_eq!(cache.len(), held.len());
    assert_eq!(
        cache.weight(),
        held.iter().map(|entry| entry.1).sum::<u64>()
    );
    // A load guard left behind would make this wait for ever.
    assert_eq!(cache.get_all(1..=4).await.unwrap().len(), 4);
    (finished, (held, reported))
}

fn happens_wholly_or_not_at_all(method: Method, whole: State) {
    paused(async move || {
        let untouched = (BEFORE.to_vec(), vec![]);
        for setting in [
            Setting::DroppedAtOnce,
            Setting::DroppedLater,
            Setting::JammedAndDroppedAtOnce,
            Setting::JammedAndDroppedLater,
        ] {
            for polls in 0.. {
                assert!(polls < 10, "{setting:?}: the call never finishes");
                let (finished, state) = cancel(method, polls, setting).await;
                assert!(
                    state == whole || (!finished && state == untouched),
                    "{setting:?}, {polls} polls: {state:?}"
                );
                if finished {
                    break;
                }
            }
        }
    });
}

#[test]
fn insert_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { cache.insert(1, 11).await.unwrap() }),
        (vec![(1, 11), (2, 20)], vec![(1, 10, Replaced)]),
    );
}

#[test]
fn insert_if_absent_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.insert_if_absent(3, 30).await.unwrap() }),
        (vec![(1, 10), (2, 20), (3, 30)], vec![]),
    );
}

#[test]
fn remove_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.remove(&1).await.unwrap() }),
        (vec![(2, 20)], vec![(1, 10, Explicit)]),
    );
}

#[test]
fn invalidate_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.invalidate(&1).await.unwrap() }),
        (vec![(2, 20)], vec![(1, 10, Explicit)]),
    );
}

#[test]
fn invalidate_all_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.invalidate_all().await.unwrap() }),
        (vec![], vec![(1, 10, Explicit), (2, 20, Explicit)]),
    );
}

#[test]
fn get_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.get(&3).await.unwrap() }),
        (vec![(1, 10), (2, 20), (3, 300)], vec![]),
    );
}

#[test]
fn get_with_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.get_with(&3, || async { Ok(33) }).await.unwrap() }),
        (vec![(1, 10), (2, 20), (3, 33)], vec![]),
    );
}

#[test]
fn get_all_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.get_all([1, 3, 4]).await.unwrap() }),
        (vec![(1, 10), (2, 20), (3, 300), (4, 400)], vec![]),
    );
}

#[test]
fn refresh_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| Box::pin(async { _ = cache.refresh(&1).await.unwrap() }),
        (vec![(1, 100), (2, 20)], vec![(1, 10, Replaced)]),
    );
}

#[test]
fn run_pending_tasks_is_cancel_safe() {
    happens_wholly_or_not_at_all(
        |cache| {
            Box::pin(async {
                cache.local().invalidate(&1);
                cache.run_pending_tasks().await;
            })
        },
        (vec![(2, 20)], vec![(1, 10, Explicit)]),
    );
}

#[test]
fn invalidate_all_of_a_large_cache_is_not_left_half_done() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        for key in 0..5_000 {
            cache.insert(key, key).await.unwrap();
        }
        // Its own removals fill the listener's queue part of the way through.
        removals.hold();
        drop(task::spawn(cache.invalidate_all()).poll());
        settle().await;
        assert!(matches!(cache.len(), 0 | 5_000), "{} left", cache.len());
    });
}

#[test]
fn a_dropped_writer_takes_no_wake_up_from_the_others() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        removals.jam(&cache).await;
        let [early, late, kept] = [1, 2, 3].map(|key| start(cache.insert(key, 10)));
        drop(early);
        removals.release();
        settle().await;
        drop(late);
        assert!(kept.is_woken());
        kept.await.unwrap();
        assert_eq!(entries(&cache), [(3, 10)]);
    });
}

#[test]
fn a_write_dropped_while_it_waits_supersedes_no_load() {
    paused(async || {
        let script = Script::new();
        let (cache, removals) = Recorder::build(script.builder());
        let get = start(cache.get(&1));
        let call = script.next().await;
        removals.jam(&cache).await;
        drop(start(cache.insert(1, 99)));
        drop(start(cache.invalidate(&1)));
        call.answer(10);
        get.await.unwrap();
        assert_eq!(cache.peek(&1), Some(10));
    });
}
