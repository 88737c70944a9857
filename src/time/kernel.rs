//! The kernel's clocks, which are cheaper to read than tokio's.
//!
//! The exact one saves only some arithmetic. The coarse one is several times cheaper, and lags by
//! about a scheduler tick. With a generous margin added, it proves that a deadline is still far off.
//!
//! Neither can stand in for a paused clock. Pausing takes tokio's `test-util` feature and a
//! current-thread runtime, so a build with that feature uses them only in the tasks of multi-thread
//! runtimes.

use std::cell::Cell;
use std::time::Instant;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task;

use super::Time;

/// Ten times the longest scheduler tick.
const MARGIN_NANOS: u64 = 100_000_000;

/// Whether any crate in this build has turned on tokio's `test-util` feature.
///
/// No `cfg` tells of another crate's features. But tokio has `time::pause` only with that one, and
/// the glob import then hides the function of the same name here, whose result has another size.
const CAN_PAUSE: bool = {
    #[allow(dead_code, reason = "hidden if tokio has its own")]
    fn pause() -> u8 {
        0
    }
    const fn returns_nothing<R>(_: fn() -> R) -> bool {
        size_of::<R>() == 0
    }
    {
        #[allow(unused_imports, reason = "unused if tokio has no `pause`")]
        use tokio::time::*;
        returns_nothing(pause)
    }
};

#[derive(Clone, Copy)]
pub(super) struct KernelClock {
    /// Turns a reading into a [`Time`].
    offset: u64,
}

impl KernelClock {
    /// Returns the instant that [`Time::ORIGIN`] is to stand for, and a clock that agrees with it to
    /// within a microsecond.
    ///
    /// A cache that is built on a runtime that can be paused does without.
    pub(super) fn start() -> (Instant, Option<Self>) {
        let calibrate = |_| {
            let (before, origin, after) = (read(false)?, Instant::now(), read(false)?);
            let offset = Time::ORIGIN.nanos().wrapping_sub(before.midpoint(after));
            (after - before <= 2_000).then_some((origin, Some(Self { offset })))
        };
        let tries = match CAN_PAUSE && flavor() == Some(RuntimeFlavor::CurrentThread) {
            true => 0,
            false => 100,
        };
        (0..tries)
            .find_map(calibrate)
            .unwrap_or((Instant::now(), None))
    }

    /// The exact time, if this thread's cannot be paused.
    #[inline]
    pub(super) fn now(self) -> Option<Time> {
        self.time(false, 0)
    }

    /// An instant that has not come yet, if this thread's time cannot be paused.
    #[inline]
    pub(super) fn bound(self) -> Option<Time> {
        self.time(true, MARGIN_NANOS)
    }

    #[inline]
    fn time(self, coarse: bool, margin: u64) -> Option<Time> {
        if may_be_paused() {
            return None;
        }
        Some(Time::from_nanos(
            read(coarse)?.wrapping_add(self.offset) + margin,
        ))
    }
}

thread_local! {
    /// The task that last asked on this thread, and whether its runtime is a multi-thread one.
    ///
    /// Asking tokio writes a reference count that all workers share, so the answer is kept. It is
    /// kept for the task, whose id is cheap to read, because a thread may go on to run a paused
    /// runtime: one that ran a `LocalSet` or a blocking task, for example. A single task that uses
    /// a cache on both kinds of runtime keeps its first answer.
    static LAST_TASK: Cell<(Option<task::Id>, bool)> = const { Cell::new((None, false)) };
}

/// Whether tokio's clock could differ from the system's on this thread.
#[inline]
fn may_be_paused() -> bool {
    CAN_PAUSE && !in_multi_thread_task()
}

#[inline]
fn in_multi_thread_task() -> bool {
    match (task::try_id(), LAST_TASK.get()) {
        (task, (last, answer)) if task == last => answer,
        (task, _) => classify(task),
    }
}

/// Unlike [`may_be_paused`], this also knows of the threads that only block on a runtime.
pub(super) fn cannot_be_paused() -> bool {
    !may_be_paused() || flavor() == Some(RuntimeFlavor::MultiThread)
}

#[cold]
fn classify(task: Option<task::Id>) -> bool {
    let answer = task.is_some() && flavor() == Some(RuntimeFlavor::MultiThread);
    LAST_TASK.set((task, answer));
    answer
}

fn flavor() -> Option<RuntimeFlavor> {
    Some(Handle::try_current().ok()?.runtime_flavor())
}

#[cfg(any(target_os = "linux", target_os = "android"))]
#[inline]
fn read(coarse: bool) -> Option<u64> {
    use rustix::time::ClockId::{Monotonic, MonotonicCoarse};
    let now = rustix::time::clock_gettime(if coarse { MonotonicCoarse } else { Monotonic });
    Some(now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn read(_coarse: bool) -> Option<u64> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_standard_clock() {
        let (origin, clock) = KernelClock::start();
        let Some(KernelClock { offset }) = clock else {
            return assert_eq!(read(false), None, "calibration failed");
        };
        let (before, reading, after) = (origin.elapsed(), read(false), origin.elapsed());
        let elapsed =
            u128::from(reading.unwrap().wrapping_add(offset) + 1_000 - Time::ORIGIN.nanos());
        assert!((before.as_nanos()..=after.as_nanos() + 2_000).contains(&elapsed));
    }

    #[test]
    fn a_thread_that_is_no_worker_may_be_paused_in_a_build_with_test_util() {
        assert!(may_be_paused());
    }
}
