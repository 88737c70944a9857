//! Joining, yielding and task-local values.

use std::any::Any;
use std::cell::RefCell;
use std::future::poll_fn;
use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

pub use shuttle::thread_local as per_shuttle_thread;
use tokio::sync::oneshot;

use crate::runtime::Handle;

pub struct JoinHandle<T>(pub(crate) oneshot::Receiver<T>);

/// The task's runtime ended. A task that panics fails the whole execution instead.
#[derive(Debug)]
pub struct JoinError;

impl JoinError {
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send>, Self> {
        Err(self)
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map_err(|_| JoinError)
    }
}

pub fn spawn_blocking<T: Send + 'static>(f: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    Handle::current().spawn(async { f() })
}

pub type Id = shuttle::thread::ThreadId;

pub fn try_id() -> Option<Id> {
    Some(shuttle::thread::current().id())
}

/// Unlike shuttle's, it asks no favour of the scheduler. So a loop that yields until another task
/// has run exceeds the limit on steps.
pub async fn yield_now() {
    let mut yielded = false;
    poll_fn(|cx| {
        if mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

pub mod coop {
    /// No race is long enough to use up a task's budget.
    pub async fn consume_budget() {}
}

/// Tokio's keeps its value in a real thread-local, which all of shuttle's threads would share.
pub struct LocalKey<T: 'static>(pub &'static shuttle::thread::LocalKey<RefCell<Option<T>>>);

#[derive(Debug)]
pub struct AccessError;

#[macro_export]
macro_rules! task_local {
    (static $name:ident: $type:ty;) => {
        static $name: $crate::task::LocalKey<$type> = {
            $crate::task::per_shuttle_thread! {
                static VALUE: std::cell::RefCell<Option<$type>> = Default::default();
            }
            $crate::task::LocalKey(&VALUE)
        };
    };
}

impl<T> LocalKey<T> {
    pub fn try_with<R>(&self, look: impl FnOnce(&T) -> R) -> Result<R, AccessError> {
        self.0
            .with(|value| value.borrow().as_ref().map(look))
            .ok_or(AccessError)
    }

    pub fn sync_scope<R>(&self, value: T, run: impl FnOnce() -> R) -> R {
        self.lend(&mut Some(value), run)
    }

    pub async fn scope<F: Future>(&self, value: T, future: F) -> F::Output {
        let (mut value, mut future) = (Some(value), pin!(future));
        poll_fn(|cx| self.lend(&mut value, || future.as_mut().poll(cx))).await
    }

    fn lend<R>(&self, value: &mut Option<T>, run: impl FnOnce() -> R) -> R {
        let outer = self.0.with(|current| current.replace(value.take()));
        let result = run();
        *value = self.0.with(|current| current.replace(outer));
        result
    }
}
