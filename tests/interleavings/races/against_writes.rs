//! Writes to one key, and the order in which the listener hears of them.

use std::pin::pin;

use futures_util::future::{Either, select};
use tokio::task::yield_now;

use crate::RemovalCause::{Explicit, Replaced};
use crate::Update;
use crate::harness::{KEY, Rig, Side, builder, race, race_callers, races, weighing};

races! {
    invalidate_if_spares_a_value_that_it_did_not_test: ["removed first", "replaced first"],
    compute_never_undoes_a_local_write: ["stored first", "overridden", "computed after"],
    a_weighed_insert_if_absent_is_held_or_reported: ["invalidated", "inserted after"],
    concurrent_changes_lose_no_update: ["computed first", "inserted first"],
    a_dropped_compute_passes_the_key_lock_on: ["dropped", "done in time"],
    removals_are_heard_in_write_order: ["2 first", "3 first"],
    run_pending_tasks_waits_for_a_listener_call: ["called before it ended", "called after"],
}

async fn add_ten(rig: Rig) -> Option<u32> {
    let add = async |held: Option<u32>| Ok(Update::Insert(held.unwrap_or(0) + 10));
    rig.compute(KEY, add).await.unwrap()
}

fn invalidate_if_spares_a_value_that_it_did_not_test() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    let scanner = rig.spawn(async |rig| rig.local().invalidate_if(|_, &v| v == 1).unwrap());
    let writer = rig.spawn(async |rig| rig.insert(KEY, 2).await.unwrap());
    race_callers();
    writer.result();
    assert_eq!(rig.peek(&KEY), Some(2));
    match (scanner.result(), &rig.finish()[..]) {
        (1, [(KEY, 1, Explicit)]) => "removed first",
        (0, [(KEY, 1, Replaced)]) => "replaced first",
        other => panic!("{other:?}"),
    }
}

fn compute_never_undoes_a_local_write() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    let computer = rig.spawn(add_ten);
    let writer = rig.spawn(async |rig| rig.local().insert(KEY, 2).unwrap());
    race();
    writer.result();
    match (computer.result(), rig.peek(&KEY), &rig.finish()[..]) {
        (Some(11), Some(2), [(KEY, 1, Replaced), (KEY, 11, Replaced)]) => "stored first",
        (Some(11), Some(2), [(KEY, 1, Replaced)]) => "overridden",
        (Some(12), Some(12), [(KEY, 1, Replaced), (KEY, 2, Replaced)]) => "computed after",
        other => panic!("{other:?}"),
    }
}

/// It looks before it weighs, and the invalidation may come between that and the insert.
fn a_weighed_insert_if_absent_is_held_or_reported() -> Side {
    let rig = Rig::listening(weighing(100));
    let writer = rig.spawn(async |rig| rig.insert_if_absent(KEY, 1).await.unwrap());
    let remover = rig.spawn(async |rig| rig.local().invalidate(&KEY));
    race_callers();
    assert_eq!(writer.result(), None);
    match (remover.result(), rig.peek(&KEY), &rig.finish()[..]) {
        (true, None, [(KEY, 1, Explicit)]) => "invalidated",
        (false, Some(1), []) => "inserted after",
        other => panic!("an inserted value has vanished: {other:?}"),
    }
}

fn concurrent_changes_lose_no_update() -> Side {
    let rig = Rig::new(builder());
    let computers = [(); 2].map(|()| rig.spawn(add_ten));
    let inserter = rig.spawn(async |rig| rig.insert_if_absent(KEY, 1).await.unwrap());
    race_callers();
    let mut sums = computers.map(|computer| computer.result().unwrap());
    sums.sort_unstable();
    assert_eq!(rig.peek(&KEY), Some(sums[1]));
    rig.finish();
    match (inserter.result(), sums) {
        (Some(10 | 20), [10, 20]) => "computed first",
        (None, [11, 21]) => "inserted first",
        other => panic!("{other:?}"),
    }
}

/// It may be dropped in the queue, or just as the lock reaches it.
fn a_dropped_compute_passes_the_key_lock_on() -> Side {
    let rig = Rig::new(builder());
    let impatient = rig.spawn(async |rig| {
        matches!(
            select(pin!(add_ten(rig)), pin!(yield_now())).await,
            Either::Left(_)
        )
    });
    let patient = [(); 2].map(|()| rig.spawn(add_ten));
    race_callers();
    let [first, second] = patient.map(|computer| computer.result());
    assert_ne!(first, second);
    let held = rig.peek(&KEY);
    rig.finish();
    match (impatient.result(), held) {
        (false, Some(20)) => "dropped",
        (true, Some(30)) => "done in time",
        other => panic!("{other:?}"),
    }
}

fn removals_are_heard_in_write_order() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    let writers = [2, 3].map(|value| rig.spawn(async move |rig| rig.insert(KEY, value).await));
    race();
    assert!(writers.map(|writer| writer.result().is_ok()) == [true; 2]);
    let (held, heard) = (rig.peek(&KEY), rig.heard());
    assert_eq!(rig.finish(), heard, "the listener slept on a removal");
    match (held, &heard[..]) {
        (Some(3), [(KEY, 1, Replaced), (KEY, 2, Replaced)]) => "2 first",
        (Some(2), [(KEY, 1, Replaced), (KEY, 3, Replaced)]) => "3 first",
        other => panic!("{other:?}"),
    }
}

fn run_pending_tasks_waits_for_a_listener_call() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    rig.local().insert(KEY, 2).unwrap();
    let settler = rig.spawn(async |rig| {
        let before = rig.heard().len();
        rig.run_pending_tasks().await;
        (before, rig.heard().len())
    });
    race();
    let heard = settler.result();
    assert_eq!(rig.finish(), [(KEY, 1, Replaced)]);
    match heard {
        (0, 1) => "called before it ended",
        (1, 1) => "called after",
        other => panic!("{other:?}"),
    }
}
