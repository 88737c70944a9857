//! The result of a write that runs in a task of its own.

use futures_util::future::BoxFuture;

use crate::error::Error;
use crate::log::Log;

/// If its caller has gone and nobody receives an error, it is logged.
pub(super) struct Report<T> {
    result: Result<T, Error>,
    unheard: Unheard,
}

struct Unheard(Log, Option<Error>);

impl<T: 'static> Report<T> {
    pub(super) fn of(
        log: Log,
        write: BoxFuture<'static, Result<T, Error>>,
    ) -> BoxFuture<'static, Self> {
        Box::pin(async move {
            let result = write.await;
            Self {
                unheard: Unheard(log, result.as_ref().err().cloned()),
                result,
            }
        })
    }

    pub(super) fn receive(mut self) -> Result<T, Error> {
        self.unheard.1 = None;
        self.result
    }
}

impl Drop for Unheard {
    fn drop(&mut self) {
        if let Some(error) = &self.1 {
            self.0.failed("a write whose caller had gone", error);
        }
    }
}
