//! Spawning a cache's tasks, and waiting on them.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::callback::waits::{Node, NodeRef, Scope};
use crate::error::{Error, ErrorKind};

/// Chooses the runtime for a cache's tasks.
pub(super) struct Spawner {
    /// The builder's runtime, if it named one.
    given: Option<Handle>,
    /// The builder's runtime for background refreshes, if it named one.
    refreshes: Option<Handle>,
    /// The background task has ended with its runtime before. If that was the builder's, it is no
    /// use spawning there again.
    background_lost: AtomicBool,
}

impl Spawner {
    pub(super) fn new(given: Option<Handle>, refreshes: Option<Handle>) -> Self {
        Self {
            given,
            refreshes,
            background_lost: AtomicBool::new(false),
        }
    }

    /// The runtime for maintenance and the listener, which move to the caller's if theirs has ended.
    pub(super) fn background_runtime(&self) -> Option<Handle> {
        let given = self.given.as_ref();
        let given = given.filter(|_| !self.background_lost.load(SeqCst));
        given.cloned().or_else(|| Handle::try_current().ok())
    }

    pub(super) fn lose_background_runtime(&self) {
        self.background_lost.store(true, SeqCst);
    }

    /// Lends the builder's timers to a caller on some other executor, which has none.
    pub(super) async fn lend_timers<F: Future + Unpin>(&self, mut future: F) -> F::Output {
        poll_fn(|cx| {
            let is_outside = |_: &&Handle| Handle::try_current().is_err();
            let _entered = self.given.as_ref().filter(is_outside).map(Handle::enter);
            future.poll_unpin(cx)
        })
        .await
    }

    pub(super) fn has_runtime(&self) -> bool {
        self.given.is_some() || Handle::try_current().is_ok()
    }

    pub(super) fn has_refresh_runtime(&self) -> bool {
        self.refreshes.is_some() || self.has_runtime()
    }

    /// The runtime for a load, which `is_background` if no caller has asked for it.
    pub(super) fn load_runtime(&self, is_background: bool) -> Result<Handle, Error> {
        match &self.refreshes {
            Some(runtime) if is_background => Ok(runtime.clone()),
            _ => self.runtime(),
        }
    }

    /// The builder's runtime, or else the caller's.
    ///
    /// A runtime that has ended drops a future inside `spawn`, so hold no lock while spawning.
    pub(super) fn runtime(&self) -> Result<Handle, Error> {
        self.try_runtime().ok_or_else(|| {
            Error::new(
                ErrorKind::NoRuntime,
                "there is no tokio runtime to run on: call from inside one, or set Builder::runtime",
            )
        })
    }

    /// The same, with no error to allocate.
    pub(super) fn try_runtime(&self) -> Option<Handle> {
        self.given.clone().or_else(|| Handle::try_current().ok())
    }
}

/// Spawns a boxed task. Only a single load is spawned unboxed, which saves each miss an allocation.
///
/// tokio compiles some ten kilobytes for each type of future that it is given, and a cache's futures
/// are other types for each key and value. Boxed, they are all one.
#[inline(never)]
pub(super) fn spawn(runtime: &Handle, task: BoxFuture<'static, ()>) -> JoinHandle<()> {
    runtime.spawn(task)
}

/// Runs `future` as a task, which carries on if the caller is dropped, and waits for it. An output
/// that the caller does not take is dropped by whichever of them ends last.
pub(super) async fn spawn_and_wait<T: Send + 'static>(
    runtime: Handle,
    future: BoxFuture<'static, T>,
) -> Result<T, Error> {
    let output = Arc::new(Mutex::new(None));
    let slot = Arc::clone(&output);
    let task = async move {
        let output = future.await;
        *slot.lock() = Some(output);
    };
    let ended = spawn(&runtime, Box::pin(task)).await;
    ended.map_err(|error| match error.try_into_panic() {
        Ok(payload) => crate::panics::panicked("a write", payload),
        Err(_) => Error::runtime_ended(),
    })?;
    let output = output.lock().take();
    output.ok_or_else(Error::runtime_ended)
}

/// Like [`spawn_and_wait`]. If the caller is a callback, the task counts as part of it: it is seen
/// to be waited for, and is not held back where the callback would not be.
pub(crate) async fn detach<T: Send + 'static>(
    runtime: Handle,
    mut future: BoxFuture<'static, T>,
) -> Result<T, Error> {
    let mut _edge = None;
    if let Some(caller) = Scope::current() {
        let node: NodeRef = Arc::new(Node::default());
        _edge = Some(caller.wait_for(Arc::clone(&node))?);
        future = Box::pin(Scope::new(node, None).run(future));
    }
    spawn_and_wait(runtime, future).await
}

/// Waits until `reached` holds. Whoever makes it true must then call `notify_waiters`.
pub(super) async fn until(changed: &Notify, reached: impl Fn() -> bool) {
    loop {
        let change = changed.notified();
        if reached() {
            return;
        }
        change.await;
    }
}
