//! Counts the loads and writes that are running, so that a shutdown can wait for them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use crossbeam_utils::CachePadded;
use tokio::sync::Notify;

use super::runtime::until;
use crate::callback::waits::Scope;
use crate::error::{Error, ErrorKind};

/// Work is counted before it asks whether it may start, and a shutdown closes before it looks at
/// the count. So either the work is refused, or the shutdown waits for it.
#[derive(Default)]
pub(super) struct Work {
    closed: AtomicBool,
    /// Not even a callback may start work.
    sealed: AtomicBool,
    pub(super) running: CachePadded<AtomicUsize>,
    idle: Notify,
}

/// Counts as running until it is dropped.
pub(super) struct Running<'a>(&'a Work);

impl Work {
    pub(super) fn begin(&self) {
        self.running.fetch_add(1, SeqCst);
    }

    pub(super) fn end(&self) {
        if self.running.fetch_sub(1, SeqCst) == 1 && self.is_closed() {
            self.idle.notify_waiters();
        }
    }

    pub(super) fn running(&self) -> Running<'_> {
        self.begin();
        Running(self)
    }

    /// Refuses new work after a shutdown, unless it is for a callback that the shutdown may be
    /// waiting for.
    #[inline]
    pub(super) fn admit(&self) -> Result<(), Error> {
        match self.is_closed() && (self.sealed.load(SeqCst) || !Scope::is_active()) {
            true => Err(Error::new(
                ErrorKind::Shutdown,
                "the cache has been shut down",
            )),
            false => Ok(()),
        }
    }

    pub(super) fn close(&self) {
        self.closed.store(true, SeqCst);
    }

    /// Ends the exemption of callbacks, which would otherwise serve those of other caches for ever.
    pub(super) fn seal(&self) {
        self.sealed.store(true, SeqCst);
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.closed.load(SeqCst)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.running.load(SeqCst) == 0
    }

    /// Waits, after [`close`](Self::close), until nothing is running.
    pub(super) async fn idle(&self) {
        until(&self.idle, || self.is_idle()).await;
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.end();
    }
}
