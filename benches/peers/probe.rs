//! Times the polls of a task that the benchmark cannot wrap.
//!
//! A current-thread runtime returns to its `block_on` future after every `event_interval` polls of
//! spawned tasks. With an interval of one, and a probe as that future that is always ready, at most
//! one poll lies between two of the probe's.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::thread;
use std::time::Duration;

use tokio::runtime::{Builder, Handle, Runtime};

pub(crate) struct Probe {
    runtime: Runtime,
}

impl Probe {
    pub(crate) fn new() -> Self {
        let runtime = Builder::new_current_thread()
            .enable_time()
            .event_interval(1)
            .build()
            .expect("a tokio runtime");
        Self { runtime }
    }

    /// Where to spawn the task to be timed. It runs only inside [`Self::during`].
    pub(crate) fn handle(&self) -> Handle {
        self.runtime.handle().clone()
    }

    /// Runs the runtime on another thread while this one does `work`, and returns its longest poll.
    pub(crate) fn during<T>(&self, work: impl FnOnce() -> T) -> (T, Duration) {
        thread::scope(|scope| {
            // A guard rather than a flag, so that a panic in `work` stops the probe too.
            let working = Arc::new(());
            let watched = Arc::downgrade(&working);
            let (mut last, mut longest) = (None, Duration::ZERO);
            let probe = poll_fn(move |context| {
                let now = thread_time();
                longest = longest.max(now - last.replace(now).unwrap_or(now));
                if watched.strong_count() == 0 {
                    return Poll::Ready(longest);
                }
                context.waker().wake_by_ref();
                Poll::Pending
            });
            let driver = scope.spawn(|| self.runtime.block_on(probe));
            let output = work();
            drop(working);
            (output, driver.join().expect("the probe panicked"))
        })
    }
}

/// The CPU time that this thread has used, which leaves out the time it spent preempted.
#[cfg(unix)]
pub(crate) fn thread_time() -> Duration {
    use rustix::time::{ClockId, clock_gettime};
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.try_into().expect("CPU time is never negative")
}

/// Wall time stands in here, so preemption counts against the cache.
#[cfg(not(unix))]
pub(crate) fn thread_time() -> Duration {
    use std::{sync::LazyLock, time::Instant};
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed()
}
