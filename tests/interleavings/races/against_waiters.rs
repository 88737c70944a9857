//! Callers that share a load, leave it, or wait for each other's.

use std::pin::pin;
use std::time::advance;

use futures_util::FutureExt;
use futures_util::future::{Either, select};
use tokio::sync::oneshot;
use tokio::task::yield_now;

use crate::ErrorKind::{Cycle, Load};
use crate::harness::{KEY, OTHER, Rig, SECOND, Side, builder, race, race_callers, races, settle};

races! {
    a_dropped_waiter_harms_no_other: ["dropped", "answered in time"],
    a_load_is_stored_though_its_only_caller_is_dropped: ["dropped", "answered in time"],
    concurrent_misses_share_one_load: ["joined", "hit"],
    a_retry_after_a_failure_loads_afresh: ["both failed", "one failed"],
    concurrent_reads_start_one_refresh: ["both read the old value", "one read the new value"],
    loads_that_wait_for_each_other_fail_with_cycle: ["cycle", "one after the other"],
    a_cycle_closed_from_both_ends_at_once_is_seen: ["the first saw it", "only the second did"],
    a_freed_place_reaches_the_load_that_waits_for_it: ["answered before the next began", "answered after"],
    a_batch_is_sent_once_whether_it_fills_or_its_time_runs_out: ["together", "apart"],
}

/// Polls a `get` twice, and drops it if that was not enough.
async fn get_impatiently(rig: Rig) -> Side {
    match select(pin!(rig.get(&KEY)), pin!(yield_now())).await {
        Either::Left((Ok(Some(1)), _)) => "answered in time",
        Either::Left(_) => "answered wrongly",
        Either::Right(_) => "dropped",
    }
}

fn a_dropped_waiter_harms_no_other() -> Side {
    let rig = Rig::new(builder());
    let impatient = rig.spawn(get_impatiently);
    let patient = rig.spawn(async |rig| (rig.get(&KEY).await.unwrap(), rig.peek(&KEY)));
    race();
    assert_eq!(patient.result(), (Some(1), Some(1)));
    assert_eq!(rig.source().calls, 1);
    rig.finish();
    impatient.result()
}

fn a_load_is_stored_though_its_only_caller_is_dropped() -> Side {
    let rig = Rig::new(builder());
    let impatient = rig.spawn(get_impatiently);
    race();
    assert_eq!(rig.peek(&KEY), Some(1));
    rig.finish();
    impatient.result()
}

fn concurrent_misses_share_one_load() -> Side {
    let rig = Rig::new(builder().record_stats());
    let callers = [(); 2].map(|()| rig.spawn(async |rig| rig.get(&KEY).await.unwrap()));
    race();
    assert_eq!(callers.map(|caller| caller.result()), [Some(1); 2]);
    assert_eq!(rig.source().calls, 1);
    let stats = rig.stats();
    rig.finish();
    match (
        stats.hits,
        stats.misses,
        stats.coalesced,
        stats.load_successes,
    ) {
        (0, 2, 1, 1) => "joined",
        (1, 1, 0, 1) => "hit",
        _ => panic!("{stats:?}"),
    }
}

fn a_retry_after_a_failure_loads_afresh() -> Side {
    let rig = Rig::new(builder());
    rig.source().failures = 1;
    let get_or_retry = async |rig: Rig| match rig.get(&KEY).await {
        Ok(found) => (None, found),
        Err(error) => (Some(error.kind()), rig.get(&KEY).await.unwrap_or(None)),
    };
    let callers = [(); 2].map(|()| rig.spawn(get_or_retry));
    race_callers();
    let [(first, found), (second, also_found)] = callers.map(|caller| caller.result());
    assert_eq!(
        [found, also_found],
        [Some(1); 2],
        "a retry met the old error"
    );
    assert_eq!(rig.source().calls, 2);
    rig.finish();
    match (first, second) {
        (Some(Load), Some(Load)) => "both failed",
        (Some(Load), None) | (None, Some(Load)) => "one failed",
        other => panic!("{other:?}"),
    }
}

