//! Eviction, expiry and the background task's sleep, against the calls that change their grounds.

use std::time::{Duration, Instant, advance, sleepers};

use crate::RemovalCause::{Expired, Explicit, Replaced, Size};
use crate::harness::{
    KEY, OTHER, Rig, SECOND, Side, builder, race, race_callers, races, settle, weighing,
};

races! {
    eviction_spares_a_victim_rewritten_to_weigh_nothing: ["evicted first", "rewritten first"],
    a_victim_rewritten_to_weigh_more_still_counts: ["evicted first", "rewritten first"],
    eviction_reports_a_reinserted_key_truly: ["evicted first", "removed first"],
    a_timer_spares_a_value_written_since_it_was_set: ["expired first", "replaced in time"],
    a_write_wakes_the_task_as_it_goes_to_sleep: ["it had gone to sleep", "it was awake"],
    run_pending_tasks_leaves_the_task_able_to_wake: ["it found the value expired", "it did not"],
    a_read_never_revives_a_value_seen_expired: ["renewed in time", "expired"],
    a_longer_life_from_a_read_never_revives_a_value_seen_expired: ["renewed in time", "expired"],
    run_pending_tasks_waits_for_a_pass_on_another_thread: ["called before the eviction", "called after"],
    writers_that_evict_report_each_value_once: ["the first is kept", "the second is kept"],
    insert_beats_a_refresh_begun_by_a_timer: ["stored first", "stored since or superseded", "never begun"],
    a_first_hit_as_the_lead_begins_brings_one_reload: ["read before the lead", "read within it"],
    a_first_entry_read_as_the_lead_begins_brings_one_reload: ["read before the lead", "read within it"],
}

/// How long after its deadline an expired value may go unreported.
const TOLERANCE: Duration = Duration::from_millis(100);

/// Lowers the maximum, which leaves an eviction to the background task. [`KEY`] is the older of two
/// that no longer fit together, so it is the victim.
fn over_its_maximum(rig: Rig) -> Rig {
    let rig = rig.holding(KEY, 95).holding(OTHER, 10);
    rig.policy().set_maximum(100).unwrap();
    rig
}

