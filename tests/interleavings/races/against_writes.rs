//! Writes to one key, and the order in which the listener hears of them.

use crate::RemovalCause::{Explicit, Replaced};
use crate::Update;
use crate::harness::{KEY, Rig, Side, builder, race, race_callers, races};

races! {
    invalidate_if_spares_a_value_that_it_did_not_test: ["removed first", "replaced first"],
    compute_never_undoes_a_local_write: ["stored first", "overridden", "computed after"],
    concurrent_changes_lose_no_update: ["computed first", "inserted first"],
    removals_are_heard_in_write_order_before_run_pending_tasks_returns: ["first", "second"],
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

fn removals_are_heard_in_write_order_before_run_pending_tasks_returns() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    let settler = rig.spawn(async |rig| {
        rig.insert(KEY, 2).await.unwrap();
        rig.run_pending_tasks().await;
        rig.heard().len()
    });
    let writer = rig.spawn(async |rig| rig.insert(KEY, 3).await.unwrap());
    race_callers();
    writer.result();
    match (settler.result(), rig.peek(&KEY), &rig.finish()[..]) {
        (1 | 2, Some(3), [(KEY, 1, Replaced), (KEY, 2, Replaced)]) => "first",
        (2, Some(2), [(KEY, 1, Replaced), (KEY, 3, Replaced)]) => "second",
        other => panic!("{other:?}"),
    }
}
