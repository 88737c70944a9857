//! What a `Writer` is called for, in what order, and what its failure leaves.

use cortado::RemovalCause::{Expired, Explicit, Replaced, Size};
use cortado::{ErrorKind, Update};
use tokio::time::sleep;

use crate::support::*;
use crate::table::*;

#[test]
fn every_explicit_change_is_written_through() {
    paused(async || {
        let table = Table::new([(9, 90)]);
        let cache = table.builder().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        cache.insert_with_lifetime(2, 20, secs(9)).await.unwrap();
        assert_eq!(cache.insert_if_absent(3, 30).await.unwrap(), None);
        cache.insert_all([(4, 40), (5, 50)]).await.unwrap();
        assert!(cache.replace_if(1, 11, |_| true).await.unwrap());
        assert_eq!(cache.compute(2, add_one).await.unwrap(), Some(21));
        cache.compute(4, always(Update::Remove)).await.unwrap();
        assert_eq!(cache.remove(&5).await.unwrap(), Some(50));
        assert_eq!(cache.remove(&9).await.unwrap(), None, "it was not cached");
        assert_eq!(table.rows(), [(1, 11), (2, 21), (3, 30)]);
        assert_eq!(entries(&cache), table.rows());
        cache.run_pending_tasks().await;
        assert_eq!((table.calls().len(), table.heard()), (10, vec![]));
    });
}

#[test]
fn nothing_else_is_written_through() {
    paused(async || {
        let table = Table::new((1..=5).map(|key| (key, key)));
        let cache = table.builder().build().unwrap();
        cache.get(&1).await.unwrap();
        cache.get_all([2, 3, 4]).await.unwrap();
        cache.get_with(&6, async || Ok(6)).await.unwrap();
        cache.refresh(&1).await.unwrap();
        assert_eq!(cache.insert_if_absent(1, 0).await.unwrap(), Some(1));
        assert!(!cache.replace_if(1, 0, |_| false).await.unwrap());
        cache.compute(1, always(Update::Keep)).await.unwrap();
        cache.local().insert(7, 7).unwrap();
        cache.invalidate(&1).await.unwrap();
        cache.invalidate_keys([2]).await.unwrap();
        cache.local().invalidate_if(|key, _| *key == 3).unwrap();
        cache.invalidate_all().await.unwrap();
        cache.run_pending_tasks().await;
        assert_eq!(table.calls(), []);
    });
}

#[test]
fn every_other_removal_is_heard_with_its_cause_and_keeps_its_row() {
    paused(async || {
        let table = Table::new([]);
        let builder = table.builder().maximum_weight(99).weigher(|_, v| *v);
        let (cache, removals) = Recorder::build(builder.expire_after_write(secs(5)));
        let rows = [(1, 1), (2, 2), (3, 3), (4, 100)];
        cache.insert_all(rows).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        cache.refresh(&2).await.unwrap();
        cache.local().insert(2, 22).unwrap();
        cache.local().invalidate(&2);
        sleep(secs(6)).await;
        let expected = [
            (4, 100, Size),
            (1, 1, Explicit),
            (2, 2, Replaced),
            (2, 2, Replaced),
            (2, 22, Explicit),
            (3, 3, Expired),
        ];
        assert_eq!(table.heard(), expected);
        assert_eq!(removals.take(), expected);
        assert_eq!(table.rows(), rows);
    });
}

#[test]
fn the_listener_still_hears_what_was_written_through() {
    paused(async || {
        let (cache, removals) = Recorder::build(Table::new([]).builder());
        cache.insert_all([(1, 10), (1, 11)]).await.unwrap();
        cache.remove(&1).await.unwrap();
        let expected = [(1, 10, Replaced), (1, 11, Explicit)];
        assert_eq!(removals.drain(&cache).await, expected);
    });
}

