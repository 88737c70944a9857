//! Counts the loads and writes that are running, so that a shutdown can wait for them.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use crossbeam_utils::CachePadded;
use tokio::sync::Notify;

use super::runtime::until;
use crate::callback::waits::Scope;
use crate::error::{Error, ErrorKind};
use crate::stripes::Stripes;

/// Work is counted before it asks whether it may start, and a shutdown closes before it looks at
/// the count. So either the work is refused, or the shutdown waits for it.
#[derive(Default)]
pub(super) struct Work {
    closed: AtomicBool,
    /// Not even a callback may start work.
    sealed: AtomicBool,
    running: CachePadded<AtomicUsize>,
    /// The loads that run in their callers. They may be so quick that one count would be contended.
    in_callers: OnceLock<Stripes<AtomicUsize>>,
    idle: Notify,
}

/// Counts as running until it is dropped.
pub(super) struct Running<'a> {
    work: &'a Work,
    count: &'a AtomicUsize,
}

impl Work {
    pub(super) fn begin(&self) {
        self.running.fetch_add(1, SeqCst);
    }

    pub(super) fn end(&self) {
        self.take_from(&self.running);
    }

    #[inline]
    fn take_from(&self, count: &AtomicUsize) {
        if count.fetch_sub(1, SeqCst) == 1 && self.is_closed() {
            self.idle.notify_waiters();
        }
    }

    pub(super) fn running(&self) -> Running<'_> {
        self.add_to(&self.running)
    }

    #[inline]
    pub(super) fn running_in_caller(&self) -> Running<'_> {
        self.add_to(self.in_callers.get_or_init(Stripes::default).mine())
    }

    #[inline]
    fn add_to<'a>(&'a self, count: &'a AtomicUsize) -> Running<'a> {
        count.fetch_add(1, SeqCst);
        Running { work: self, count }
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

    pub(super) fn count(&self) -> usize {
        let in_callers = self.in_callers.get().into_iter().flat_map(Stripes::iter);
        let counts = in_callers.chain([&*self.running]);
        counts.map(|count| count.load(SeqCst)).sum()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.count() == 0
    }

    /// Waits, after [`close`](Self::close), until nothing is running.
    pub(super) async fn idle(&self) {
        until(&self.idle, || self.is_idle()).await;
    }
}

impl Drop for Running<'_> {
    #[inline]
    fn drop(&mut self) {
        self.work.take_from(self.count);
    }
}
