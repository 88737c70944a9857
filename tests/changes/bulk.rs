//! `insert_all` and `invalidate_keys`.

use cortado::RemovalCause::{Explicit, Replaced};
use cortado::{ErrorKind, Update};

use crate::support::*;
use crate::table::*;

#[test]
fn pairs_are_inserted_in_order_and_keys_are_counted_once() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        cache.insert_all([]).await.unwrap();
        cache.insert_all([(1, 10), (2, 20), (1, 11)]).await.unwrap();
        assert_eq!(entries(&cache), [(1, 11), (2, 20)]);
        assert_eq!(cache.invalidate_keys([]).await.unwrap(), 0);
        assert_eq!(cache.invalidate_keys([2, 3, 2]).await.unwrap(), 1);
        let expected = [(1, 10, Replaced), (2, 20, Explicit)];
        assert_eq!(removals.drain(&cache).await, expected);
    });
}

#[test]
fn a_writers_failure_keeps_the_earlier_pairs_and_tries_no_more() {
    paused(async || {
        let table = Table::new([]);
        let cache = table.builder().build().unwrap();
        let result = cache.insert_all([(1, 10), (2, REFUSED), (3, 30)]).await;
        assert_eq!(kind(result), ErrorKind::Write);
        assert_eq!(table.calls().len(), 2);
        assert_eq!(entries(&cache), [(1, 10)]);
        assert_eq!(table.rows(), [(1, 10)]);
    });
}

#[test]
fn a_batch_that_waits_for_a_busy_key_finishes_without_its_caller() {
    paused(async || {
        let (cache, gate) = (numbers().build().unwrap(), Gate::default());
        let compute = start(gated(&cache, 2, &gate, Update::Insert(1)));
        drop(start(cache.insert_all([(1, 10), (2, 20), (3, 30)])));
        settle().await;
        gate.open();
        compute.await.unwrap();
        settle().await;
        assert_eq!(entries(&cache), [(1, 10), (2, 20), (3, 30)]);
    });
}

#[test]
fn bulk_writes_beat_a_bulk_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let get = start(cache.get_all([1, 2, 3]));
        let load = script.next().await;
        cache.insert_all([(1, 10)]).await.unwrap();
        assert_eq!(cache.invalidate_keys([2, 4]).await.unwrap(), 0);
        load.answer_all([1, 2, 3, 4].map(|key| (key, 9)));
        get.await.unwrap();
        assert_eq!(entries(&cache), [(1, 10), (3, 9)]);
    });
}

#[test]
fn a_huge_batch_keeps_within_the_bound_on_overshoot() {
    watched(|| {
        let cache = numbers().maximum_size(100).build().unwrap();
        immediately(cache.insert_all((0..10_000).map(|key| (key, key)))).unwrap();
        assert!((100..=126).contains(&cache.len()), "{}", cache.len());
    });
}
