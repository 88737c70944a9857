//! `compute` and `replace_if` are each one atomic step.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use cortado::RemovalCause::{Explicit, Replaced};
use cortado::{Clock, ErrorKind, Update, async_trait};
use futures_util::future::try_join_all;

use crate::support::*;
use crate::table::*;

#[test]
fn compute_keeps_replaces_or_removes() {
    paused(async || {
        let (cache, removals) = Recorder::build(numbers());
        let steps = [
            (None, Update::Keep, None),
            (None, Update::Remove, None),
            (None, Update::Insert(1), Some(1)),
            (Some(1), Update::Keep, Some(1)),
            (Some(1), Update::Insert(2), Some(2)),
            (Some(2), Update::Remove, None),
        ];
        for (before, update, after) in steps {
            let decide = async |held| {
                assert_eq!(held, before);
                Ok(update)
            };
            assert_eq!(cache.compute(7, decide).await.unwrap(), after);
            assert_eq!(cache.peek(&7), after);
        }
        let expected = [(7, 1, Replaced), (7, 2, Explicit)];
        assert_eq!(removals.drain(&cache).await, expected);
    });
}

#[test]
fn eight_tasks_adding_one_a_thousand_times_give_eight_thousand() {
    threaded(async || {
        let table = Table::new([]);
        for builder in [numbers(), table.builder()] {
            let cache = builder.build().unwrap();
            let adder = |_| {
                let cache = cache.clone();
                tokio::spawn(async move {
                    for _ in 0..1_000 {
                        cache.compute(1, add_one).await.unwrap();
                    }
                })
            };
            try_join_all((0..8).map(adder)).await.unwrap();
            assert_eq!(cache.peek(&1), Some(8_000));
        }
        assert!(
            table
                .calls()
                .into_iter()
                .eq((1..=8_000).map(|n| (1, Some(n))))
        );
    });
}

#[test]
fn replace_if_serves_as_compare_and_swap() {
    threaded(async || {
        let cache = numbers().build().unwrap();
        assert!(!cache.replace_if(1, 5, |_| true).await.unwrap());
        assert_eq!(cache.insert_if_absent(1, 0).await.unwrap(), None);
        let adder = |_| {
            let cache = cache.clone();
            tokio::spawn(async move {
                let mut added = 0;
                while added < 200 {
                    let seen = cache.peek(&1).unwrap();
                    tokio::task::yield_now().await;
                    let swap = cache.replace_if(1, seen + 1, |held| *held == seen);
                    added += u64::from(swap.await.unwrap());
                }
            })
        };
        try_join_all((0..4).map(adder)).await.unwrap();
        assert_eq!(cache.peek(&1), Some(800));
    });
}

#[test]
fn an_error_from_the_function_changes_nothing() {
    paused(async || {
        let cache = numbers().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        let failed = cache.compute(1, async |_| Err(SourceDown.into())).await;
        let error = failed.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Compute);
        assert_eq!(error.downcast_ref(), Some(&SourceDown));
        assert_eq!(cache.compute(1, add_one).await.unwrap(), Some(11));
    });
}

#[test]
fn writes_to_the_key_wait_for_a_compute_and_reads_do_not() {
    paused(async || {
        let (cache, gate) = (numbers().build().unwrap(), Gate::default());
        cache.insert(1, 10).await.unwrap();
        let compute = start(gated(&cache, 1, &gate, Update::Insert(11)));
        let remove = start(cache.remove(&1));
        let fill = start(cache.insert_if_absent(1, 12));
        let swap = start(cache.replace_if(1, 13, |held| *held == 12));
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(10));
        immediately(cache.insert(2, 20)).unwrap();
        gate.open();
        let results = tokio::try_join!(swap, fill, remove, compute).unwrap();
        assert_eq!(results, (true, None, Some(11), Some(11)));
        assert_eq!(cache.peek(&1), Some(13));
    });
}

#[test]
fn a_local_write_or_an_invalidation_during_a_compute_wins() {
    for update in [Update::Insert(11), Update::Remove] {
        paused(async move || {
            let (cache, gate) = (numbers().build().unwrap(), Gate::default());
            cache.insert_all([(1, 10), (2, 10), (3, 10)]).await.unwrap();
            let computes = [1, 2, 3].map(|key| start(gated(&cache, key, &gate, update.clone())));
            cache.local().insert(1, 77).unwrap();
            immediately(cache.invalidate(&2)).unwrap();
            cache.local().invalidate_if(|key, _| *key == 3).unwrap();
            gate.open();
            try_join_all(computes).await.unwrap();
            assert_eq!(entries(&cache), [(1, 77)]);
            assert_eq!(cache.compute(1, add_one).await.unwrap(), Some(78));
            assert_eq!(cache.peek(&1), Some(78));
        });
    }
}

