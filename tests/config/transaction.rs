//! Changes held back until a commit.

use std::hash::{Hash, Hasher, RandomState};

use cortado::{Cache, CommitError, ErrorKind, Transaction, Update};

use crate::assert_mentions;
use crate::store::Store;
use crate::support::{
    Logs, Numbers, Script, SourceDown, entries, immediately, numbers, paused, paused_runtime,
    settle, start, watched,
};

fn kinds(error: &CommitError) -> Vec<(usize, ErrorKind)> {
    error
        .failures()
        .map(|(step, error)| (step, error.kind()))
        .collect()
}

fn inserting(cache: &Numbers, keys: impl IntoIterator<Item = u64>) -> Transaction {
    let mut changes = Transaction::new();
    keys.into_iter()
        .for_each(|key| changes.insert(cache, key, key * 10));
    changes
}

#[test]
fn steps_are_applied_in_order_on_commit_across_caches() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let words = Cache::builder().hasher(RandomState::new()).build().unwrap();
        cache.insert(9, 90).await.unwrap();
        words.insert("kept", 'k').await.unwrap();

        let mut changes = inserting(&cache, [1]);
        changes.invalidate_all(&cache);
        (2..5).for_each(|key| changes.insert(&cache, key, 0));
        changes.insert(&words, "new", 'n');
        changes.invalidate(&cache, 2);
        changes.remove(&cache, 3);
        changes.insert(&cache, 4, 44);
        settle().await;
        assert_eq!(
            (changes.len(), entries(&cache), words.len()),
            (9, vec![(9, 90)], 1)
        );

        tokio::spawn(changes.commit()).await.unwrap().unwrap();
        assert_eq!((entries(&cache), words.len()), (vec![(4, 44)], 2));
    });
}

#[test]
fn without_a_polled_commit_nothing_is_applied() {
    paused(async || {
        let cache = numbers().build().unwrap();
        inserting(&cache, [1]).rollback();
        drop(inserting(&cache, [2]));
        drop(inserting(&cache, [3]).commit());
        settle().await;
        assert_eq!(entries(&cache), []);
    });
}

#[test]
fn a_commit_dropped_midway_applies_everything() {
    paused(async || {
        let store = Store::default();
        let plain = numbers().build().unwrap();
        let written = numbers().writer(store.clone()).build().unwrap();
        let mut changes = inserting(&plain, [1]);
        changes.insert(&written, 2, 20);
        changes.insert(&plain, 3, 30);

        let commit = start(changes.commit());
        settle().await;
        assert_eq!(entries(&plain), [(1, 10)]);
        drop(commit);
        store.gate.open();
        settle().await;
        assert_eq!(
            (entries(&plain), entries(&written)),
            (vec![(1, 10), (3, 30)], vec![(2, 20)])
        );
    });
}

#[test]
fn the_writer_sees_inserts_and_removes_only() {
    paused(async || {
        let store = Store::open();
        let cache = numbers().writer(store.clone()).build().unwrap();
        let mut changes = inserting(&cache, [1, 2]);
        changes.invalidate(&cache, 1);
        changes.remove(&cache, 3);
        changes.invalidate_all(&cache);
        changes.commit().await.unwrap();
        assert_eq!(store.calls(), [(1, Some(10)), (2, Some(20)), (3, None)]);
    });
}

#[test]
fn a_failed_step_invalidates_its_key_and_stops_no_other() {
    paused(async || {
        let (cache, logs) = (
            numbers().writer(Store::open()).build().unwrap(),
            Logs::capture(),
        );
        cache.local().insert(Store::REFUSED, 0).unwrap();
        cache.local().insert(Store::REFUSED + 1, 0).unwrap();
        let mut changes = inserting(&cache, [1, Store::REFUSED, 2]);
        changes.remove(&cache, Store::REFUSED + 1);

        let error = changes.commit().await.unwrap_err();
        assert_eq!(
            kinds(&error),
            [(1, ErrorKind::Write), (3, ErrorKind::Write)]
        );
        assert!(
            error
                .failures()
                .all(|(_, error)| error.downcast_ref() == Some(&SourceDown))
        );
        assert_mentions(
            error,
            &["2 of", "4 steps", "position 1", "the source is down"],
        );
        assert_eq!(entries(&cache), [(1, 10), (2, 20)]);
        settle().await;
        assert_eq!(logs.warnings(), [""; 0]);
    });
}

