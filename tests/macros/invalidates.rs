//! When `#[invalidates]` acts, and on what.

use std::panic::{AssertUnwindSafe, catch_unwind};

use axum::response::IntoResponse;
use cortado::{cached, invalidates};
use futures_util::FutureExt;

use crate::support::{Gate, Logs, Numbers, entries, numbers, paused, settle, start};
use crate::{assert_send, cache};

type Saved = Result<Option<u64>, ()>;

#[invalidates(cache = numbers, key = id)]
async fn save(numbers: &Numbers, id: u64, write: impl Future<Output = Saved>) -> Saved {
    let saved = write.await?;
    Ok(saved)
}

#[invalidates(cache = numbers, key = id)]
fn save_now(numbers: &Numbers, id: u64, write: impl FnOnce() -> Saved) -> Saved {
    let Some(saved) = write()? else {
        return Ok(None);
    };
    Ok(Some(saved))
}

/// A cache that holds the keys 1 to 3.
fn filled(numbers: Numbers) -> Numbers {
    (1..=3).for_each(|id| numbers.local().insert(id, id).unwrap());
    numbers
}

#[test]
fn a_success_invalidates_its_key_once_the_body_has_ended() {
    paused(async || {
        let numbers = filled(cache());
        let held = |id| Ok(numbers.peek(&id));
        assert_eq!(save(&numbers, 1, async { held(1) }).await, Ok(Some(1)));
        assert_eq!(save_now(&numbers, 2, || held(2)), Ok(Some(2)));
        assert_eq!(entries(&numbers), [(3, 3)]);
    });
}

#[test]
fn an_error_invalidates_nothing() {
    paused(async || {
        let numbers = filled(cache());
        assert_eq!(save(&numbers, 1, async { Err(()) }).await, Err(()));
        assert_eq!(save_now(&numbers, 2, || Err(())), Err(()));
        assert_eq!(numbers.len(), 3);
    });
}

#[test]
fn anything_but_an_error_is_a_success() {
    #[invalidates(cache = numbers, key = 1)]
    fn none(numbers: &Numbers) -> Option<u64> {
        None
    }
    #[invalidates(cache = numbers, key = 2)]
    async fn anything<T>(numbers: &Numbers, value: T) -> T {
        value
    }

    paused(async || {
        let numbers = filled(cache());
        assert_eq!(none(&numbers), None);
        assert!(!anything(&numbers, false).await);
        assert_eq!(save_now(&numbers, 3, || Ok(None)), Ok(None));
        assert!(numbers.is_empty());
    });
}

#[test]
fn an_error_behind_impl_trait_is_still_a_failure() {
    #[invalidates(cache = numbers, all)]
    async fn handler(numbers: &Numbers, outcome: Result<(), String>) -> impl IntoResponse {
        outcome
    }
    #[invalidates(cache = numbers, all)]
    async fn fallible(numbers: &Numbers, id: &str) -> anyhow::Result<impl IntoResponse> {
        Ok(id.parse::<u64>()?.to_string())
    }

    paused(async || {
        let numbers = filled(cache());
        assert_send(handler(&numbers, Err("down".into()))).await;
        assert!(assert_send(fallible(&numbers, "x")).await.is_err());
        assert_eq!(numbers.len(), 3);
        handler(&numbers, Ok(())).await;
        assert!(numbers.is_empty());
    });
}

#[test]
fn a_call_that_is_dropped_invalidates_only_if_it_had_begun() {
    paused(async || {
        let numbers = filled(cache());
        drop(save(&numbers, 1, std::future::pending()));
        drop(start(save(&numbers, 2, std::future::pending())));
        assert_eq!(entries(&numbers), [(1, 1), (3, 3)]);
    });
}

#[test]
fn a_panic_invalidates() {
    paused(async || {
        let numbers = filled(cache());
        let awaited = AssertUnwindSafe(save(&numbers, 1, async { panic!("midway") }));
        assert!(awaited.catch_unwind().await.is_err());
        let plain = AssertUnwindSafe(|| save_now(&numbers, 2, || panic!("midway")));
        assert!(catch_unwind(plain).is_err());
        assert_eq!(entries(&numbers), [(3, 3)]);
    });
}

#[test]
fn it_can_be_repeated_with_keys_from_an_argument_that_the_body_consumes() {
    struct Rename {
        from: String,
        to: String,
    }
    #[cached(name = LENGTHS, maximum_size = 10)]
    fn length(name: &str) -> usize {
        name.len()
    }
    #[invalidates(cache = LENGTHS, key = rename.from)]
    #[invalidates(cache = LENGTHS, key = rename.to)]
    #[invalidates(cache = numbers, all)]
    fn apply(numbers: Numbers, rename: Rename) {
        drop((numbers, rename));
    }

    let numbers = filled(cache());
    assert_eq!(["a", "bb", "ccc"].map(length), [1, 2, 3]);
    let (from, to) = ("a".into(), "bb".into());
    apply(numbers.clone(), Rename { from, to });
    assert_eq!((LENGTHS.len(), LENGTHS.peek("ccc")), (1, Some(3)));
    assert!(numbers.is_empty());
}

#[test]
fn a_call_that_read_the_old_data_cannot_store_it_afterwards() {
    #[cached(cache = numbers, key = id)]
    async fn find(numbers: &Numbers, id: u64, gate: &Gate) -> u64 {
        gate.passed().await;
        id
    }

    paused(async || {
        let (numbers, gate) = (cache(), Gate::default());
        let slow = start(find(&numbers, 1, &gate));
        save(&numbers, 1, async { Ok(None) }).await.unwrap();
        gate.open();
        assert_eq!((slow.await, numbers.peek(&1)), (1, None));
    });
}

#[test]
fn a_call_that_is_dropped_while_it_waits_for_the_listener_still_invalidates() {
    paused(async || {
        let stuck = numbers().removal_listener(|_| std::future::pending());
        let numbers = filled(stuck.build().unwrap());
        (0..2_000).for_each(|value| numbers.local().insert(3, value).unwrap());
        settle().await;
        let held_back = start(save(&numbers, 1, async { Ok(None) }));
        assert!(numbers.contains_key(&1));
        drop(held_back);
        assert!(!numbers.contains_key(&1));
    });
}

#[test]
fn an_invalidation_that_is_refused_still_clears_memory_and_is_logged() {
    paused(async || {
        let (numbers, logs) = (filled(cache()), Logs::capture());
        numbers.shutdown().await;
        assert_eq!(save(&numbers, 1, async { Ok(None) }).await, Ok(None));
        assert_eq!(save_now(&numbers, 2, || Ok(None)), Ok(None));
        assert_eq!(entries(&numbers), [(3, 3)]);
        let warnings = logs.warnings();
        assert_eq!(warnings.len(), 2, "{warnings:?}");
        assert!(
            warnings[0].contains("#[invalidates] failed"),
            "{warnings:?}"
        );
    });
}
