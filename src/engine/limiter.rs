//! The limit on concurrent loads: a semaphore whose queue puts callers before background work.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::{Mutex, MutexGuard};

use crate::callback::waits::Limit;
use crate::error::{Error, ErrorKind};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    Caller,
    Background,
}

pub(super) struct Limiter {
    pub(super) max_running: usize,
    max_waiting: usize,
    identity: Limit,
    pub(super) state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) running: usize,
    /// Tickets that wait for something else first, and meanwhile hold no place.
    pub(super) parked: usize,
    /// By priority, then by arrival. A ticket that is gone from here has been given a place.
    pub(super) queues: [BTreeMap<u64, Option<Waker>>; 2],
    arrivals: u64,
}

/// A place among the running loads, or in the queue for one. Dropping it gives up either.
pub(super) struct Ticket {
    limiter: Arc<Limiter>,
    priority: Priority,
    number: u64,
    parked: bool,
}

impl Limiter {
    pub(super) fn new(max_running: usize, max_waiting: Option<usize>) -> Self {
        Self {
            max_running,
            max_waiting: max_waiting.unwrap_or(usize::MAX),
            identity: Limit::default(),
            state: Mutex::default(),
        }
    }

    /// Tells this limit from those of other caches.
    pub(super) fn identity(&self) -> Limit {
        self.identity.clone()
    }

    /// A limiter with as many places again, which counts as the same limit when waits are traced.
    pub(super) fn twin(&self) -> Self {
        Self {
            identity: self.identity(),
            ..Self::new(self.max_running, None)
        }
    }

    /// Takes a place or joins the queue. Only those who would be served first count toward the
    /// bound on waiting, so background work never gets a caller refused.
    pub(super) fn enter(self: &Arc<Self>, priority: Priority) -> Result<Ticket, Error> {
        let mut state = self.state.lock();
        let ahead = state.queues[..=priority as usize].iter().map(BTreeMap::len);
        let admitted = state.running + state.parked + ahead.sum::<usize>();
        if admitted >= self.max_running.saturating_add(self.max_waiting) {
            return Err(Error::new(
                ErrorKind::Overloaded,
                "too many loads are waiting: the queue is at max_waiting_loads",
            ));
        }
        Ok(self.issue(&mut state, priority))
    }

    /// Joins the callers' queue however long it is. A load that runs in its caller has no way to
    /// report a refusal, and such loads are no more than their callers.
    pub(super) fn enter_anyway(self: &Arc<Self>) -> Ticket {
        self.issue(&mut self.state.lock(), Priority::Caller)
    }

    fn issue(self: &Arc<Self>, state: &mut State, priority: Priority) -> Ticket {
        state.arrivals += 1;
        let ticket = Ticket {
            limiter: Arc::clone(self),
            priority,
            number: state.arrivals,
            parked: false,
        };
        ticket.line_up(state);
        ticket
    }
}

impl Ticket {
    pub(super) fn poll_place(&self, cx: &Context<'_>) -> Poll<()> {
        match self.limiter.state.lock().queues[self.priority as usize].get_mut(&self.number) {
            Some(waker) => {
                *waker = Some(cx.waker().clone());
                Poll::Pending
            }
            None => Poll::Ready(()),
        }
    }

    /// Moves the ticket to the callers' queue.
    pub(super) fn promote(&mut self) {
        let mut state = self.limiter.state.lock();
        if let Some(waker) = state.queues[self.priority as usize].remove(&self.number) {
            self.priority = Priority::Caller;
            state.queues[self.priority as usize].insert(self.number, waker);
        }
    }

    /// Gives up its place, among the running or in the queue, but still counts as waiting.
    pub(super) fn park(&mut self) {
        let mut state = self.limiter.state.lock();
        state.parked += 1;
        self.parked = true;
        self.step_out(state);
    }

    pub(super) fn unpark(&mut self) {
        let mut state = self.limiter.state.lock();
        state.parked -= 1;
        self.parked = false;
        self.line_up(&mut state);
    }

    fn line_up(&self, state: &mut State) {
        if state.running < self.limiter.max_running {
            state.running += 1;
        } else {
            state.queues[self.priority as usize].insert(self.number, None);
        }
    }

    fn step_out(&self, mut state: MutexGuard<'_, State>) {
        let queue = &mut state.queues[self.priority as usize];
        if queue.remove(&self.number).is_some() {
            return;
        }
        let Some((_, heir)) = state.queues.iter_mut().find_map(BTreeMap::pop_first) else {
            state.running -= 1;
            return;
        };
        drop(state);
        heir.into_iter().for_each(Waker::wake);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut state = self.limiter.state.lock();
        match self.parked {
            true => state.parked -= 1,
            false => self.step_out(state),
        }
    }
}
