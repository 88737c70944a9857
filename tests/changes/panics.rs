//! A panic in a writer, an update or a weigher fails its own call and no other.

use std::future::Ready;

use cortado::RemovalCause::Explicit;
use cortado::{ErrorKind::Panicked, Update};

use crate::support::*;
use crate::table::*;

#[test]
fn a_writers_panic_changes_nothing_and_frees_the_key() {
    paused(async || {
        let table = Table::new([]);
        let cache = table.builder().build().unwrap();
        cache.insert_all([(1, 10), (FATAL, 20)]).await.unwrap();
        let (fatal, next) = tokio::join!(cache.insert(1, FATAL), cache.compute(1, add_one));
        assert_eq!((kind(fatal), next.unwrap()), (Panicked, Some(11)));
        assert_eq!(kind(cache.remove(&FATAL).await), Panicked);
        assert_eq!(kind(cache.insert_all([(1, FATAL)]).await), Panicked);
        assert_eq!(entries(&cache), [(1, 11), (FATAL, 20)]);
    });
}

#[test]
fn a_panic_in_removed_is_logged_and_costs_no_notification() {
    paused(async || {
        let (logs, table) = (Logs::capture(), Table::new([]));
        let (cache, removals) = Recorder::build(table.builder());
        cache.insert_all([(FATAL, 1), (2, 2)]).await.unwrap();
        cache.invalidate_keys([FATAL, 2]).await.unwrap();
        let expected = [(FATAL, 1, Explicit), (2, 2, Explicit)];
        assert_eq!(removals.drain(&cache).await, expected);
        assert_eq!(table.heard(), expected[1..]);
        assert!(logs.warnings().concat().contains("removed"));
    });
}

#[test]
fn a_panic_in_a_function_or_a_condition_changes_nothing() {
    paused(async || {
        let cache = numbers().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let at_once = |_| -> Ready<Decision> { panic!("scripted panic") };
        let later = async |held| add_one(held).await.map(|_| panic!("scripted panic"));
        assert_eq!(kind(cache.compute(1, at_once).await), Panicked);
        assert_eq!(kind(cache.compute(1, later).await), Panicked);
        let swap = cache.replace_if(1, 0, |_| panic!("scripted panic"));
        assert_eq!(kind(swap.await), Panicked);
        assert_eq!(cache.compute(1, add_one).await.unwrap(), Some(11));
    });
}

#[test]
fn a_weighers_panic_comes_before_the_writer_is_called() {
    paused(async || {
        let table = Table::new([(1, 10)]);
        let builder = table.builder().maximum_weight(999);
        let cache = builder.weigher(|_, value| 100 / value).build().unwrap();
        cache.get(&1).await.unwrap();
        assert_eq!(kind(cache.insert(1, 0).await), Panicked);
        assert_eq!(kind(cache.insert_all([(2, 20), (3, 0)]).await), Panicked);
        assert_eq!(kind(cache.replace_if(1, 0, |_| true).await), Panicked);
        let compute = cache.compute(1, always(Update::Insert(0)));
        assert_eq!(kind(compute.await), Panicked);
        assert_eq!((table.calls(), entries(&cache)), (vec![], vec![(1, 10)]));
    });
}
