//! A background refresh that is queued for a place may be joined, abandoned or begun.

use std::time::advance;

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::harness::{KEY, Rig, SECOND, Side, builder, race, races, settle};

races! {
    a_refresh_that_a_caller_joins_is_not_abandoned: ["joined first", "abandoned first"],
    a_caller_joins_a_refresh_as_it_begins: ["joined in the queue", "joined once begun", "came after"],
    a_refresh_is_abandoned_or_else_begun_and_superseded: ["abandoned", "begun first"],
    the_last_handle_abandons_a_refresh_as_it_queues: ["its task had begun", "it had not"],
    no_refresh_outlasts_the_last_handle_by_starting_late: ["started first", "dropped first"],
}

/// Starts a refresh of [`KEY`], whose task has yet to run. It gets no place until the sender is dropped.
fn with_refresh_queued() -> (Rig, oneshot::Sender<()>) {
    let builder = builder().refresh_after_write(SECOND);
    let rig = Rig::new(builder.max_concurrent_loads(1)).holding(KEY, 1);
    let place = rig.begin_slow_load();
    advance(SECOND);
    assert_eq!(rig.get_if_present(&KEY), Some(1));
    (rig, place)
}

fn a_refresh_that_a_caller_joins_is_not_abandoned() -> Side {
    let (rig, place) = with_refresh_queued();
    settle();
    let joiner = rig.spawn(async |rig| rig.refresh(&KEY).await.unwrap());
    let remover = rig.spawn(async |rig| rig.local().invalidate(&KEY));
    race();
    drop(place);
    settle();
    assert!(remover.result());
    let (held, calls) = (rig.peek(&KEY), rig.source().calls);
    let side = match (joiner.result(), held, calls) {
        (Some(11), None, 1) => "joined first",
        (Some(1), Some(1), 1) => "abandoned first",
        other => panic!("{other:?}"),
    };
    rig.finish();
    side
}

fn a_caller_joins_a_refresh_as_it_begins() -> Side {
    let (rig, place) = with_refresh_queued();
    settle();
    drop(place);
    let joiner = rig.spawn(async |rig| {
        let refresh = rig.refresh(&KEY);
        let calls = rig.source().calls;
        (calls, refresh.await.unwrap())
    });
    race();
    let (held, calls) = (rig.peek(&KEY), rig.source().calls);
    let side = match (joiner.result(), held, calls) {
        ((0, Some(11)), Some(11), 1) => "joined in the queue",
        ((1, Some(11)), Some(11), 1) => "joined once begun",
        ((1 | 2, Some(21)), Some(21), 2) => "came after",
        other => panic!("{other:?}"),
    };
    rig.finish();
    side
}

/// Either way its place is given back, which the audit checks.
fn a_refresh_is_abandoned_or_else_begun_and_superseded() -> Side {
    let (rig, place) = with_refresh_queued();
    settle();
    drop(place);
    let remover = rig.spawn(async |rig| rig.local().invalidate(&KEY));
    race();
    assert!(remover.result());
    assert_eq!(rig.peek(&KEY), None, "the refresh undid an invalidation");
    let calls = rig.source().calls;
    rig.finish();
    match calls {
        0 => "abandoned",
        1 => "begun first",
        _ => panic!("{calls} calls for one refresh"),
    }
}

/// Drops the last handle during a race, after which no refresh may be left in the queue. Returns
/// what `look` saw just before the drop.
fn drop_last_handle(rig: Rig, place: oneshot::Sender<()>, look: fn(&Rig) -> bool) -> bool {
    let dropper = rig.spawn(async move |rig| look(&rig));
    let remains = rig.let_go();
    race();
    let tasks = Handle::current().tasks();
    assert_eq!(tasks, 2, "only maintenance and the slow load may be left");
    drop(place);
    settle();
    assert_eq!(remains.calls(), 0, "a refresh ran for nobody");
    remains.freed();
    dropper.result()
}

/// The refresh's task may be just about to sleep, and must not miss its wake-up.
fn the_last_handle_abandons_a_refresh_as_it_queues() -> Side {
    let (rig, place) = with_refresh_queued();
    match drop_last_handle(rig, place, |_| Handle::current().unbegun_tasks() == 0) {
        true => "its task had begun",
        false => "it had not",
    }
}

/// The slow load keeps the background task going, which may start a refresh at any time.
fn no_refresh_outlasts_the_last_handle_by_starting_late() -> Side {
    let builder = builder().expire_after_write(10 * SECOND);
    let rig = Rig::new(builder.refresh_ahead(2 * SECOND).max_concurrent_loads(1)).holding(KEY, 1);
    assert_eq!(rig.get_if_present(&KEY), Some(1));
    let place = rig.begin_slow_load();
    advance(9 * SECOND);
    match drop_last_handle(rig, place, |rig| (**rig).holding(&KEY).flight) {
        true => "started first",
        false => "dropped first",
    }
}
