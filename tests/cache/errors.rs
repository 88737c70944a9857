//! `downcast_ref` finds an error anywhere in the chain of sources.

use std::error::Error as StdError;
use std::{fmt, io};

use cortado::{BoxError, Error};

use crate::support::*;

/// Wraps an error in a message, as `anyhow`'s `context` does.
#[derive(Debug)]
struct Context(&'static str, BoxError);

impl fmt::Display for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl StdError for Context {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&*self.1)
    }
}

fn wrapped<T>() -> Result<T, BoxError> {
    let inner = Context("inner", SourceDown.into());
    Err(Context("outer", inner.into()).into())
}

/// The error of each call that can fail with a user's own.
async fn errors() -> [Error; 5] {
    let cache = numbers().loader_fn(async |_| wrapped()).build().unwrap();
    [
        cache.get(&1).await.unwrap_err(),
        cache.get_all([2]).await.unwrap_err(),
        cache.refresh(&3).await.unwrap_err(),
        cache.get_with(&4, async || wrapped()).await.unwrap_err(),
        cache.compute(5, async |_| wrapped()).await.unwrap_err(),
    ]
}

#[test]
fn downcast_ref_finds_the_root_cause_under_added_context() {
    paused(async || {
        for error in errors().await {
            assert_eq!(error.downcast_ref(), Some(&SourceDown), "{error:?}");
        }
    });
}

#[test]
fn downcast_ref_gives_the_outermost_match_or_none() {
    paused(async || {
        for error in errors().await {
            assert_eq!(error.downcast_ref::<Context>().unwrap().0, "outer");
            assert!(error.downcast_ref::<io::Error>().is_none());
        }
    });
}

#[test]
fn downcast_ref_sees_through_the_error_of_another_cache() {
    paused(async || {
        let inner = numbers().loader_fn(async |_| Err(SourceDown.into()));
        let (inner, outer) = (inner.build().unwrap(), numbers().build().unwrap());
        let load = || async move {
            let error = inner.get(&1).await.unwrap_err();
            Err(Context("reading the inner cache", error.into()).into())
        };
        let error = outer.get_with(&1, load).await.unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&SourceDown), "{error:?}");
    });
}
