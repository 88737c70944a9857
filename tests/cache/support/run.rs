//! Runs a test so that a hang becomes a failure, and steps futures by hand.

use std::panic::resume_unwind;
use std::pin::pin;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::task::coop::unconstrained;
use tokio_test::task::{self, Spawn};

/// Far beyond what any test needs, so that a loaded machine does not reach it.
const REAL_LIMIT: Duration = Duration::from_secs(60);

/// A paused runtime with nothing else to do jumps straight here, so most hangs fail at once.
const PAUSED_LIMIT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// Runs `test` outside any runtime, on a thread that is abandoned if it deadlocks or spins.
pub(crate) fn watched(test: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let name = thread::current().name().unwrap_or("test").to_owned();
    let thread = thread::Builder::new().name(name).spawn(move || {
        let _running = running;
        test();
    });
    let outcome = ended.recv_timeout(REAL_LIMIT);
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "the test hung");
    if let Err(panic) = thread.unwrap().join() {
        resume_unwind(panic);
    }
}

/// Runs `test` on one thread with tokio's time paused. Other tasks run only while it awaits.
pub(crate) fn paused(test: impl AsyncFnOnce() + Send + 'static) {
    watched(|| {
        paused_runtime().block_on(async {
            // Futures polled by hand would otherwise turn pending when the task's budget ran out.
            let test = unconstrained(test());
            let outcome = tokio::time::timeout(PAUSED_LIMIT, test).await;
            outcome.expect("the test waits for something that never happens");
        });
    });
}

/// Runs `test` in real time beside four worker threads. Only what it spawns runs on a worker.
pub(crate) fn threaded(test: impl AsyncFnOnce() + Send + 'static) {
    watched(|| threaded_runtime("worker", 4).block_on(test()));
}

/// A runtime with paused time, whose tasks run only inside `block_on`.
pub(crate) fn paused_runtime() -> Runtime {
    let mut builder = Builder::new_current_thread();
    builder.enable_time().start_paused(true).build().unwrap()
}

/// A multi-thread runtime whose threads are called `name`.
pub(crate) fn threaded_runtime(name: &str, workers: usize) -> Runtime {
    let mut builder = Builder::new_multi_thread();
    builder.thread_name(name).worker_threads(workers);
    builder.enable_time().build().unwrap()
}

/// Lets the other tasks of a one-thread runtime run until they wait, without moving the clock.
pub(crate) async fn settle() {
    for _ in 0..200 {
        tokio::task::yield_now().await;
    }
}

/// Polls `future` once, expects it to wait, and returns it to be awaited, polled or dropped.
#[track_caller]
pub(crate) fn start<F: Future>(future: F) -> Spawn<F> {
    let mut future = task::spawn(future);
    assert!(future.poll().is_pending(), "expected the call to wait");
    future
}

/// Polls `future` once and expects it to finish.
#[track_caller]
pub(crate) fn immediately<F: Future>(future: F) -> F::Output {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("expected the call to finish on its first poll"),
    }
}
