//! A cheap upper bound on the time.
//!
//! The kernel's coarse clock is several times cheaper to read than the exact one, and lags it by
//! about a scheduler tick. With a generous margin added, it proves that a deadline is still far
//! off. It cannot stand in for a paused clock, and only a current-thread runtime can pause, so it
//! is used on the threads of multi-thread runtimes alone.

use std::cell::Cell;

use tokio::runtime::{Handle, RuntimeFlavor};

use super::Time;

/// Ten times the longest scheduler tick.
const MARGIN_NANOS: u64 = 100_000_000;

#[derive(Clone, Copy)]
pub(super) struct Coarse {
    /// Turns a reading into a [`Time`], margin included.
    offset: u64,
}

impl Coarse {
    /// Call this just before the exact clock is read for [`Time::ORIGIN`], so that any error
    /// makes the bound later.
    ///
    /// A thread is classified once, but one that ran a `LocalSet` may go on to run a paused
    /// runtime, as tests do. A cache built there therefore does without.
    pub(super) fn new() -> Option<Self> {
        if flavor() == Some(RuntimeFlavor::CurrentThread) {
            return None;
        }
        let offset = (Time::ORIGIN.nanos() + MARGIN_NANOS).wrapping_sub(read()?);
        Some(Self { offset })
    }

    /// An instant that has not come yet, if this thread's time cannot be paused.
    #[inline]
    pub(super) fn bound(self) -> Option<Time> {
        if !on_worker() {
            return None;
        }
        Some(Time::from_nanos(read()?.wrapping_add(self.offset)))
    }
}

thread_local! {
    /// Asking tokio writes a reference count that all workers share, so the answer is kept.
    static ON_WORKER: Cell<Option<bool>> = const { Cell::new(None) };
}

#[inline]
fn on_worker() -> bool {
    ON_WORKER.get().unwrap_or_else(classify_thread)
}

#[cold]
fn classify_thread() -> bool {
    let worker = tokio::task::try_id().is_some() && flavor() == Some(RuntimeFlavor::MultiThread);
    ON_WORKER.set(Some(worker));
    worker
}

fn flavor() -> Option<RuntimeFlavor> {
    Some(Handle::try_current().ok()?.runtime_flavor())
}

#[cfg(any(target_os = "linux", target_os = "android"))]
#[inline]
fn read() -> Option<u64> {
    let now = rustix::time::clock_gettime(rustix::time::ClockId::MonotonicCoarse);
    Some(now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn read() -> Option<u64> {
    None
}