#[test]
fn a_failure_that_nobody_waits_for_is_logged() {
    paused(async || {
        let logs = Logs::capture();
        let cache = numbers()
            .name("accounts")
            .writer(Store::open())
            .build()
            .unwrap();
        drop(start(inserting(&cache, [Store::REFUSED]).commit()));
        settle().await;
        assert_mentions(
            logs.warnings().concat(),
            &["accounts", "transaction", "source is down"],
        );
    });
}

#[test]
fn a_panic_in_one_step_stops_no_other() {
    #[derive(Clone, PartialEq, Eq)]
    struct Unhashable;

    impl Hash for Unhashable {
        fn hash<H: Hasher>(&self, _: &mut H) {
            panic!("no hash");
        }
    }

    paused(async || {
        let (cache, odd) = (
            numbers().build().unwrap(),
            Cache::builder().build().unwrap(),
        );
        let mut changes = Transaction::new();
        changes.insert(&odd, Unhashable, ());
        changes.insert(&cache, 1, 10);
        let error = changes.commit().await.unwrap_err();
        assert_eq!(
            (kinds(&error), cache.len()),
            (vec![(0, ErrorKind::Panicked)], 1)
        );
    });
}

#[test]
fn a_commit_beats_a_load_that_began_before_it() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let mut changes = Transaction::new();
        changes.invalidate(&cache, 1);
        let get = start(cache.get(&1));
        let load = script.next().await;
        changes.commit().await.unwrap();
        load.answer(10);
        assert_eq!((get.await.unwrap(), cache.peek(&1)), (Some(10), None));
    });
}

#[test]
fn a_commit_inside_a_change_to_its_own_key_is_a_cycle_and_not_a_hang() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let changes = inserting(&cache, [1, 2]);
        let decide = |_| async {
            let error = changes.commit().await.unwrap_err();
            assert_eq!(kinds(&error), [(0, ErrorKind::Cycle)]);
            Ok(Update::Keep)
        };
        cache.compute(1, decide).await.unwrap();
        assert_eq!(entries(&cache), [(2, 20)]);
    });
}

#[test]
fn a_long_commit_lets_other_tasks_run() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let commit = start(inserting(&cache, 0..20_000).commit());
        tokio::task::yield_now().await;
        assert!(cache.len() < 20_000);
        commit.await.unwrap();
        assert_eq!(cache.len(), 20_000);
    });
}

#[test]
fn the_steps_that_a_runtime_ends_before_are_reported() {
    watched(|| {
        let plain = numbers().build().unwrap();
        let held = numbers().writer(Store::default()).build().unwrap();
        let mut changes = inserting(&plain, [1]);
        changes.insert(&held, 2, 20);
        changes.insert(&plain, 3, 30);
        let mut commit = None;
        paused_runtime().block_on(async {
            commit = Some(start(changes.commit()));
            settle().await;
        });
        let error = immediately(commit.unwrap()).unwrap_err();
        assert_eq!(
            kinds(&error),
            [(1, ErrorKind::Shutdown), (2, ErrorKind::Shutdown)]
        );
        assert_eq!(entries(&plain), [(1, 10)]);
    });
}

#[test]
fn outside_a_runtime_only_an_empty_commit_succeeds() {
    let cache = numbers().build().unwrap();
    immediately(Transaction::new().commit()).unwrap();
    let error = immediately(inserting(&cache, [1]).commit()).unwrap_err();
    assert_eq!(
        (kinds(&error), cache.len()),
        (vec![(0, ErrorKind::NoRuntime)], 0)
    );
}
