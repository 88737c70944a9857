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

use crate::heap::table_moved;

/// A shorter gap between the probe's polls cannot be told from one in which no task ran.
const SHORTEST: Duration = Duration::from_micros(20);

/// What a task has done.
#[derive(Clone, Copy, Default)]
pub(crate) struct Polls {
    /// The longest poll that neither allocated nor freed a table.
    pub(crate) longest: Duration,
    /// The longest that did.
    pub(crate) longest_resize: Duration,
    busy: Duration,
}

impl Polls {
    fn add(&mut self, poll: Duration, resized: bool) {
        let longest = match resized {
            true => &mut self.longest_resize,
            false => &mut self.longest,
        };
        *longest = poll.max(*longest);
        if poll > SHORTEST {
            self.busy += poll;
        }
    }
}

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

    /// Runs the runtime on another thread while this one does `work`, and returns its polls.
    pub(crate) fn during<T>(&self, work: impl FnOnce() -> T) -> (T, Polls) {
        thread::scope(|scope| {
            // A guard rather than a flag, so that a panic in `work` stops the probe too.
            let working = Arc::new(());
            let watched = Arc::downgrade(&working);
            let (mut last, mut polls) = (None, Polls::default());
            let probe = poll_fn(move |context| {
                let now = thread_time();
                polls.add(now - last.replace(now).unwrap_or(now), table_moved());
                if watched.strong_count() == 0 {
                    return Poll::Ready(polls);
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

    /// Runs the runtime until its tasks have been all but idle for a second, and adds to `polls`.
    pub(crate) fn until_quiet(&self, polls: &mut Polls) {
        const WINDOW: Duration = Duration::from_secs(1);
        loop {
            let ((), latest) = self.during(|| thread::sleep(WINDOW));
            polls.add(latest.longest, false);
            polls.add(latest.longest_resize, true);
            if latest.busy < WINDOW / 20 {
                return;
            }
        }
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
