//! The queue of removals on their way to the listener.
//!
//! The store posts a removal while it holds the key's lock, so the queue is in write order for
//! each key. Posting never waits. The queue is bounded at its source instead: while it is
//! congested, async writes and new loads wait before they begin.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Removal;
use crate::runtime::until;

/// Congestion starts at this length and lasts until half has drained, so that a steady trickle of
/// new writers cannot starve those who wait.
const LIMIT: usize = 1024;

pub(crate) struct Notice<K, V> {
    pub(crate) removal: Removal<K, V>,
    /// The writer brought it about, and so need not hear of it.
    pub(crate) written_through: bool,
}

pub(crate) struct Outbox<K, V> {
    state: Mutex<State<K, V>>,
    congested: AtomicBool,
    desertions: AtomicU64,
    /// There may be something to take, or the outbox has closed.
    posted: Notify,
    /// A listener call has ended, or a courier has been lost.
    progress: Notify,
    /// The same, but not during congestion, when it would wake every waiting writer for nothing.
    relief: Notify,
}

struct State<K, V> {
    queue: VecDeque<Notice<K, V>>,
    /// A listener call is running. There is one at a time, whichever task makes it.
    busy: bool,
    delivered: u64,
    closed: bool,
}

/// The right to make one listener call. Dropping it counts the removal as delivered.
pub(crate) struct Delivery<'a, K, V>(&'a Outbox<K, V>);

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
            desertions: AtomicU64::new(0),
            posted: Notify::new(),
            progress: Notify::new(),
            relief: Notify::new(),
        }
    }

    /// Queues a removal. Call [`announce`](Self::announce) once the key's lock is released.
    pub(crate) fn post(&self, notice: Notice<K, V>) {
        let mut state = self.state.lock();
        state.queue.push_back(notice);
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
    pub(crate) fn take(&self) -> Option<(Notice<K, V>, Delivery<'_, K, V>)> {
        let mut state = self.state.lock();
        if state.busy {
            return None;
        }
        let Some(notice) = state.queue.pop_front() else {
            state.queue.shrink_to(LIMIT);
            return None;
        };
        state.busy = true;
        if state.queue.len() <= LIMIT / 2 && self.is_congested() {
            self.congested.store(false, SeqCst);
        }
        Some((notice, Delivery(self)))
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

    pub(crate) fn is_drained(&self) -> bool {
        let state = self.state.lock();
        !state.busy && state.queue.is_empty()
    }

    /// Waits until the queue is not congested. `prod` must see to it that a courier is at work.
    pub(crate) async fn room(&self, prod: impl Fn()) {
        self.wait(&self.relief, prod, || !self.is_congested()).await;
    }

    /// Waits until everything posted so far has been delivered. `prod` is as for `room`.
    pub(crate) async fn flush(&self, prod: impl Fn()) {
        let target = {
            let state = self.state.lock();
            state.delivered + u64::from(state.busy) + state.queue.len() as u64
        };
        self.wait(&self.progress, prod, || {
            self.state.lock().delivered >= target
        })
        .await;
    }

    async fn wait(&self, changed: &Notify, prod: impl Fn(), reached: impl Fn() -> bool) {
        while !reached() {
            let desertions = self.desertions.load(SeqCst);
            prod();
            until(changed, || {
                reached() || self.desertions.load(SeqCst) != desertions
            })
            .await;
            if !reached() {
                // The next courier may be lost as it is spawned, if this runtime is ending too.
                tokio::task::yield_now().await;
            }
        }
    }
}

/// A task's hold on the outbox. If the task is lost with its runtime while removals are queued,
/// those who wait for them are told to send another.
pub(crate) struct Courier<K, V>(pub(crate) Arc<Outbox<K, V>>);

impl<K, V> Deref for Courier<K, V> {
    type Target = Outbox<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K, V> Drop for Courier<K, V> {
    fn drop(&mut self) {
        if self.is_unattended() {
            self.desertions.fetch_add(1, SeqCst);
            self.progress.notify_waiters();
            self.relief.notify_waiters();
        }
    }
}

impl<K, V> Drop for Delivery<'_, K, V> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.busy = false;
        state.delivered += 1;
        drop(state);
        self.0.progress.notify_waiters();
        if !self.0.is_congested() {
            self.0.relief.notify_waiters();
        }
        // This task may be ending with its runtime, and another must then take over.
        self.0.announce();
    }
}
