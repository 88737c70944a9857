//! Callers that bring their own loads: async, blocking and in bulk.

use std::collections::HashMap;
use std::time::advance;

use futures_util::FutureExt;
use tokio::sync::oneshot;

use crate::BoxError;
use crate::harness::{Actor, KEY, OTHER, Rig, SECOND, Side, builder, race_callers, races};

races! {
    one_of_two_callers_refreshes_a_due_value: ["the other read the old value", "the other read the new value"],
    concurrent_get_withs_start_one_refresh: ["both read the old value", "one read the new value"],
    blocking_misses_share_one_load: ["joined", "hit"],
    a_blocking_waiter_takes_over_a_load_that_fails: ["the first failed", "the second failed"],
    a_blocking_load_never_waits_for_an_async_one: ["took its place", "went first"],
    a_freed_place_reaches_the_blocking_load_that_waits_for_it: ["one at a time"],
    bulk_callers_with_crossing_keys_load_each_once: ["one loaded both", "each loaded one"],
    loads_in_callers_that_wait_for_each_other_both_end: ["one ran alone", "both did"],
}

/// The value 0 is due for a refresh, and the source has 1.
fn rig_with_a_due_value() -> Rig {
    let rig = Rig::without_loader(builder().refresh_after_write(SECOND)).holding(KEY, 0);
    advance(SECOND);
    rig
}

fn one_of_two_callers_refreshes_a_due_value() -> Side {
    let rig = rig_with_a_due_value();
    let readers = [(); 2].map(|()| rig.spawn(Rig::get_or_fetch));
    race_callers();
    assert_eq!(rig.source().calls, 1);
    assert_eq!(rig.peek(&KEY), Some(1));
    rig.finish();
    match readers.map(|reader| reader.result().unwrap()) {
        [0, 1] | [1, 0] => "the other read the old value",
        [1, 1] => "the other read the new value",
        other => panic!("{other:?}"),
    }
}

fn concurrent_get_withs_start_one_refresh() -> Side {
    let rig = rig_with_a_due_value();
    let get = async |rig: Rig| {
        let inner = rig.clone();
        rig.get_with(&KEY, async move || inner.fetch())
            .await
            .unwrap()
    };
    let readers = [(); 2].map(|()| rig.spawn(get));
    race_callers();
    assert_eq!(rig.source().calls, 1);
    assert_eq!(rig.peek(&KEY), Some(1));
    rig.finish();
    match readers.map(Actor::result) {
        [0, 0] => "both read the old value",
        [0, 1] | [1, 0] => "one read the new value",
        other => panic!("{other:?}"),
    }
}

/// Each task has a thread to itself, so it may block.
fn spawn_blocking_get(rig: &Rig, key: u32) -> Actor<Option<u32>> {
    rig.spawn(move |rig| async move { rig.local().get_or_load(&key, || rig.fetch()).ok() })
}

fn blocking_misses_share_one_load() -> Side {
    let rig = Rig::new(builder().record_stats());
    let callers = [KEY; 2].map(|key| spawn_blocking_get(&rig, key));
    race_callers();
    assert_eq!(callers.map(Actor::result), [Some(1); 2]);
    assert_eq!(rig.source().calls, 1);
    let stats = rig.stats();
    rig.finish();
    match (stats.hits, stats.misses, stats.coalesced) {
        (0, 2, 1) => "joined",
        (1, 1, 0) => "hit",
        _ => panic!("{stats:?}"),
    }
}

fn a_blocking_waiter_takes_over_a_load_that_fails() -> Side {
    let rig = Rig::new(builder());
    rig.source().failures = 1;
    let callers = [KEY; 2].map(|key| spawn_blocking_get(&rig, key));
    race_callers();
    assert_eq!(rig.source().most_running, 1);
    assert_eq!(rig.peek(&KEY), Some(1));
    rig.finish();
    match callers.map(Actor::result) {
        [None, Some(1)] => "the first failed",
        [Some(1), None] => "the second failed",
        other => panic!("{other:?}"),
    }
}

/// The async load ends only after the blocking one, as if they shared a thread. It may have both the
/// key and the only place.
fn a_blocking_load_never_waits_for_an_async_one() -> Side {
    let rig = Rig::new(builder().max_concurrent_loads(1));
    let (release, released) = oneshot::channel::<()>();
    let slow =
        rig.spawn(move |rig| async move { rig.get_or_load(&KEY, released.map(|_| 0)).await });
    let blocking = rig.spawn(move |rig| async move {
        let _release = release;
        rig.local().get_or_load(&KEY, || rig.fetch()).ok()
    });
    race_callers();
    assert_eq!((blocking.result(), rig.peek(&KEY)), (Some(1), Some(1)));
    rig.finish();
    match slow.result() {
        0 => "took its place",
        _ => "went first",
    }
}

fn a_freed_place_reaches_the_blocking_load_that_waits_for_it() -> Side {
    let rig = Rig::new(builder().max_concurrent_loads(1));
    let callers = [KEY, OTHER].map(|key| spawn_blocking_get(&rig, key));
    race_callers();
    assert_eq!(callers.map(Actor::result), [Some(1); 2]);
    assert_eq!(rig.source().most_running, 1);
    rig.finish();
    "one at a time"
}

/// Each may take one key and join the other's load of the other. A value names who loaded it.
fn bulk_callers_with_crossing_keys_load_each_once() -> Side {
    let rig = Rig::new(builder().record_stats());
    let callers = [[KEY, OTHER], [OTHER, KEY]].map(|keys| {
        rig.spawn(move |rig| async move {
            let load = async |missing: Vec<u32>| {
                rig.fetch()?;
                Ok::<_, BoxError>(missing.into_iter().map(|key| (key, keys[0])).collect())
            };
            rig.get_all_or_load(keys, load).await.unwrap()
        })
    });
    race_callers();
    let held: HashMap<_, _> = rig.iter().collect();
    assert_eq!(callers.map(Actor::result), [held.clone(), held.clone()]);
    assert_eq!(rig.stats().keys_loaded, 2);
    rig.finish();
    match held[&KEY] == held[&OTHER] {
        true => "one loaded both",
        false => "each loaded one",
    }
}

/// Both loads are running, and each asks for the other's key and adds 1. Whoever sees the cycle runs
/// its inner load, which gives 10 and must not be stored.
fn loads_in_callers_that_wait_for_each_other_both_end() -> Side {
    let rig = Rig::new(builder());
    let callers = [(KEY, OTHER), (OTHER, KEY)].map(|(mine, theirs)| {
        let (rig, (gate, opened)) = (rig.clone(), oneshot::channel::<()>());
        let mut caller = Box::pin(async move {
            let load = opened.then(async |_| rig.get_or_load(&theirs, async { 10 }).await + 1);
            rig.get_or_load(&mine, load).await
        });
        assert!((&mut caller).now_or_never().is_none());
        drop(gate);
        caller
    });
    let callers = callers.map(|caller| rig.spawn(|_| caller));
    race_callers();
    let values = callers.map(Actor::result);
    assert_eq!([KEY, OTHER].map(|key| rig.peek(&key)), values.map(Some));
    rig.finish();
    match values {
        [11, 12] | [12, 11] => "one ran alone",
        [11, 11] => "both did",
        other => panic!("{other:?}"),
    }
}