#[test]
fn a_failed_write_changes_nothing_and_gives_the_writers_error() {
    paused(async || {
        let table = Table::new([(1, 10), (REFUSED, 20)]);
        let (cache, removals) = Recorder::build(table.builder());
        cache.get_all([1, REFUSED]).await.unwrap();
        let errors = [
            cache.insert(1, REFUSED).await.err(),
            cache.insert_if_absent(2, REFUSED).await.err(),
            cache.replace_if(1, REFUSED, |_| true).await.err(),
            (cache.compute(1, always(Update::Insert(REFUSED))).await).err(),
            cache.compute(REFUSED, always(Update::Remove)).await.err(),
            cache.remove(&REFUSED).await.err(),
        ];
        for error in errors.map(Option::unwrap) {
            assert_eq!(error.kind(), ErrorKind::Write);
            assert_eq!(error.downcast_ref(), Some(&SourceDown));
        }
        assert_eq!(entries(&cache), [(1, 10), (REFUSED, 20)]);
        assert_eq!(removals.drain(&cache).await, []);
    });
}

#[test]
fn a_key_is_written_in_the_order_of_its_callers_and_other_keys_do_not_wait() {
    paused(async || {
        let table = Table::new([(1, 9)]);
        let cache = table.builder().build().unwrap();
        cache.get(&1).await.unwrap();
        table.after.close();
        let first = start(cache.insert(1, 10));
        let second = start(cache.remove(&1));
        let third = start(cache.insert(1, 12));
        let other = start(cache.insert(2, 20));
        settle().await;
        assert_eq!(table.calls(), [(1, Some(10)), (2, Some(20))]);
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(9));
        table.after.open();
        let (_, _, removed, _) = tokio::try_join!(other, third, second, first).unwrap();
        assert_eq!(removed, Some(10));
        assert_eq!(table.calls()[2..], [(1, None), (1, Some(12))]);
        assert_eq!(entries(&cache), [(1, 12), (2, 20)]);
    });
}

#[test]
fn a_load_that_read_the_old_row_is_never_left_in_the_cache() {
    for removal in [false, true] {
        for (begins_first, ends_first) in
            [(true, true), (true, false), (false, true), (false, false)]
        {
            paused(async move || {
                let (table, script) = (Table::new([(1, 9)]), Script::new());
                let cache = script.builder().writer(table.clone()).build().unwrap();
                table.after.close();
                let early = begins_first.then(|| start(cache.get(&1)));
                let update = if removal {
                    Update::Remove
                } else {
                    Update::Insert(10)
                };
                let write = start(cache.compute(1, always(update)));
                let get = early.unwrap_or_else(|| start(cache.get(&1)));
                let mut load = Some(script.next().await);
                if let Some(load) = load.take_if(|_| ends_first) {
                    load.answer(9);
                    settle().await;
                    assert_eq!(cache.peek(&1), None);
                }
                table.after.open();
                write.await.unwrap();
                load.into_iter().for_each(|load| load.answer(9));
                assert_eq!(get.await.unwrap(), Some(9));
                assert_eq!(entries(&cache), table.rows());
            });
        }
    }
}

#[test]
fn an_invalidation_during_a_write_leaves_the_key_to_be_loaded() {
    let disturbances: [fn(&Numbers); 4] = [
        |cache| _ = immediately(cache.invalidate(&1)),
        |cache| _ = immediately(cache.invalidate_all()),
        |cache| _ = cache.local().invalidate_if(|_, value| *value == 10),
        |cache| cache.local().insert(1, 77).unwrap(),
    ];
    for disturb in disturbances {
        paused(async move || {
            let table = Table::new([]);
            let cache = table.builder().build().unwrap();
            table.after.close();
            let write = start(cache.insert(1, 10));
            settle().await;
            disturb(&cache);
            table.after.open();
            write.await.unwrap();
            assert_eq!(cache.peek(&1), None);
            assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        });
    }
}

#[test]
fn a_failure_that_nobody_waits_for_is_logged() {
    for (value, in_bulk) in [(FATAL, false), (REFUSED, false), (REFUSED, true)] {
        paused(async move || {
            let logs = Logs::capture();
            let cache = Table::new([]).builder().build().unwrap();
            match in_bulk {
                true => drop(start(cache.insert_all([(1, value)]))),
                false => drop(start(cache.insert(1, value))),
            }
            settle().await;
            assert!(logs.warnings().concat().contains("the writer"));
        });
    }
}