fn evict_during<F>(write: impl FnOnce(Rig) -> F + Send + 'static) -> Rig
where
    F: Future<Output = ()> + Send + 'static,
{
    let rig = over_its_maximum(Rig::listening(weighing(200)));
    let writer = rig.spawn(write);
    race();
    writer.result();
    rig
}

fn eviction_spares_a_victim_rewritten_to_weigh_nothing() -> Side {
    let rig = evict_during(async |rig| rig.insert(KEY, 0).await.unwrap());
    assert_eq!(rig.peek(&KEY), Some(0), "a weightless value was evicted");
    assert_eq!((rig.len(), rig.weight()), (2, 10));
    match rig.finish()[..] {
        [(KEY, 95, Size)] => "evicted first",
        [(KEY, 95, Replaced)] => "rewritten first",
        ref other => panic!("{other:?}"),
    }
}

fn a_victim_rewritten_to_weigh_more_still_counts() -> Side {
    let rig = evict_during(async |rig| rig.insert(KEY, 96).await.unwrap());
    let held = (rig.peek(&KEY), rig.peek(&OTHER), rig.weight());
    let heard = rig.finish();
    match (held, &heard[1..]) {
        ((Some(96), None, 96), [(OTHER, 10, Size)]) | ((None, Some(10), 10), [(KEY, 96, Size)]) => {
        }
        other => panic!("exactly one must be evicted: {other:?}"),
    }
    match heard[0] {
        (KEY, 95, Size) => "evicted first",
        (KEY, 95, Replaced) => "rewritten first",
        other => panic!("{other:?}"),
    }
}

/// The new entry fits, and must not be taken for the victim whose place it has.
fn eviction_reports_a_reinserted_key_truly() -> Side {
    let rig = evict_during(async |rig| {
        rig.invalidate(&KEY).await.unwrap();
        rig.insert(KEY, 5).await.unwrap();
    });
    assert_eq!(rig.peek(&KEY), Some(5));
    match (rig.peek(&OTHER), rig.weight(), &rig.finish()[..]) {
        (Some(10), 15, [(KEY, 95, Size)]) => "evicted first",
        (Some(10), 15, [(KEY, 95, Explicit)]) => "removed first",
        other => panic!("{other:?}"),
    }
}

fn a_timer_spares_a_value_written_since_it_was_set() -> Side {
    let rig = Rig::listening(builder().expire_after_write(10 * SECOND)).holding(KEY, 1);
    advance(9 * SECOND);
    let clock = rig.spawn(async |_| advance(2 * SECOND));
    let writer = rig.spawn(async |rig| rig.insert(KEY, 2).await.unwrap());
    race();
    clock.result();
    writer.result();
    assert_eq!(rig.peek(&KEY), Some(2), "a live value expired");
    advance(10 * SECOND + TOLERANCE);
    settle();
    match rig.finish()[..] {
        [(KEY, 1, Expired), (KEY, 2, Expired)] => "expired first",
        [(KEY, 1, Replaced), (KEY, 2, Expired)] => "replaced in time",
        ref other => panic!("{other:?}"),
    }
}

/// The first write has woken the task, which deals with it and sets a distant alarm. The second
/// needs a sooner one. Nothing calls the cache after that.
fn a_write_wakes_the_task_as_it_goes_to_sleep() -> Side {
    let rig = Rig::listening(builder().expire_after_write(1_000 * SECOND));
    rig.local().insert(OTHER, 1).unwrap();
    let writer = rig.spawn(async |rig| {
        let asleep = sleepers() > 0;
        rig.insert_with_lifetime(KEY, 1, SECOND).await.unwrap();
        asleep
    });
    race();
    advance(SECOND + TOLERANCE);
    settle();
    assert_eq!(rig.heard(), [(KEY, 1, Expired)], "the task overslept");
    advance(999 * SECOND);
    settle();
    assert_eq!(rig.finish(), [(KEY, 1, Expired), (OTHER, 1, Expired)]);
    match writer.result() {
        true => "it had gone to sleep",
        false => "it was awake",
    }
}

/// A caller and the task both come for one expired value. Whatever deadline the caller saw must not
/// stay on record as the next, or no later write would wake the task.
fn run_pending_tasks_leaves_the_task_able_to_wake() -> Side {
    let rig = Rig::listening(builder().expire_after_write(SECOND)).holding(OTHER, 1);
    let caller = rig.spawn(async |rig| {
        rig.run_pending_tasks().await;
        rig.len()
    });
    rig.spawn(async |_| advance(SECOND));
    race();
    settle();
    rig.local().insert(KEY, 1).unwrap();
    advance(SECOND + TOLERANCE);
    settle();
    assert_eq!(rig.len(), 0, "the task overslept");
    rig.finish();
    match caller.result() {
        0 => "it found the value expired",
        _ => "it did not",
    }
}

/// The reader may take the time just before the deadline, and reach the entry just after.
fn a_read_never_revives_a_value_seen_expired() -> Side {
    let rig = Rig::new(builder().expire_after_access(10 * SECOND)).holding(KEY, 1);
    advance(9 * SECOND);
    let reader = rig.spawn(async |rig| rig.get_if_present(&KEY));
    let watcher = rig.spawn(async |rig| {
        advance(2 * SECOND);
        rig.peek(&KEY)
    });
    race();
    let seen = [reader.result(), watcher.result(), rig.peek(&KEY)];
    rig.finish();
    match seen {
        [Some(1), Some(1), Some(1)] => "renewed in time",
        [None, None, None] => "expired",
        other => panic!("{other:?}"),
    }
}

/// The same holds for the second visit, which applies what `expire_after_read` has said.
fn a_longer_life_from_a_read_never_revives_a_value_seen_expired() -> Side {
    let builder = builder().expire_after_write(10 * SECOND);
    let rig = Rig::new(builder.expire_after_read(|_, _, _| 10 * SECOND)).holding(KEY, 1);
    advance(9 * SECOND);
    rig.spawn(async |rig| rig.get_if_present(&KEY));
    let watcher = rig.spawn(async |rig| {
        advance(2 * SECOND);
        rig.peek(&KEY)
    });
    race();
    let seen = [watcher.result(), rig.peek(&KEY)];
    rig.finish();
    match seen {
        [Some(1), Some(1)] => "renewed in time",
        [None, None] => "expired",
        other => panic!("{other:?}"),
    }
}

/// A pass counts what it evicted after it has unlocked, and that too must be over.
fn run_pending_tasks_waits_for_a_pass_on_another_thread() -> Side {
    let rig = over_its_maximum(Rig::new(weighing(200).record_stats()));
    let settler = rig.spawn(async |rig| {
        let before = rig.len();
        rig.run_pending_tasks().await;
        (before, rig.stats().evictions, rig.weight())
    });
    race();
    rig.finish();
    match settler.result() {
        (2, 1, 10) => "called before the eviction",
        (1, 1, 10) => "called after",
        other => panic!("{other:?}"),
    }
}

/// The second writer evicts the first one's value itself.
fn writers_that_evict_report_each_value_once() -> Side {
    let rig = Rig::listening(builder().maximum_size(1));
    let writers = [KEY, OTHER].map(|key| rig.spawn(async move |rig| rig.insert(key, 1).await));
    race_callers();
    assert!(writers.map(|writer| writer.result().is_ok()) == [true; 2]);
    match (rig.peek(&KEY), rig.peek(&OTHER), &rig.finish()[..]) {
        (Some(1), None, [(OTHER, 1, Size)]) => "the first is kept",
        (None, Some(1), [(KEY, 1, Size)]) => "the second is kept",
        other => panic!("{other:?}"),
    }
}

fn insert_beats_a_refresh_begun_by_a_timer() -> Side {
    let builder = builder().expire_after_write(10 * SECOND);
    let rig = Rig::new(builder.refresh_ahead(2 * SECOND)).holding(KEY, 1);
    assert_eq!(rig.get_if_present(&KEY), Some(1));
    settle();
    advance(9 * SECOND);
    let writer = rig.spawn(async |rig| {
        let before = rig.peek(&KEY);
        rig.insert(KEY, 2).await.unwrap();
        before
    });
    race();
    assert_eq!(rig.peek(&KEY), Some(2), "the insert was undone or reloaded");
    let reloads = rig.source().calls;
    rig.finish();
    match (writer.result(), reloads) {
        (Some(11), 1) => "stored first",
        (Some(1), 1) => "stored since or superseded",
        (Some(1), 0) => "never begun",
        other => panic!("{other:?}"),
    }
}

/// The timer passes an unread value over, and a hit that marks it as read schedules nothing.
fn first_read_as_the_lead_begins<F>(read: impl FnOnce(Rig) -> F + Send + 'static) -> Side
where
    F: Future<Output = Option<u32>> + Send + 'static,
{
    let builder = builder().expire_after_write(10 * SECOND);
    let rig = Rig::new(builder.refresh_ahead(2 * SECOND)).holding(KEY, 1);
    let began = Instant::now();
    let reader = rig.spawn(async move |rig| (read(rig).await, Instant::now()));
    let clock = rig.spawn(async |_| advance(9 * SECOND));
    race();
    let ((value, ended), ()) = (reader.result(), clock.result());
    assert_eq!((value, rig.source().calls), (Some(1), 1));
    rig.finish();
    match ended == began {
        true => "read before the lead",
        false => "read within it",
    }
}

fn a_first_hit_as_the_lead_begins_brings_one_reload() -> Side {
    first_read_as_the_lead_begins(async |rig| rig.get_if_present(&KEY))
}

fn a_first_entry_read_as_the_lead_begins_brings_one_reload() -> Side {
    first_read_as_the_lead_begins(async |rig| {
        let entry = rig.get_entry(&KEY).await.unwrap();
        entry.map(|entry| entry.value)
    })
}
