//! A load that runs in its caller ends with no value, and a waiter takes its key over.

use std::sync::Arc;

use crate::RemovalCause::Replaced;
use crate::harness::{Actor, KEY, Rig, Side, builder, race_callers, races};

const JOINING_SIDES: [Side; 2] = ["took over", "came after"];

races! {
    get_or_load_survives_a_caller_dropped_as_it_joins: JOINING_SIDES,
    get_survives_a_caller_dropped_as_it_joins: JOINING_SIDES,
    only_one_of_two_waiters_takes_over: ["the caller did", "the loader did"],
    waiters_whose_loads_fail_take_over_one_at_a_time: ["the first failed", "the second failed"],
    invalidate_beats_a_takeover: ["stored first", "superseded", "loaded after"],
    insert_beats_a_takeover: ["stored first", "superseded", "hit"],
    a_dropped_caller_leaves_a_newer_load_its_key: ["stored"],
    a_shared_failure_reaches_its_waiters_and_no_retry: ["shared", "one failed"],
}

/// Starts a load of [`KEY`] in a caller, which is dropped in the next race. The `waiters` join it first.
fn doom_a_caller<T>(rig: &Rig, waiters: impl FnOnce() -> T) -> T {
    let (caller, release) = rig.begin_load_in_caller(KEY);
    let waiters = waiters();
    race_callers();
    rig.spawn(move |_| async move { drop((caller, release)) });
    waiters
}

fn survives_a_caller_dropped_as_it_joins(spawn: fn(&Rig) -> Actor<Option<u32>>) -> Side {
    let rig = Rig::new(builder().record_stats());
    doom_a_caller(&rig, || ());
    let waiter = spawn(&rig);
    race_callers();
    assert_eq!((waiter.result(), rig.peek(&KEY)), (Some(1), Some(1)));
    assert_eq!(rig.source().calls, 1);
    let stats = rig.stats();
    rig.finish();
    match (stats.misses, stats.coalesced) {
        (2, 1) => "took over",
        (2, 0) => "came after",
        _ => panic!("{stats:?}"),
    }
}

fn get_or_load_survives_a_caller_dropped_as_it_joins() -> Side {
    survives_a_caller_dropped_as_it_joins(|rig| rig.spawn(Rig::get_or_fetch))
}

fn get_survives_a_caller_dropped_as_it_joins() -> Side {
    survives_a_caller_dropped_as_it_joins(|rig| rig.spawn(async |rig| rig.get(&KEY).await.unwrap()))
}

fn only_one_of_two_waiters_takes_over() -> Side {
    let rig = Rig::new(builder());
    let own = async |rig: Rig| {
        rig.get_or_load(&KEY, async { rig.fetch().map(|_| 2) })
            .await
            .ok()
    };
    let plain = async |rig: Rig| rig.get(&KEY).await.unwrap();
    let waiters = doom_a_caller(&rig, || [rig.spawn(own), rig.spawn(plain)]);
    race_callers();
    assert_eq!(rig.source().calls, 1);
    let held = rig.peek(&KEY);
    rig.finish();
    match (waiters.map(Actor::result), held) {
        ([Some(2), Some(2)], Some(2)) => "the caller did",
        ([Some(1), Some(1)], Some(1)) => "the loader did",
        other => panic!("{other:?}"),
    }
}

fn waiters_whose_loads_fail_take_over_one_at_a_time() -> Side {
    let rig = Rig::new(builder());
    rig.source().failures = 1;
    let waiters = doom_a_caller(&rig, || [(); 2].map(|()| rig.spawn(Rig::get_or_fetch)));
    race_callers();
    assert_eq!(rig.source().most_running, 1);
    assert_eq!(rig.peek(&KEY), Some(1));
    rig.finish();
    match waiters.map(Actor::result) {
        [None, Some(1)] => "the first failed",
        [Some(1), None] => "the second failed",
        other => panic!("{other:?}"),
    }
}

fn invalidate_beats_a_takeover() -> Side {
    let rig = Rig::new(builder());
    let waiter = doom_a_caller(&rig, || rig.spawn(Rig::get_or_fetch));
    let writer = rig.spawn(async |rig| {
        rig.source().value = 2;
        rig.local().invalidate(&KEY)
    });
    race_callers();
    let held = rig.peek(&KEY);
    rig.finish();
    match (waiter.result(), writer.result(), held) {
        (Some(1), true, None) => "stored first",
        (Some(1), false, None) => "superseded",
        (Some(2), _, None | Some(2)) => "loaded after",
        other => panic!("an earlier load was stored: {other:?}"),
    }
}

fn insert_beats_a_takeover() -> Side {
    let rig = Rig::listening(builder());
    let waiter = doom_a_caller(&rig, || rig.spawn(Rig::get_or_fetch));
    let writer = rig.spawn(async |rig| rig.local().insert(KEY, 2).unwrap());
    race_callers();
    writer.result();
    assert_eq!(rig.peek(&KEY), Some(2));
    match (waiter.result(), &rig.finish()[..]) {
        (Some(1), [(KEY, 1, Replaced)]) => "stored first",
        (Some(1), []) => "superseded",
        (Some(2), []) => "hit",
        other => panic!("{other:?}"),
    }
}

/// The caller has been superseded by the time that it goes, or is as it goes.
fn a_dropped_caller_leaves_a_newer_load_its_key() -> Side {
    let rig = Rig::new(builder());
    doom_a_caller(&rig, || ());
    let reader = rig.spawn(async |rig| {
        rig.local().invalidate(&KEY);
        rig.get_or_fetch().await
    });
    race_callers();
    assert_eq!((reader.result(), rig.peek(&KEY)), (Some(1), Some(1)));
    rig.finish();
    "stored"
}

fn a_shared_failure_reaches_its_waiters_and_no_retry() -> Side {
    let rig = Rig::new(builder());
    rig.source().failures = 1;
    let get_or_retry = async |rig: Rig| {
        let get = || rig.get_or_load_shared(&KEY, async { rig.fetch() });
        match get().await {
            Ok(found) => (None, Some(found)),
            Err(error) => (Some(error), get().await.ok()),
        }
    };
    let callers = [(); 2].map(|()| rig.spawn(get_or_retry));
    race_callers();
    let [(first, found), (second, also_found)] = callers.map(Actor::result);
    assert_eq!(
        [found, also_found],
        [Some(1); 2],
        "a retry met the old error"
    );
    assert_eq!(rig.source().calls, 2);
    rig.finish();
    match (first, second) {
        (Some(first), Some(second)) if Arc::ptr_eq(&first, &second) => "shared",
        (Some(_), None) | (None, Some(_)) => "one failed",
        other => panic!("{other:?}"),
    }
}