fn concurrent_reads_start_one_refresh() -> Side {
    let rig = Rig::new(builder().refresh_after_write(SECOND)).holding(KEY, 1);
    advance(SECOND);
    let readers = [(); 2].map(|()| rig.spawn(async |rig| rig.get_if_present(&KEY)));
    race();
    assert_eq!(rig.source().calls, 1);
    assert_eq!(rig.peek(&KEY), Some(11));
    rig.finish();
    match readers.map(|reader| reader.result().unwrap()) {
        [1, 1] => "both read the old value",
        [1, 11] | [11, 1] => "one read the new value",
        other => panic!("{other:?}"),
    }
}

/// Each key's load asks for the other key, which the source gives unless it is loading already.
fn loads_that_wait_for_each_other_fail_with_cycle() -> Side {
    let rig = Rig::new(builder());
    let callers = [(KEY, OTHER), (OTHER, KEY)].map(|(mine, theirs)| {
        rig.spawn(move |rig| async move {
            let inner = rig.clone();
            let load = move || async move {
                match inner.get(&theirs).await {
                    Err(error) if error.kind() == Cycle => Ok(0),
                    found => Ok(found?.unwrap_or_default()),
                }
            };
            rig.get_with(&mine, load).await.unwrap()
        })
    });
    race_callers();
    let values = callers.map(|caller| caller.result());
    let calls = rig.source().calls;
    rig.finish();
    match (values, calls) {
        ([0, 0], 0) => "cycle",
        ([1, 1], 1) => "one after the other",
        other => panic!("{other:?}"),
    }
}

/// Both loads are running already, so the whole search goes on the two waits that close the cycle.
fn a_cycle_closed_from_both_ends_at_once_is_seen() -> Side {
    let rig = Rig::new(builder());
    let gates = [(KEY, OTHER), (OTHER, KEY)].map(|(mine, theirs)| {
        let (inner, (gate, opened)) = (rig.clone(), oneshot::channel::<()>());
        let load = async move || {
            let _ = opened.await;
            let found = inner.get(&theirs).await;
            Ok(u32::from(found.is_err_and(|error| error.kind() == Cycle)))
        };
        assert!(rig.get_with(&mine, load).now_or_never().is_none());
        gate
    });
    settle();
    drop(gates);
    race();
    let saw_cycle = [KEY, OTHER].map(|key| rig.peek(&key).expect("the loads wait for each other"));
    rig.finish();
    match saw_cycle {
        [1, _] => "the first saw it",
        [0, 1] => "only the second did",
        other => panic!("{other:?}"),
    }
}

fn a_freed_place_reaches_the_load_that_waits_for_it() -> Side {
    let rig = Rig::new(builder().max_concurrent_loads(1));
    let callers = [KEY, OTHER].map(|key| {
        rig.spawn(move |rig| async move { (rig.get(&key).await.unwrap(), rig.source().calls) })
    });
    race_callers();
    assert_eq!(rig.source().most_running, 1);
    rig.finish();
    match callers.map(|caller| caller.result()) {
        [(Some(1), 1), (Some(1), 2)] | [(Some(1), 2), (Some(1), 1)] => {
            "answered before the next began"
        }
        [(Some(1), 2), (Some(1), 2)] => "answered after",
        other => panic!("{other:?}"),
    }
}

fn a_batch_is_sent_once_whether_it_fills_or_its_time_runs_out() -> Side {
    let rig = Rig::new(builder().batch_loads(2, SECOND));
    let get = |key| async move |rig: Rig| rig.get(&key).await.unwrap();
    let first = rig.spawn(get(10));
    race_callers();
    advance(SECOND);
    let second = rig.spawn(get(20));
    race_callers();
    advance(SECOND);
    settle();
    assert_eq!([first.result(), second.result()], [Some(1); 2]);
    let calls = rig.source().calls;
    rig.finish();
    match calls {
        1 => "together",
        2 => "apart",
        _ => panic!("{calls} calls for two keys"),
    }
}
