//! The removals on their way to the listener.
//!
//! A shard adds a removal while it is locked, so the queue is in write order for each key. Adding
//! never waits. The queue is bounded at its source instead: while it is *congested*, async writes
//! and new loads wait before they begin.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::callback::Removal;

/// Congestion starts at this length, or at the cache's maximum weight. It lasts until half has
/// drained, so that a steady trickle of new writers cannot starve those who wait.
const LIMIT: usize = 1024;
/// Fewer removals never congest it, so that one heavy value does not make every writer wait.
const MIN_LIMIT: usize = 16;

pub(crate) struct Notification<K, V> {
    pub(crate) removal: Removal<K, V>,
    pub(super) weight: u64,
    /// The writer brought it about, and so need not hear of it.
    pub(crate) written_through: bool,
}

pub(crate) struct RemovalQueue<K, V> {
    state: Mutex<State<K, V>>,
    congested: AtomicBool,
    weighed: bool,
}

struct State<K, V> {
    queue: VecDeque<Notification<K, V>>,
    weight: u128,
    /// The cache's maximum weight, as of the last removal.
    maximum: u128,
    /// A listener call is running. There is one at a time, whichever task makes it.
    delivering: bool,
    delivered: u64,
}

impl<K, V> State<K, V> {
    /// Whether it is over one part in so many of its limits.
    fn exceeds(&self, parts: usize) -> bool {
        let len = self.queue.len() * parts;
        len >= LIMIT || (len >= MIN_LIMIT && self.weight * parts as u128 > self.maximum)
    }
}

impl<K, V> RemovalQueue<K, V> {
    pub(super) fn new(weighed: bool) -> Self {
        let state = State {
            queue: VecDeque::new(),
            weight: 0,
            maximum: u128::MAX,
            delivering: false,
            delivered: 0,
        };
        Self {
            state: Mutex::new(state),
            congested: AtomicBool::new(false),
            weighed,
        }
    }

    pub(super) fn push(&self, notification: Notification<K, V>, maximum: u64) {
        let mut state = self.state.lock();
        state.weight += u128::from(notification.weight);
        state.queue.push_back(notification);
        if self.weighed {
            state.maximum = maximum.into();
        }
        if state.exceeds(1) {
            self.congested.store(true, SeqCst);
        }
    }

    /// The next removal, unless there is none or another is being delivered. The caller must then
    /// [`end_delivery`](Self::end_delivery).
    pub(crate) fn begin_delivery(&self) -> Option<Notification<K, V>> {
        let mut state = self.state.lock();
        if state.delivering {
            return None;
        }
        let notification = state.queue.pop_front()?;
        state.weight -= u128::from(notification.weight);
        state.delivering = true;
        if state.queue.capacity() > LIMIT && state.queue.len() <= LIMIT / 2 {
            state.queue.shrink_to(LIMIT);
        }
        if self.is_congested() && !state.exceeds(2) {
            self.congested.store(false, SeqCst);
        }
        Some(notification)
    }

    pub(crate) fn end_delivery(&self) {
        let mut state = self.state.lock();
        state.delivering = false;
        state.delivered += 1;
    }

    #[inline]
    pub(crate) fn is_congested(&self) -> bool {
        self.congested.load(SeqCst)
    }

    /// Whether removals wait, and no listener call is running.
    pub(crate) fn is_stalled(&self) -> bool {
        let state = self.state.lock();
        !state.delivering && !state.queue.is_empty()
    }

    /// How many removals have been delivered, and how many there have been in all.
    pub(crate) fn progress(&self) -> (u64, u64) {
        let state = self.state.lock();
        let pending = u64::from(state.delivering) + state.queue.len() as u64;
        (state.delivered, state.delivered + pending)
    }
}
