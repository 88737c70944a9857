//! A write beats a load, a bulk load and a refresh.

use std::time::advance;

use crate::RemovalCause::Replaced;
use crate::harness::{KEY, OTHER, Rig, SECOND, Side, builder, race, race_callers, races};

const LOAD_SIDES: [Side; 3] = ["stored first", "superseded", "loaded after"];

races! {
    invalidate_beats_a_load: LOAD_SIDES,
    invalidate_all_beats_a_load: LOAD_SIDES,
    invalidate_if_beats_a_load: LOAD_SIDES,
    invalidate_keys_if_beats_a_load: LOAD_SIDES,
    invalidate_keys_if_tests_a_key_once_and_spares_its_load: ["tested", "not known yet"],
    insert_beats_a_load: ["stored first", "superseded", "hit"],
    write_through_beats_a_load: ["read the old value", "read the new value"],
    invalidate_beats_an_extra_key: ["stored first", "dropped", "loaded after"],
    insert_beats_a_refresh_begun_by_a_read: ["stored first", "superseded", "never begun"],
    insert_beats_an_explicit_refresh: ["stored first", "superseded", "reloaded after"],
}

/// The source changes and the key is invalidated, while a load may have read the old value.
fn invalidation_beats_a_load<F>(invalidate: impl FnOnce(Rig) -> F + Send + 'static) -> Side
where
    F: Future<Output = bool> + Send + 'static,
{
    let rig = Rig::new(builder());
    let reader = rig.spawn(async |rig| rig.get(&KEY).await.unwrap());
    let writer = rig.spawn(move |rig| async move {
        rig.source().value = 2;
        let held = invalidate(rig.clone()).await;
        (held, rig.get(&KEY).await.unwrap())
    });
    race_callers();
    let (held, read_after) = writer.result();
    assert_eq!(read_after, Some(2), "an earlier load was joined or stored");
    assert_eq!(rig.peek(&KEY), Some(2), "an earlier load was stored");
    rig.finish();
    match (reader.result(), held) {
        (Some(1), true) => "stored first",
        (Some(1), false) => "superseded",
        (Some(2), _) => "loaded after",
        other => panic!("the earlier caller did not get its load's result: {other:?}"),
    }
}

fn invalidate_beats_a_load() -> Side {
    invalidation_beats_a_load(async |rig| rig.invalidate(&KEY).await.unwrap())
}

fn invalidate_all_beats_a_load() -> Side {
    invalidation_beats_a_load(async |rig| rig.invalidate_all().await.unwrap())
}

fn invalidate_if_beats_a_load() -> Side {
    invalidation_beats_a_load(async |rig| rig.local().invalidate_if(|_, &v| v == 1).unwrap() > 0)
}

/// As a load ends, its key passes from the running loads to the values, and must be seen in either.
fn invalidate_keys_if_beats_a_load() -> Side {
    invalidation_beats_a_load(async |rig| {
        rig.local().invalidate_keys_if(|&k| k == KEY).unwrap() > 0
    })
}

fn invalidate_keys_if_tests_a_key_once_and_spares_its_load() -> Side {
    let rig = Rig::new(builder());
    let reader = rig.spawn(Rig::get_or_fetch);
    let sifter = rig.spawn(async |rig| {
        let (has_begun, mut tests) = (rig.source().calls > 0, 0);
        let spare = |_: &u32| {
            tests += 1;
            false
        };
        assert_eq!(rig.local().invalidate_keys_if(spare).unwrap(), 0);
        (has_begun, tests)
    });
    race_callers();
    assert_eq!((reader.result(), rig.peek(&KEY)), (Some(1), Some(1)));
    rig.finish();
    match sifter.result() {
        (_, 1) => "tested",
        (false, 0) => "not known yet",
        other => panic!("{other:?}"),
    }
}

fn insert_beats_a_load() -> Side {
    let rig = Rig::listening(builder());
    let reader = rig.spawn(async |rig| rig.get(&KEY).await.unwrap());
    let writer = rig.spawn(async |rig| rig.insert(KEY, 2).await.unwrap());
    race();
    writer.result();
    assert_eq!((rig.peek(&KEY), rig.len()), (Some(2), 1));
    match (reader.result(), &rig.finish()[..]) {
        (Some(1), [(KEY, 1, Replaced)]) => "stored first",
        (Some(1), []) => "superseded",
        (Some(2), []) => "hit",
        other => panic!("{other:?}"),
    }
}

fn write_through_beats_a_load() -> Side {
    let rig = Rig::writing_through(builder());
    let reader = rig.spawn(async |rig| rig.get(&KEY).await.unwrap());
    let writer = rig.spawn(async |rig| rig.insert(KEY, 2).await.unwrap());
    race_callers();
    writer.result();
    assert_eq!(rig.source().value, 2);
    assert_eq!(rig.peek(&KEY), Some(2), "the cache differs from its source");
    rig.finish();
    match reader.result() {
        Some(1) => "read the old value",
        Some(2) => "read the new value",
        other => panic!("{other:?}"),
    }
}

fn invalidate_beats_an_extra_key() -> Side {
    let rig = Rig::new(builder());
    let reader = rig.spawn(async |rig| rig.get_all([KEY]).await.unwrap());
    let writer = rig.spawn(async |rig| {
        rig.source().value = 2;
        rig.invalidate(&OTHER).await.unwrap()
    });
    race();
    let (found, extra) = (reader.result(), rig.peek(&OTHER));
    assert_eq!(found.len(), 1, "an extra key was returned");
    assert_eq!(rig.peek(&KEY), Some(found[&KEY]));
    rig.finish();
    match (writer.result(), extra) {
        (true, None) => "stored first",
        (false, None) => "dropped",
        (false, Some(2)) => "loaded after",
        other => panic!("an extra key undid an invalidation: {other:?}"),
    }
}

fn insert_beats_a_refresh_begun_by_a_read() -> Side {
    let rig = Rig::listening(builder().refresh_after_write(SECOND)).holding(KEY, 1);
    advance(SECOND);
    let reader = rig.spawn(async |rig| rig.get(&KEY).await.unwrap());
    let writer = rig.spawn(async |rig| rig.insert(KEY, 2).await.unwrap());
    race();
    writer.result();
    assert_eq!(rig.peek(&KEY), Some(2), "the insert was undone or reloaded");
    let reloads = rig.source().calls;
    match (reader.result(), reloads, &rig.finish()[..]) {
        (Some(1), 1, [(KEY, 1, Replaced), (KEY, 11, Replaced)]) => "stored first",
        (Some(1), 1, [(KEY, 1, Replaced)]) => "superseded",
        (Some(1 | 2), 0, [(KEY, 1, Replaced)]) => "never begun",
        other => panic!("{other:?}"),
    }
}

fn insert_beats_an_explicit_refresh() -> Side {
    let rig = Rig::listening(builder()).holding(KEY, 1);
    let refresher = rig.spawn(async |rig| rig.refresh(&KEY).await.unwrap());
    let writer = rig.spawn(async |rig| rig.insert(KEY, 2).await.unwrap());
    race();
    writer.result();
    match (refresher.result(), rig.peek(&KEY), &rig.finish()[..]) {
        (Some(11), Some(2), [(KEY, 1, Replaced), (KEY, 11, Replaced)]) => "stored first",
        (Some(11), Some(2), [(KEY, 1, Replaced)]) => "superseded",
        (Some(12), Some(12), [(KEY, 1, Replaced), (KEY, 2, Replaced)]) => "reloaded after",
        other => panic!("{other:?}"),
    }
}
