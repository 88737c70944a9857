//! Spawning a cache's tasks, and waiting on them.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::error::{Error, ErrorKind};
use crate::waits::{Node, NodeRef, Scope};

/// The builder's runtime, if it named one.
pub(crate) struct Spawner(pub(crate) Option<Handle>);

impl Spawner {
    /// The builder's runtime, or else the caller's.
    ///
    /// A runtime that has ended drops a future inside `spawn`, so hold no lock while spawning.
    pub(crate) fn runtime(&self) -> Result<Handle, Error> {
        self.0.clone().or_else(|| Handle::try_current().ok()).ok_or_else(|| {
            Error::new(
                ErrorKind::NoRuntime,
                "there is no tokio runtime to run on: call from inside one, or set Builder::runtime",
            )
        })
    }
}

/// Runs `future` as a task, which carries on if the caller is dropped, and waits for it.
///
/// If the caller is a callback, the task counts as part of it: it is seen to be waited for, and
/// is not held back where the callback would not be.
pub(crate) async fn detach<F>(runtime: Handle, future: F) -> Result<F::Output, Error>
where
    F: Future<Output: Send> + Send + 'static,
{
    let (task, _edge) = match Scope::current() {
        Some(caller) => {
            let node: NodeRef = Arc::new(Node::default());
            let edge = caller.wait_for(Arc::clone(&node))?;
            (
                runtime.spawn(Scope::new(node, None).run(future)),
                Some(edge),
            )
        }
        None => (runtime.spawn(future), None),
    };
    join(task).await
}

pub(crate) async fn join<T>(task: JoinHandle<T>) -> Result<T, Error> {
    task.await.map_err(|error| match error.try_into_panic() {
        Ok(payload) => crate::panics::panicked("a write", payload),
        Err(_) => Error::runtime_ended(),
    })
}

/// Waits until `reached` holds. Whoever makes it true must then call `notify_waiters`.
pub(crate) async fn until(changed: &Notify, reached: impl Fn() -> bool) {
    loop {
        let change = changed.notified();
        if reached() {
            return;
        }
        change.await;
    }
}