#[test]
fn a_predicate_that_picks_other_keys_does_not_undo_a_compute() {
    paused(async || {
        let (cache, gate) = (numbers().build().unwrap(), Gate::default());
        let compute = start(gated(&cache, 1, &gate, Update::Insert(11)));
        cache.local().invalidate_if(|key, _| *key == 2).unwrap();
        gate.open();
        compute.await.unwrap();
        assert_eq!(cache.peek(&1), Some(11));
    });
}

#[test]
fn compute_does_not_load_but_its_function_may() {
    paused(async || {
        let table = Table::new([(1, 10), (2, 20)]);
        let cache = table.builder().build().unwrap();
        assert_eq!(cache.compute(1, add_one).await.unwrap(), Some(1));
        let decide = async |_| add_one(cache.get(&2).await?).await;
        assert_eq!(cache.compute(2, decide).await.unwrap(), Some(21));
        assert_eq!(entries(&cache), table.rows());
    });
}

#[test]
fn a_load_that_ends_between_two_computes_is_stored_for_the_second() {
    paused(async || {
        let (cache, gate) = (numbers().build().unwrap(), Gate::default());
        let first = start(gated(&cache, 1, &gate, Update::Keep));
        let second = start(cache.compute(1, add_one));
        gate.open();
        first.await.unwrap();
        assert_eq!(cache.get_with(&1, async || Ok(10)).await.unwrap(), 10);
        assert_eq!(second.await.unwrap(), Some(11));
    });
}

#[test]
fn a_get_with_that_takes_over_a_load_does_not_undo_a_compute() {
    paused(async || {
        let (script, gate) = (Script::new(), Gate::default());
        let cache = script.builder().build().unwrap();
        let compute = start(gated(&cache, 1, &gate, Update::Insert(11)));
        let first = start(cache.get(&1));
        let own = start(cache.get_with(&1, async || Ok(5)));
        script.next().await.find_nothing();
        first.await.unwrap();
        let _second = start(cache.get(&1));
        assert_eq!(own.await.unwrap(), 5);
        gate.open();
        compute.await.unwrap();
        assert_eq!(cache.peek(&1), Some(11));
    });
}

/// Inserts 5 under key 1 when it is next read, as another thread might at that moment.
#[derive(Clone, Default)]
struct Meddler(Arc<Mutex<Option<Numbers>>>);

#[async_trait]
impl Clock for Meddler {
    fn now(&self) -> Instant {
        let cache = self.0.lock().unwrap().take();
        cache.inspect(|cache| cache.local().insert(1, 5).unwrap());
        Instant::now()
    }

    async fn sleep_until(&self, _: Instant) {
        std::future::pending().await
    }
}

#[test]
fn a_change_that_saw_a_local_write_comes_after_it() {
    paused(async || {
        let clock = Meddler::default();
        let builder = numbers().clock(clock.clone());
        let cache = builder.expire_after_write(secs(3_600)).build().unwrap();
        cache.insert(1, 4).await.unwrap();
        *clock.0.lock().unwrap() = Some(cache.clone());
        let replaced = cache.replace_if(1, 6, |held| *held == 5).await.unwrap();
        assert_eq!(cache.peek(&1), Some(if replaced { 6 } else { 5 }));
    });
}

#[test]
fn insert_if_absent_asks_no_callback_about_a_value_that_it_leaves_out() {
    paused(async || {
        let checked = |value: &u64| {
            assert_eq!(*value, 10, "a callback was asked");
            *value
        };
        let builders = [
            numbers()
                .maximum_weight(100)
                .weigher(move |_, value| checked(value)),
            numbers().expire_after(move |_, value| secs(checked(value))),
            numbers().expire_after_update(move |_, value, _| secs(checked(value))),
        ];
        for builder in builders {
            let (cache, gate) = (builder.build().unwrap(), Gate::default());
            let decide = async |_| {
                gate.passed().await;
                Ok(Update::Insert(10))
            };
            let change = start(cache.compute(1, decide));
            let queued = start(cache.insert_if_absent(1, 99));
            gate.open();
            change.await.unwrap();
            assert_eq!(queued.await.unwrap(), Some(10));
            assert_eq!(cache.insert_if_absent(1, 99).await.unwrap(), Some(10));
        }
    });
}

#[test]
fn insert_if_absent_on_a_held_key_is_a_read_for_expire_after_read() {
    paused(async || {
        let builder = numbers().expire_after(|_, _| secs(10));
        let cache = builder
            .expire_after_read(|_, _, _| secs(30))
            .build()
            .unwrap();
        let life = || cache.peek_entry(&1).unwrap().expires_in;
        assert_eq!(cache.insert_if_absent(1, 10).await.unwrap(), None);
        assert_eq!(life(), Some(secs(10)));
        assert_eq!(cache.insert_if_absent(1, 99).await.unwrap(), Some(10));
        assert_eq!(life(), Some(secs(30)));
    });
}
