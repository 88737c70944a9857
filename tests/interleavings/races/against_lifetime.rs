//! The end of a cache, and of a runtime that it uses.

use std::time::advance;

use tokio::runtime::Handle;

use crate::ErrorKind::Shutdown;
use crate::RemovalCause::{Expired, Replaced};
use crate::harness::{
    KEY, OTHER, Rig, SECOND, Side, builder, race, race_callers, races, set_thread_number, settle,
};

races! {
    shutdown_refuses_a_load_or_waits_for_it: ["refused", "waited for"],
    shutdown_waits_for_a_load_in_its_caller_or_stores_nothing_of_it: ["not stored", "waited for"],
    shutdown_waits_for_the_loads_of_every_stripe: ["waited for"],
    shutdown_refuses_a_write_or_waits_for_its_removal: ["refused", "waited for"],
    the_last_handle_ends_every_task_whoever_holds_it: ["a caller was last", "the cache's own task was"],
    a_load_whose_runtime_ends_leaves_no_waiter_hanging: ["loaded", "cut short"],
    the_next_call_restarts_a_task_whose_runtime_ended: ["written before the end", "written after"],
    concurrent_calls_restart_one_task: ["1 first", "2 first"],
}

fn shutdown_refuses_a_load_or_waits_for_it() -> Side {
    let rig = Rig::new(builder());
    let reader = rig.spawn(async |rig| rig.get(&KEY).await.map_err(|error| error.kind()));
    let closer = rig.spawn(async |rig| {
        rig.shutdown().await;
        rig.peek(&KEY)
    });
    race();
    let calls = rig.source().calls;
    rig.finish();
    match (reader.result(), closer.result(), calls) {
        (Err(Shutdown), None, 0) => "refused",
        (Ok(Some(1)), Some(1), 1) => "waited for",
        other => panic!("{other:?}"),
    }
}

fn shutdown_waits_for_a_load_in_its_caller_or_stores_nothing_of_it() -> Side {
    let rig = Rig::new(builder());
    let reader = rig.spawn(async |rig| {
        set_thread_number(1);
        rig.get_or_fetch().await
    });
    let closer = rig.spawn(async |rig| {
        rig.shutdown().await;
        rig.peek(&KEY)
    });
    race_callers();
    assert_eq!(reader.result(), Some(1), "its future must run either way");
    let held = rig.peek(&KEY);
    rig.finish();
    match (closer.result(), held) {
        (None, None) => "not stored",
        (Some(1), Some(1)) => "waited for",
        other => panic!("a load was stored after the shutdown: {other:?}"),
    }
}

/// The counts are read one after another. Each load ends on another thread than it began on.
fn shutdown_waits_for_the_loads_of_every_stripe() -> Side {
    let rig = Rig::new(builder());
    let callers = [(KEY, 1), (OTHER, 2)].map(|(key, stripe)| {
        set_thread_number(stripe);
        let (caller, _) = rig.begin_load_in_caller(key);
        rig.spawn(|_| caller)
    });
    let closer = rig.spawn(async |rig| {
        rig.shutdown().await;
        rig.len()
    });
    race_callers();
    assert_eq!(callers.map(|caller| caller.result()), [0, 0]);
    assert_eq!(closer.result(), 2);
    rig.finish();
    "waited for"
}

fn shutdown_refuses_a_write_or_waits_for_its_removal() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    let writer = rig.spawn(async |rig| rig.insert(KEY, 2).await.map_err(|error| error.kind()));
    let closer = rig.spawn(async |rig| {
        rig.shutdown().await;
        rig.heard()
    });
    race();
    let held = rig.peek(&KEY);
    rig.finish();
    match (writer.result(), &closer.result()[..], held) {
        (Err(Shutdown), [], Some(1)) => "refused",
        (Ok(()), [(KEY, 1, Replaced)], Some(2)) => "waited for",
        other => panic!("{other:?}"),
    }
}

/// The last hold on the cache may be the caller's, its reload's or the background task's.
fn the_last_handle_ends_every_task_whoever_holds_it() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    let weak = rig.downgrade();
    let caller = rig.spawn(move |rig| async move {
        drop(rig.refresh(&KEY));
        std::thread::step();
        drop(rig);
        weak.upgrade().is_none()
    });
    let remains = rig.let_go();
    race();
    assert_eq!(remains.freed(), [(KEY, 1, Replaced)]);
    match caller.result() {
        true => "a caller was last",
        false => "the cache's own task was",
    }
}

fn a_load_whose_runtime_ends_leaves_no_waiter_hanging() -> Side {
    let loads = Handle::default();
    let rig = Rig::new(builder().runtime(loads.clone()));
    let reader = rig.spawn(async |rig| rig.get(&KEY).await.map_err(|error| error.kind()));
    let ender = rig.spawn(move |_| async move { loads.end() });
    race();
    ender.result();
    let held = rig.peek(&KEY);
    rig.finish();
    match (reader.result(), held) {
        (Ok(Some(1)), Some(1)) => "loaded",
        (Err(Shutdown), None) => "cut short",
        other => panic!("{other:?}"),
    }
}

/// The write may come too soon to find the task gone, but the call after the race cannot.
fn the_next_call_restarts_a_task_whose_runtime_ended() -> Side {
    let first = Handle::default();
    let builder = builder().expire_after_write(SECOND).runtime(first.clone());
    let rig = Rig::listening(builder);
    let writer = rig.spawn(async |rig| rig.insert(KEY, 1).await.unwrap());
    let ender = rig.spawn(move |rig| async move {
        first.end();
        rig.contains_key(&KEY)
    });
    race();
    writer.result();
    assert!(!rig.contains_key(&OTHER));
    settle();
    assert_eq!(
        std::time::sleepers(),
        1,
        "exactly one task must have an alarm"
    );
    advance(2 * SECOND);
    settle();
    assert_eq!(rig.finish(), [(KEY, 1, Expired)]);
    match ender.result() {
        true => "written before the end",
        false => "written after",
    }
}

fn concurrent_calls_restart_one_task() -> Side {
    let first = Handle::default();
    let rig = Rig::new(builder().expire_after_write(SECOND).runtime(first.clone()));
    first.end();
    settle();
    let insert = |value| async move |rig: Rig| rig.insert_if_absent(KEY, value).await.unwrap();
    let writers = [1, 2].map(|value| rig.spawn(insert(value)));
    race();
    let held = writers.map(|writer| writer.result());
    assert_eq!(Handle::current().tasks(), 1);
    rig.finish();
    match held {
        [None, Some(1)] => "1 first",
        [Some(2), None] => "2 first",
        other => panic!("{other:?}"),
    }
}
