//! Applies a transaction's steps, in a task that outlives its caller.

use std::mem;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::CommitError;
use crate::engine::runtime::detach;
use crate::error::{Error, ErrorKind};
use crate::log::Log;
use crate::panics::catch_async;

pub(super) struct Step {
    /// The name of the cache, for the log.
    pub(super) cache: String,
    /// A closure, because a future would keep a transaction from being `Sync`.
    pub(super) apply: Box<dyn FnOnce() -> BoxFuture<'static, Result<(), Error>> + Send + Sync>,
}

/// Shared by the task and the caller, so that it survives the loss of either.
#[derive(Default)]
struct Progress {
    ended: usize,
    failures: Vec<(usize, Error)>,
    /// The cache of each failure.
    caches: Vec<String>,
}

/// Failures that are still here have no caller left to receive them.
impl Drop for Progress {
    fn drop(&mut self) {
        for (cache, (_, error)) in self.caches.drain(..).zip(&self.failures) {
            Log::new(cache).failed("a step of a transaction", error);
        }
    }
}

pub(super) async fn commit(steps: Vec<Step>) -> Result<(), CommitError> {
    let count = steps.len();
    if count == 0 {
        return Ok(());
    }
    let progress = Arc::new(Mutex::new(Progress::default()));
    let outcome = match Handle::try_current() {
        Ok(runtime) => detach(runtime, Box::pin(apply(steps, Arc::clone(&progress)))).await,
        Err(_) => Err(Error::new(
            ErrorKind::NoRuntime,
            "there is no tokio runtime to run on: commit from inside one",
        )),
    };
    let mut progress = progress.lock();
    let mut failures = mem::take(&mut progress.failures);
    if let Err(error) = outcome {
        failures.extend((progress.ended..count).map(|step| (step, error.clone())));
    }
    if failures.is_empty() {
        return Ok(());
    }
    Err(CommitError {
        failures,
        steps: count,
    })
}

async fn apply(steps: Vec<Step>, progress: Arc<Mutex<Progress>>) {
    for (position, Step { cache, apply }) in steps.into_iter().enumerate() {
        let outcome = catch_async("a key's or a value's own code", apply()).await;
        {
            let mut progress = progress.lock();
            progress.ended += 1;
            if let Err(error) | Ok(Err(error)) = outcome {
                progress.failures.push((position, error));
                progress.caches.push(cache);
            }
        }
        // Most steps never wait, and a long run of them must not hold the thread.
        tokio::task::coop::consume_budget().await;
    }
}
