//! What is kept of each kind of return type, however it is spelt.

use std::fmt::Display;
use std::sync::Arc;

use cortado::{Cache, cached};

use crate::support::{entries, paused, secs};
use crate::{Runs, cache};

/// It has no trait at all.
struct Down;

type Lookup = Result<Option<u64>, Down>;
type Maybe<T> = Option<T>;

#[test]
fn neither_an_error_nor_none_is_kept() {
    #[cached(name = BOTH, maximum_size = 10)]
    async fn both(id: u64) -> Lookup {
        match id {
            0 => Err(Down),
            1 => Ok(None),
            _ => Ok(Some(id)),
        }
    }
    #[cached(name = OPTIONAL, maximum_size = 10)]
    fn optional(id: u64) -> Maybe<u64> {
        Some(id.checked_sub(2)? + 2)
    }

    paused(async || {
        for _ in 0..2 {
            assert!(matches!(both(0).await, Err(Down)));
            assert!(matches!(both(1).await, Ok(None)));
            assert!(matches!(both(2).await, Ok(Some(2))));
            assert_eq!([optional(1), optional(2)], [None, Some(2)]);
        }
        assert_eq!(entries(&BOTH), [(2, 2)]);
        assert_eq!(entries(&OPTIONAL), [(2, 2)]);
    });
}

#[test]
fn an_anyhow_error_keeps_its_type() {
    #[cached(name = PARSED, maximum_size = 10)]
    async fn parse(text: &str) -> anyhow::Result<u64> {
        anyhow::ensure!(!text.is_empty(), "empty");
        Ok(text.parse()?)
    }

    paused(async || {
        assert!(
            parse("x")
                .await
                .unwrap_err()
                .is::<std::num::ParseIntError>()
        );
        assert_eq!(parse("").await.unwrap_err().to_string(), "empty");
        assert_eq!(parse("7").await.unwrap(), 7);
        assert_eq!((PARSED.len(), PARSED.peek("7")), (1, Some(7)));
    });
}

#[test]
fn a_type_that_is_only_called_result_is_a_value() {
    #[derive(Clone, Debug, PartialEq)]
    struct Result<T>(T);
    #[cached(name = SCORES, maximum_size = 10)]
    fn score(id: u64) -> Result<u64> {
        Result(id)
    }

    score(1);
    assert_eq!(SCORES.peek(&1), Some(Result(1)));
}

#[test]
fn an_error_may_borrow_from_an_argument() {
    #[cached(maximum_size = 10)]
    fn named<'a>(text: &'a str, prefix: &str) -> Result<u64, &'a str> {
        text.trim_start_matches(prefix).parse().map_err(|_| text)
    }
    #[cached(maximum_size = 10)]
    async fn elided(text: &str) -> Result<&'static str, &str> {
        if text.is_empty() {
            Ok("empty")
        } else {
            Err(text)
        }
    }

    paused(async || {
        let text = String::from("x");
        assert_eq!((named(&text, "#"), named("#7", "#")), (Err("x"), Ok(7)));
        assert_eq!(elided(&text).await, Err("x"));
        assert_eq!(elided("").await, Ok("empty"));
    });
}

#[test]
fn what_the_body_returns_is_coerced_as_in_any_function() {
    #[cached(maximum_size = 10)]
    async fn shown(id: u64) -> Arc<dyn Display + Send + Sync> {
        if id == 0 {
            return Arc::new("nobody");
        }
        Arc::new(id)
    }

    paused(async || {
        let (first, again) = (shown(0).await, shown(0).await);
        assert!(Arc::ptr_eq(&first, &again));
        assert_eq!(format!("{first} {}", shown(1).await), "nobody 1");
    });
}

#[test]
fn a_named_cache_can_keep_none() {
    #[cached(cache = optional, key = 1)]
    fn as_a_value(optional: &Cache<u64, Option<u64>>, runs: &Runs) -> Option<u64> {
        runs.next();
        None
    }
    #[cached(cache = numbers, key = 1)]
    async fn as_an_absence(numbers: &Cache<u64, u64>, runs: &Runs) -> Option<u64> {
        runs.next();
        None
    }

    paused(async || {
        let (optional, runs) = (cache(), Runs::new());
        let numbers = Cache::builder().cache_absent_for(secs(1)).build().unwrap();
        for _ in 0..2 {
            assert_eq!(as_a_value(&optional, &runs), None);
            assert_eq!(as_an_absence(&numbers, &runs).await, None);
        }
        assert_eq!(runs.count(), 2);
    });
}
