//! Turns a panic in user code into an [`Error`].
//!
//! Unwind safety is asserted throughout: the cache runs callbacks between its state changes, never
//! in the middle of one.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use futures_util::{FutureExt, TryFutureExt};

use crate::error::{Error, ErrorKind};

/// Runs `callback`, which the error calls `who`.
pub(crate) fn catch<R>(who: &'static str, callback: impl FnOnce() -> R) -> Result<R, Error> {
    catch_unwind(AssertUnwindSafe(callback)).map_err(|payload| panicked(who, payload))
}

pub(crate) fn catch_async<F: Future>(
    who: &'static str,
    future: F,
) -> impl Future<Output = Result<F::Output, Error>> {
    AssertUnwindSafe(future)
        .catch_unwind()
        .map_err(move |payload| panicked(who, payload))
}

/// Only a literal message is repeated. A formatted one may quote a key or a value, which must not
/// reach a log, and the panic hook has printed it already.
#[cold]
pub(crate) fn panicked(who: &str, payload: Box<dyn Any + Send>) -> Error {
    let message = match payload.downcast_ref::<&str>() {
        Some(literal) => format!("{who} panicked: {literal}"),
        None => format!("{who} panicked"),
    };
    Error::new(ErrorKind::Panicked, message)
}
