//! Runtimes that spawn, and that can end.

use std::cell::RefCell;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures_util::future::{Either, select};
use stand_in_std::thread::step;
use tokio::sync::{SetOnce, oneshot};

use crate::task::JoinHandle;

shuttle::thread_local! {
    static CURRENT: RefCell<Option<Handle>> = RefCell::new(None);
}

/// The default is a new runtime.
#[derive(Clone, Debug, Default)]
pub struct Handle {
    ended: Arc<SetOnce<()>>,
    tasks: Arc<AtomicUsize>,
    unbegun: Arc<AtomicUsize>,
}

#[derive(Debug)]
pub struct TryCurrentError;

pub type Id = usize;

pub struct EnterGuard(Option<Handle>);

#[derive(PartialEq, Eq)]
pub enum RuntimeFlavor {
    CurrentThread,
    MultiThread,
}

impl Handle {
    pub fn try_current() -> Result<Self, TryCurrentError> {
        CURRENT
            .with(|current| current.borrow().clone())
            .ok_or(TryCurrentError)
    }

    pub fn current() -> Self {
        Self::try_current().expect("this thread has entered no runtime")
    }

    pub fn enter(&self) -> EnterGuard {
        EnterGuard(CURRENT.with(|current| current.replace(Some(self.clone()))))
    }

    pub fn id(&self) -> Id {
        Arc::as_ptr(&self.ended).addr()
    }

    /// The flavour whose time can be paused, which keeps the library off the kernel's clock.
    pub fn runtime_flavor(&self) -> RuntimeFlavor {
        RuntimeFlavor::CurrentThread
    }

    /// Shuttle waits for its threads, so a task that never ends is reported as a deadlock.
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let (sender, output) = oneshot::channel();
        let runtime = self.clone();
        if !self.ended.initialized() {
            self.tasks.fetch_add(1, Relaxed);
            self.unbegun.fetch_add(1, Relaxed);
            shuttle::thread::spawn(move || {
                runtime.unbegun.fetch_sub(1, Relaxed);
                let _entered = runtime.enter();
                let (ended, future) = (pin!(runtime.ended.wait()), pin!(future));
                if let Either::Right((output, _)) = shuttle::future::block_on(select(ended, future))
                {
                    let _ = sender.send(output);
                }
                runtime.tasks.fetch_sub(1, Relaxed);
            });
        }
        JoinHandle(output)
    }

    /// Counts the tasks that have yet to end.
    pub fn tasks(&self) -> usize {
        self.tasks.load(Relaxed)
    }

    /// Counts the tasks that have yet to be polled.
    pub fn unbegun_tasks(&self) -> usize {
        self.unbegun.load(Relaxed)
    }

    /// Drops each task before its next poll, and any later one inside `spawn`.
    pub fn end(&self) {
        step();
        let _ = self.ended.set(());
    }
}

impl Drop for EnterGuard {
    fn drop(&mut self) {
        CURRENT.with(|current| current.replace(self.0.take()));
    }
}
