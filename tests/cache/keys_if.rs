//! `invalidate_keys_if` forgets all that is known of the keys that it picks, and nothing of the others.

use cortado::{ErrorKind, Update};
use tokio::time::advance;

use crate::support::*;

fn invalidate_odd(cache: &Numbers) -> usize {
    cache
        .local()
        .invalidate_keys_if(|key| key % 2 == 1)
        .unwrap()
}

#[test]
fn it_removes_the_values_of_a_large_cache_and_counts_them() {
    let cache = numbers().maximum_size(100_000).build().unwrap();
    (0..5_000).for_each(|key| cache.local().insert(key, 0).unwrap());
    assert_eq!(invalidate_odd(&cache), 2_500);
    assert_eq!(cache.len(), 2_500);
    assert!(cache.iter().all(|(key, _)| key % 2 == 0));
}

#[test]
fn it_supersedes_only_the_loads_of_those_keys() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let all = start(cache.get_all([1, 2]));
        let calls = [script.next().await, script.next().await];
        assert_eq!(invalidate_odd(&cache), 0);
        calls.into_iter().for_each(|call| call.answer(7));
        assert_eq!(all.await.unwrap().len(), 2);
        assert_eq!(entries(&cache), [(2, 7)]);
    });
}

#[test]
fn it_beats_a_key_that_a_running_bulk_load_gives_unasked() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let all = start(cache.get_all([2]));
        let call = script.next().await;
        invalidate_odd(&cache);
        call.answer_all([(1, 10), (2, 20)]);
        all.await.unwrap();
        assert_eq!(entries(&cache), [(2, 20)]);
    });
}

#[test]
fn it_drops_only_their_stale_values_and_absences() {
    paused(async || {
        let builder = numbers()
            .expire_after_write(secs(1))
            .stale_if_error(secs(60));
        let cache = builder.cache_absent_for(secs(60)).build().unwrap();
        cache.insert_all([(1, 10), (2, 20)]).await.unwrap();
        for key in [3, 4] {
            cache.get_or_load(&key, async { None::<u64> }).await;
        }
        advance(secs(1)).await;
        assert_eq!(invalidate_odd(&cache), 0);
        let read = |key| {
            cache
                .local()
                .get_or_load(&key, || Err::<Option<u64>, _>(()))
        };
        assert_eq!(
            [1, 2, 3, 4].map(read),
            [Err(()), Ok(Some(20)), Err(()), Ok(None)]
        );
    });
}

#[test]
fn it_overrides_only_their_changes_under_way_and_tests_each_key_once() {
    paused(async || {
        let (script, gate) = (Script::new(), Gate::default());
        let cache = script.builder().build().unwrap();
        cache.insert(2, 20).await.unwrap();
        let _refresh = cache.refresh(&2);
        let decide = async |_| {
            gate.passed().await;
            Ok(Update::Insert(7))
        };
        let changes = [1, 2].map(|key| start(cache.compute(key, decide)));
        let mut tested = Vec::new();
        let odd = |key: &u64| {
            tested.push(*key);
            key % 2 == 1
        };
        cache.local().invalidate_keys_if(odd).unwrap();
        gate.open();
        for change in changes {
            change.await.unwrap();
        }
        assert_eq!(
            (sorted(tested), entries(&cache)),
            (vec![1, 2], vec![(2, 7)])
        );
    });
}

#[test]
fn a_panic_spares_one_key_and_the_predicate_may_use_the_cache() {
    let cache = numbers().build().unwrap();
    (0..4).for_each(|key| cache.local().insert(key, key).unwrap());
    let picked = cache
        .local()
        .invalidate_keys_if(|key| 6 / cache.peek(key).unwrap() > 0);
    assert_eq!(picked.unwrap_err().kind(), ErrorKind::Panicked);
    assert_eq!(entries(&cache), [(0, 0)]);
}
