//! The locks of the shards, changes in their number, and work that spans several.

use std::sync::Arc;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::RemovalCause::{Explicit, Replaced, Size};
use crate::harness::{
    KEY, Rig, Side, builder, key_whose_hash, race_callers, races, set_thread_number, weighing,
};

const RESHARDING_SIDES: [Side; 2] = ["ended first", "ended after the change"];
const STRIPE_SIDES: [Side; 3] = ["both read before", "one read before", "both read after"];

races! {
    a_read_finds_a_key_that_is_changing_shards: RESHARDING_SIDES,
    a_write_is_not_left_in_a_shard_that_is_out_of_use: RESHARDING_SIDES,
    invalidate_all_misses_no_key_that_is_changing_shards: RESHARDING_SIDES,
    a_writer_takes_back_the_stripes_of_two_readers: STRIPE_SIDES,
    a_writer_takes_back_a_stripe_that_two_readers_share: STRIPE_SIDES,
    writers_in_different_shards_keep_to_one_maximum: ["the first is kept", "the second is kept"],
    a_cleared_value_is_heard_before_its_keys_next: ["cleared first", "cleared between", "cleared last"],
}

/// The least maximum size, and weight, that gives a cache more than one shard. It then has eight.
const SHARDED: u64 = 2_048;
const SHARDED_WEIGHT: u64 = 4_096;

/// Keys in the second and the last of eight shards. Even in a huge table their buckets are early,
/// so that they are soon found, but not so early that a writer comes upon them by chance.
static APART: LazyLock<[u32; 2]> = LazyLock::new(|| {
    let is_early = |hash: u64| (512..1_024).contains(&(hash as u16));
    [1, 7].map(|shard| key_whose_hash(|hash| (hash >> 32) % 8 == shard && is_early(hash)))
});

/// Races a call against a new maximum, which changes the number of shards to `shards`.
fn against_resharding<T: Send + 'static>(
    rig: &Rig,
    (maximum, shards): (u64, usize),
    call: fn(&Rig) -> T,
) -> (T, Side) {
    assert_ne!(rig.audit().shards, shards);
    let changed = Arc::new(AtomicBool::new(false));
    let has_changed = Arc::clone(&changed);
    let caller = rig.spawn(async move |rig| (call(&rig), has_changed.load(SeqCst)));
    let resizer = rig.spawn(async move |rig| {
        rig.policy().set_maximum(maximum).unwrap();
        changed.store(true, SeqCst);
    });
    race_callers();
    resizer.result();
    assert_eq!(rig.audit().shards, shards);
    let (answer, late) = caller.result();
    (answer, RESHARDING_SIDES[usize::from(late)])
}

fn a_read_finds_a_key_that_is_changing_shards() -> Side {
    let rig = Rig::new(builder()).holding(APART[0], 1);
    let (found, side) = against_resharding(&rig, (SHARDED, 8), |rig| rig.get_if_present(&APART[0]));
    assert_eq!(found, Some(1));
    rig.finish();
    side
}

fn a_write_is_not_left_in_a_shard_that_is_out_of_use() -> Side {
    let rig = Rig::new(builder().maximum_size(SHARDED)).holding(APART[0], 1);
    let ((), side) = against_resharding(&rig, (100, 1), |rig| {
        rig.local().insert(APART[0], 2).unwrap()
    });
    assert_eq!((rig.peek(&APART[0]), rig.len()), (Some(2), 1));
    rig.finish();
    side
}

fn invalidate_all_misses_no_key_that_is_changing_shards() -> Side {
    let rig = Rig::new(builder()).holding(APART[0], 1);
    let (found, side) = against_resharding(&rig, (SHARDED, 8), |rig| rig.local().invalidate_all());
    assert_eq!((found, rig.peek(&APART[0])), (true, None));
    rig.finish();
    side
}

/// A reader's first read has the shard lent to its stripe, and its second goes through that.
fn write_against_readers(stripes: [usize; 2]) -> Side {
    let rig = Rig::new(builder()).holding(KEY, 1);
    let readers = stripes.map(|stripe| {
        rig.spawn(async move |rig| {
            set_thread_number(stripe);
            [(); 2].map(|()| rig.get_if_present(&KEY).unwrap())
        })
    });
    let writer = rig.spawn(async |rig| rig.local().insert(KEY, 2).unwrap());
    race_callers();
    writer.result();
    let reads = readers.map(|reader| reader.result());
    assert!(reads.iter().all(|it| it.is_sorted()), "{reads:?}");
    for stripe in stripes {
        set_thread_number(stripe);
        assert_eq!(rig.peek(&KEY), Some(2), "a stripe kept the old value");
    }
    rig.finish();
    STRIPE_SIDES[reads.iter().filter(|[first, _]| *first == 2).count()]
}

fn a_writer_takes_back_the_stripes_of_two_readers() -> Side {
    write_against_readers([1, 2])
}

fn a_writer_takes_back_a_stripe_that_two_readers_share() -> Side {
    write_against_readers([1, 1])
}

/// Either value fits, but not both. Each writer may find room under its own lock, and no background
/// task may be needed to mend that. Nor may both make room for the same excess.
fn writers_in_different_shards_keep_to_one_maximum() -> Side {
    const HEAVY: u32 = 3_000;
    let (rig, keys) = (Rig::listening(weighing(SHARDED_WEIGHT)), *APART);
    // So few entries would be moved to one shard, but not while an iterator is alive.
    let iterator = rig.iter();
    let writers = keys.map(|key| {
        rig.spawn(async move |rig| {
            rig.local().insert(key, HEAVY).unwrap();
            rig.weight()
        })
    });
    race_callers();
    let weights = writers.map(|writer| writer.result());
    assert!(
        weights.iter().any(|weight| *weight <= SHARDED_WEIGHT),
        "{weights:?}"
    );
    assert_eq!(rig.audit().shards, 8);
    drop(iterator);
    let held = keys.map(|key| rig.peek(&key).is_some());
    let evicted = |key| (key, HEAVY, Size);
    match (held, &rig.finish()[..]) {
        ([true, false], &[one]) if one == evicted(keys[1]) => "the first is kept",
        ([false, true], &[one]) if one == evicted(keys[0]) => "the second is kept",

        other => panic!("{other:?}"),
    }
}

/// Freeing the first key's huge table is all the work that `invalidate_all` will do. So the second
/// key's value is left in a table that has been swapped out, for the background task to report.
fn a_cleared_value_is_heard_before_its_keys_next() -> Side {
    let [first, key] = *APART;
    let rig = Rig::listening(weighing(SHARDED_WEIGHT).initial_capacity(8 * 50_000));
    let rig = rig.holding(first, 1).holding(key, 1);
    let clearer = rig.spawn(async |rig| rig.local().invalidate_all());
    let writer =
        rig.spawn(async move |rig| [2, 3].map(|value| rig.local().insert(key, value).is_ok()));
    race_callers();
    assert_eq!((clearer.result(), writer.result()), (true, [true; 2]));
    let held = rig.peek(&key);
    let heard = rig.finish().into_iter().filter(|it| it.0 == key);
    match (held, &heard.map(|it| (it.1, it.2)).collect::<Vec<_>>()[..]) {
        (Some(3), [(1, Explicit), (2, Replaced)]) => "cleared first",
        (Some(3), [(1, Replaced), (2, Explicit)]) => "cleared between",
        (None, [(1, Replaced), (2, Replaced), (3, Explicit)]) => "cleared last",
        other => panic!("{other:?}"),
    }
}
