//! The queue of removals on their way to the listener.
//!
//! The store posts a removal while it holds the key's lock, so the queue is in write order for
//! each key. Posting never waits. The queue is bounded at its source instead: while it is
//! congested, async writes and new loads wait before they begin.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Removal;

/// Congestion starts at this length and lasts until half has drained, so that a steady trickle of
/// new writers cannot starve those who wait.
const LIMIT: usize = 1024;

pub(crate) struct Outbox<K, V> {
    state: Mutex<State<K, V>>,
    congested: AtomicBool,
    /// There may be something to take, or the outbox has closed.
    posted: Notify,
    /// A listener call has ended.
    progress: Notify,
}

struct State<K, V> {
    queue: VecDeque<Removal<K, V>>,
    /// A listener call is running. There is one at a time, whichever task makes it.
    busy: bool,
    delivered: u64,
    closed: bool,
}

/// The right to make one listener call. Dropping it counts the removal as delivered.
pub(crate) struct Turn<'a, K, V>(&'a Outbox<K, V>);

impl<K, V> Outbox<K, V> {
    pub(crate) fn new() -> Self {
        let state = State {
            queue: VecDeque::new(),
            busy: false,
            delivered: 0,
            closed: false,
        };
        Self {
            state: Mutex::new(state),
            congested: AtomicBool::new(false),
            posted: Notify::new(),
            progress: Notify::new(),
        }
    }

    /// Queues a removal. Call [`announce`](Self::announce) once the key's lock is released.
    pub(crate) fn post(&self, removal: Removal<K, V>) {
        let mut state = self.state.lock();
        state.queue.push_back(removal);
        if state.queue.len() >= LIMIT {
            self.congested.store(true, SeqCst);
        }
    }

    pub(crate) fn announce(&self) {
        self.posted.notify_one();
    }

    /// Says that nothing more will be posted.
    pub(crate) fn close(&self) {
        self.state.lock().closed = true;
        self.announce();
    }

    /// The next removal, unless there is none or another task is delivering.
    pub(crate) fn take(&self) -> Option<(Removal<K, V>, Turn<'_, K, V>)> {
        let mut state = self.state.lock();
        if state.busy {
            return None;
        }
        let Some(removal) = state.queue.pop_front() else {
            state.queue.shrink_to(LIMIT);
            return None;
        };
        state.busy = true;
        if state.queue.len() <= LIMIT / 2 && self.is_congested() {
            self.congested.store(false, SeqCst);
        }
        Some((removal, Turn(self)))
    }

    /// Waits for a reason to call [`take`](Self::take) again; `false` if there will be none.
    pub(crate) async fn wait_for_post(&self) -> bool {
        let finished = {
            let state = self.state.lock();
            state.closed && state.queue.is_empty()
        };
        if !finished {
            self.posted.notified().await;
        }
        !finished
    }

    /// Whether removals wait and no listener call is running.
    pub(crate) fn is_unattended(&self) -> bool {
        let state = self.state.lock();
        !state.busy && !state.queue.is_empty()
    }

    #[inline]
    pub(crate) fn is_congested(&self) -> bool {
        self.congested.load(SeqCst)
    }

    /// Waits until the queue is not congested.
    pub(crate) async fn room(&self) {
        self.progress_until(|| !self.is_congested()).await;
    }

    /// Waits until everything posted so far has been delivered.
    pub(crate) async fn flush(&self) {
        let target = {
            let state = self.state.lock();
            state.delivered + u64::from(state.busy) + state.queue.len() as u64
        };
        self.progress_until(|| self.state.lock().delivered >= target)
            .await;
    }

    async fn progress_until(&self, reached: impl Fn() -> bool) {
        loop {
            let progress = self.progress.notified();
            if reached() {
                return;
            }
            progress.await;
        }
    }
}

impl<K, V> Drop for Turn<'_, K, V> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.busy = false;
        state.delivered += 1;
        drop(state);
        if !self.0.is_congested() {
            self.0.progress.notify_waiters();
        }
        // This task may be ending with its runtime, and another must then take over.
        self.0.announce();
    }
}
