//! Counts the loads and writes that are running, so that a shutdown can wait for them.

#[cfg(test)]
mod audit;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use crossbeam_utils::CachePadded;
use tokio::sync::Notify;

use crate::error::{Error, ErrorKind};
use crate::waits::Scope;

/// Work is counted before it asks whether it may start, and a shutdown closes before it looks at
/// the count. So either the work is refused, or the shutdown waits for it.
#[derive(Default)]
pub(crate) struct Work {
    closed: AtomicBool,
    /// Not even a callback may start work.
    sealed: AtomicBool,
    running: CachePadded<AtomicUsize>,
    idle: Notify,
}

/// Counts as running until it is dropped.
pub(crate) struct Running<'a>(&'a Work);

impl Work {
    pub(crate) fn begin(&self) {
        self.running.fetch_add(1, SeqCst);
    }

    pub(crate) fn end(&self) {
        if self.running.fetch_sub(1, SeqCst) == 1 && self.is_closed() {
            self.idle.notify_waiters();
        }
    }

    pub(crate) fn running(&self) -> Running<'_> {
        self.begin();
        Running(self)
    }

    /// Refuses new work after a shutdown, unless it is for a callback that the shutdown may be
    /// waiting for.
    #[inline]
    pub(crate) fn admit(&self) -> Result<(), Error> {
        match self.is_closed() && (self.sealed.load(SeqCst) || !Scope::is_active()) {
            true => Err(Error::new(
                ErrorKind::Shutdown,
                "the cache has been shut down",
            )),
            false => Ok(()),
        }
    }

    pub(crate) fn close(&self) {
        self.closed.store(true, SeqCst);
    }

    /// Ends the exemption of callbacks, which would otherwise serve those of other caches for ever.
    pub(crate) fn seal(&self) {
        self.sealed.store(true, SeqCst);
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(SeqCst)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.running.load(SeqCst) == 0
    }

    /// Waits, after [`close`](Self::close), until nothing is running.
    pub(crate) async fn idle(&self) {
        crate::runtime::until(&self.idle, || self.is_idle()).await;
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.end();
    }
}
