//! The cache that `#[cached]` makes from its settings.

use std::time::Duration;

use cortado::cached;
use tokio::time::advance;

use crate::Runs;
use crate::support::{Gate, immediately, millis, paused, secs, start};

#[test]
fn it_keeps_to_its_maximum_and_a_test_can_clear_it() {
    const MAXIMUM: u64 = 3;
    #[cached(name = SQUARES, maximum_size = MAXIMUM)]
    async fn square(n: u64) -> u64 {
        n * n
    }

    paused(async || {
        for n in 0..10 {
            square(n).await;
        }
        SQUARES.run_pending_tasks().await;
        assert_eq!(SQUARES.len(), 3);
        assert_eq!(SQUARES.name(), "macros::own_cache::square");
        SQUARES.local().invalidate_all();
        assert!(SQUARES.is_empty());
    });
}

#[test]
fn a_value_expires_after_it_is_written() {
    #[cached(expire_after_write = "1m 500ms", key = ())]
    async fn run(runs: &Runs) -> usize {
        runs.next()
    }

    paused(async || {
        let runs = Runs::new();
        for (wait, expected) in [(0, 1), (60_499, 1), (1, 2)] {
            advance(millis(wait)).await;
            assert_eq!(run(&runs).await, expected);
        }
    });
}

#[test]
fn a_hit_renews_a_value_that_expires_after_access() {
    #[cached(expire_after_access = Duration::from_secs(10), key = ())]
    fn run(runs: &Runs) -> usize {
        runs.next()
    }

    paused(async || {
        let runs = Runs::new();
        for (wait, expected) in [(0, 1), (9, 1), (9, 1), (10, 2)] {
            advance(secs(wait)).await;
            assert_eq!(run(&runs), expected);
        }
    });
}

#[test]
fn one_call_refreshes_while_the_others_get_the_old_value() {
    #[cached(maximum_size = 1, refresh_after_write = "10s", key = ())]
    async fn token(gate: &Gate, next: Result<u64, ()>) -> Result<u64, ()> {
        gate.passed().await;
        next
    }

    paused(async || {
        let gate = Gate::default();
        gate.open();
        assert_eq!(token(&gate, Ok(1)).await, Ok(1));
        advance(secs(10)).await;
        gate.close();
        let refresh = start(token(&gate, Ok(2)));
        assert_eq!(immediately(token(&gate, Ok(3))), Ok(1));
        gate.open();
        assert_eq!(refresh.await, Ok(2));
        advance(secs(10)).await;
        assert_eq!(token(&gate, Err(())).await, Ok(2));
    });
}

#[test]
fn a_plain_function_refreshes_too() {
    const AGE: Duration = Duration::from_secs(10);
    static RUNS: Runs = Runs::new();
    #[cached(refresh_after_write = AGE)]
    fn run() -> usize {
        RUNS.next()
    }

    paused(async || {
        for (wait, expected) in [(0, 1), (9, 1), (1, 2), (1, 2)] {
            advance(secs(wait)).await;
            assert_eq!(run(), expected);
        }
    });
}

#[test]
fn functions_of_one_name_in_two_impls_each_have_their_own() {
    static RUNS: Runs = Runs::new();
    macro_rules! numbered {
        ($name:ident, $argument:ident: $ty:ty, $key:expr, $life:expr) => {
            struct $name;
            impl $name {
                #[cached(expire_after_write = $life, key = $key)]
                fn of($argument: $ty) -> usize {
                    $argument.len() + RUNS.next()
                }
            }
        };
    }
    numbered!(One, text: &str, text, "1m");
    numbered!(Two, text: &str, (text,), "1m");

    assert_eq!([One::of("a"), Two::of("a"), One::of("a")], [2, 3, 2]);
}
