//! The background task. It sleeps until a write or a timer, and holds the cache only weakly.

use std::future::poll_fn;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;

use super::worker::Worker;
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::error::Error;
use crate::load::Engine;

struct Task<K, V> {
    worker: Arc<Worker>,
    engine: Weak<Engine<K, V>>,
    alarm: Option<(Time, BoxFuture<'static, Result<(), Error>>)>,
}

/// The task is made before its future, so that it is dropped even if that is never polled.
pub(super) fn run<K: Key, V: Value>(
    worker: Arc<Worker>,
    engine: &Arc<Engine<K, V>>,
) -> impl Future<Output = ()> + use<K, V> {
    let mut task = Task {
        worker,
        engine: Arc::downgrade(engine),
        alarm: None,
    };
    async move {
        while let Some(may_rest) = task.work() {
            // Besides being fair, this lets writes gather into a batch without waking the task.
            tokio::task::yield_now().await;
            if may_rest {
                poll_fn(|cx| task.poll_work(cx)).await;
            }
        }
    }
}

impl<K: Key, V: Value> Task<K, V> {
    /// Runs a pass and tells whether it left nothing to do, or returns `None` if the cache is gone.
    fn work(&mut self) -> Option<bool> {
        let engine = self.engine.upgrade()?;
        if engine.work.is_closed() {
            self.alarm = None;
            return Some(true);
        }
        let Some(deadline) = self.worker.pass(&engine).rest_until else {
            return Some(false);
        };
        if self
            .alarm
            .as_ref()
            .map_or(Time::NEVER, |(set_for, _)| *set_for)
            != deadline
        {
            self.alarm = Some((deadline, engine.store.timer.sleep_until(deadline)));
        }
        Some(true)
    }

    fn poll_work(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(engine) = self.engine.upgrade() else {
            return Poll::Ready(());
        };
        if engine.store.journal.poll_nudge(cx).is_ready() {
            return Poll::Ready(());
        }
        let Some((_, sleep)) = &mut self.alarm else {
            return Poll::Pending;
        };
        match std::task::ready!(sleep.as_mut().poll(cx)) {
            Ok(()) => {
                self.alarm = None;
                Poll::Ready(())
            }
            // Trying again at once would spin. Writes still bring passes, which fire the timers.
            Err(error) => {
                engine
                    .store
                    .log
                    .failed("waiting for the next expiry", &error);
                *sleep = engine.store.timer.sleep_until(Time::NEVER);
                Poll::Pending
            }
        }
    }
}

impl<K, V> Drop for Task<K, V> {
    fn drop(&mut self) {
        self.worker.orphaned.store(true, SeqCst);
        if let Some(engine) = self.engine.upgrade() {
            engine.attended.store(false, SeqCst);
        }
    }
}
