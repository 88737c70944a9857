//! One call of user code that loads: admitted, timed, contained, counted and traced.
//!
//! Before it begins it may wait for room in the listener's queue, and for a place under
//! `max_concurrent_loads`. Whatever those queues themselves wait for is let through.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{error, ptr};

use futures_util::future::{BoxFuture, Either, select};

use super::Engine;
use super::guard::{LoadGuard, are_background};
use super::limiter::{Limiter, Priority, Ticket};
use super::listener::Listener;
use super::meter::Meter;
use super::spans::{CallSpan, Method, is_tracing};
use crate::bounds::{Key, Value};
use crate::callback::NoBulkLoad;
use crate::callback::waits::{Need, Node, NodeRef, Scope, node_of};
use crate::error::{BoxError, Error, ErrorKind};
use crate::panics::catch;
use crate::stats::{LoadOutcome, StatsEvent};
use crate::store::Runner;
use crate::time::{Span, Timer};

pub(super) type Load<'a, T> = BoxFuture<'a, Result<T, BoxError>>;

pub(super) struct Call {
    /// Stands for the call in the graph of who waits for whom.
    node: NodeRef,
    runner: Runner,
    /// Held until the call is dropped, which is after its guards are settled.
    ticket: Option<Ticket>,
    /// How much of `load_timeout` went on waiting for the listener. The keys of a batch may have waited
    /// apart: none is charged for another's wait, and none may be held past the timeout.
    pub(super) held_for: Span,
    longest_held: Span,
    pub(super) refresh: bool,
    pub(super) span: CallSpan,
}

impl Call {
    /// Joins the queue for a place at once, before the call's task is spawned, so that a refusal is
    /// prompt and the order is that of the callers.
    #[inline]
    pub(super) fn new<K: Key, V: Value>(
        engine: &Engine<K, V>,
        node: NodeRef,
        guards: &[LoadGuard<'_, K, V>],
    ) -> Result<Self, Error> {
        let mut call = Self::unqueued(node, Runner::Task, guards);
        if let Some(limiter) = &engine.loads.limiter {
            let ticket = call.take_ticket(limiter, !are_background(guards));
            call.ticket = ticket.inspect_err(|_| engine.stats.record(StatsEvent::LoadRejected))?;
        }
        call.open_span(engine, guards);
        Ok(call)
    }

    /// Like [`new`](Self::new), for a call that runs in its caller. It is never refused.
    #[inline]
    pub(super) fn in_caller<K: Key, V: Value>(
        engine: &Engine<K, V>,
        node: NodeRef,
        runner: Runner,
        guards: &[LoadGuard<'_, K, V>],
    ) -> Self {
        let mut call = Self::unqueued(node, runner, guards);
        let limiter = match runner {
            Runner::Thread => &engine.loads.blocking_limiter,
            _ => &engine.loads.limiter,
        };
        call.ticket = limiter.as_ref().map(Limiter::enter_anyway);
        call.open_span(engine, guards);
        call
    }

    #[inline]
    fn unqueued<K: Key, V: Value>(
        node: NodeRef,
        runner: Runner,
        guards: &[LoadGuard<'_, K, V>],
    ) -> Self {
        let held = || guards.iter().map(|guard| guard.held_for);
        Self {
            node,
            runner,
            ticket: None,
            held_for: held().min().unwrap_or(Span::ZERO),
            longest_held: held().max().unwrap_or(Span::ZERO),
            refresh: guards.iter().all(|guard| guard.old.is_some()),
            span: CallSpan::default(),
        }
    }

    #[inline]
    fn open_span<K: Key, V: Value>(
        &mut self,
        engine: &Engine<K, V>,
        guards: &[LoadGuard<'_, K, V>],
    ) {
        if let Some(first) = guards.first().filter(|_| is_tracing()) {
            let method = Method {
                // A single load is its flight's node, where a bulk call has one of its own.
                bulk: !ptr::eq(&first.flight.node, node_of(&self.node)),
                refresh: self.refresh,
            };
            let mut causes = guards.iter().map(|guard| &guard.cause);
            self.span = CallSpan::open(engine.log.name(), method, &mut causes);
        }
    }

    /// A call that a running load waits for is not refused: it goes without a ticket.
    fn take_ticket(&self, limiter: &Arc<Limiter>, wanted: bool) -> Result<Option<Ticket>, Error> {
        let (node, place) = (node_of(&self.node), limiter.identity());
        let priority = match wanted || node.has_need(Need::Caller) {
            true => Priority::Caller,
            false => Priority::Background,
        };
        limiter.enter(priority).map(Some).or_else(|refusal| {
            let nested = priority == Priority::Caller
                && Scope::current().is_some_and(|scope| scope.serves(&place));
            match nested || node.has_need(Need::Place(place)) {
                true => Ok(None),
                false => Err(refusal),
            }
        })
    }

    #[inline]
    pub(super) fn must_wait<K: Key, V: Value>(&self, engine: &Engine<K, V>) -> bool {
        self.ticket.is_some() || self.held_back_by(engine).is_some()
    }

    /// The listener is a task, which may need the thread of a blocking load.
    #[inline]
    fn held_back_by<'a, K: Key, V: Value>(
        &self,
        engine: &'a Engine<K, V>,
    ) -> Option<&'a Arc<Listener<K, V>>> {
        (engine.congested_listener()).filter(|_| self.runner != Runner::Thread)
    }

    /// Waits until the call may begin, or `is_abandoned`. It fails if the listener's queue holds the
    /// call for the whole of its `load_timeout`.
    pub(super) async fn admission<K: Key, V: Value>(
        &mut self,
        engine: &Engine<K, V>,
        mut is_abandoned: impl FnMut(&Context<'_>) -> bool,
    ) -> Result<(), Error> {
        let mut admitted = pin!(self.pass_queues(engine));
        poll_fn(|cx| match is_abandoned(cx) {
            true => Poll::Ready(Ok(())),
            false => admitted.as_mut().poll(cx),
        })
        .await
    }

    async fn pass_queues<K: Key, V: Value>(&mut self, engine: &Engine<K, V>) -> Result<(), Error> {
        loop {
            if let Some(listener) = self.held_back_by(engine) {
                // The listener may be waiting for a load that needs this place.
                self.ticket.iter_mut().for_each(Ticket::park);
                let (node, timeout) = (node_of(&self.node), engine.loads.timeout_of(self.runner));
                let held_for =
                    wait_for_listener(engine, listener, node, self.longest_held, timeout).await?;
                (self.held_for, self.longest_held) = (held_for, held_for);
                self.ticket.iter_mut().for_each(Ticket::unpark);
            }
            let Some(limiter) = &engine.loads.limiter else {
                return Ok(());
            };
            self.wait_for_place(limiter).await;
            // The loads that were ahead in the queue may have put the listener behind.
            if self.held_back_by(engine).is_none() || node_of(&self.node).has_need(Need::Callback) {
                return Ok(());
            }
        }
    }

    async fn wait_for_place(&mut self, limiter: &Limiter) {
        let (Some(ticket), node) = (&mut self.ticket, node_of(&self.node)) else {
            return;
        };
        let mut edges = Vec::new();
        let placed = poll_fn(|cx| {
            if node.poll_need(cx, Need::Caller) {
                ticket.promote();
            }
            if ticket.poll_place(cx).is_ready() {
                return Poll::Ready(true);
            }
            for blocked in node.needed_by().into_iter().skip(edges.len()) {
                match blocked.wait_for(&limiter.identity()) {
                    Ok(edge) => edges.push(edge),
                    // No place here may ever come free unless this load runs.
                    Err(_) => return Poll::Ready(false),
                }
            }
            Poll::Pending
        });
        if !placed.await {
            self.ticket = None;
        }
    }

    /// Ends a call that was not admitted.
    pub(super) fn refuse(mut self, error: &Error) {
        self.span.end(Some(error));
    }

    /// Ends a call whose keys have all been abandoned.
    pub(super) fn abandon(mut self) {
        self.span.end_as("abandoned");
    }

    /// Runs the load that `begin` makes, for so many keys.
    pub(super) async fn run<'a, K: Key, V: Value, T: 'a>(
        &mut self,
        engine: &Engine<K, V>,
        keys: usize,
        begin: impl FnOnce() -> Load<'a, T>,
    ) -> Result<T, Error> {
        let meter = Meter::start(engine, keys, self.refresh);
        // Polled by hand, since nested futures would each hold a copy of the last, and a task
        // of that size is slow to spawn.
        let (mut begin, mut load, call) = (Some(begin), None, &*self);
        let polls = poll_fn(move |cx| {
            let _entered = call.span.enter();
            let polled = catch("the loader", || {
                if let Some(begin) = begin.take() {
                    load = Some(match engine.loads.timeout {
                        Some(limit) => {
                            call.with_timeout(begin(), limit, &engine.store.shared.timer)
                        }
                        None => begin(),
                    });
                }
                let polled = (load.as_mut()).map_or(Poll::Pending, |load| load.as_mut().poll(cx));
                // Dropping it is user code too.
                load.take_if(|_| polled.is_ready());
                polled.map_err(Error::from_loader)
            });
            polled.unwrap_or_else(|panic| Poll::Ready(Err(panic)))
        });
        let result = self.scope(engine).run(polls).await;
        let error = result.as_ref().err();
        let is_load = !error.is_some_and(is_no_bulk_load);
        if let Some(meter) = meter {
            meter.stop(is_load.then(|| LoadOutcome::of(error.map(Error::kind))));
        }
        match is_load {
            true => self.span.end(error),
            // The loader has no bulk method, so each key gets a call of its own.
            false => self.span.end_as("unsupported"),
        }
        result
    }

    /// The scope in which the user's code runs.
    #[inline]
    pub(super) fn scope<K, V>(&self, engine: &Engine<K, V>) -> Scope {
        let place = engine.loads.limiter.as_ref().map(|it| it.identity());
        Scope::new(Arc::clone(&self.node), place)
    }

    fn with_timeout<'a, T: 'a>(
        &self,
        load: Load<'a, T>,
        limit: Span,
        timer: &Timer,
    ) -> Load<'a, T> {
        let deadline = timer.sleep_until(timer.now() - self.held_for + limit);
        Box::pin(async move {
            match select(load, deadline).await {
                Either::Left((result, _)) => result,
                Either::Right((slept, _)) => {
                    slept?;
                    Err(timed_out("took", limit).into())
                }
            }
        })
    }
}

/// Holds a load back until the listener's queue has room, or a callback waits for the load's `node`.
/// Returns how long it has now been `held_for` in all, or fails if that reaches `timeout`.
pub(super) async fn wait_for_listener<K: Key, V: Value>(
    engine: &Engine<K, V>,
    listener: &Arc<Listener<K, V>>,
    node: &Node,
    held_for: Span,
    timeout: Span,
) -> Result<Span, Error> {
    let mut room = pin!(listener.room(&engine.spawner));
    let let_through = poll_fn(|cx| match node.poll_need(cx, Need::Callback) {
        true => Poll::Ready(()),
        false => room.as_mut().poll(cx),
    });
    let began = engine.now() - held_for;
    let deadline = engine.store.shared.timer.sleep_until(began + timeout);
    if let Either::Right((slept, _)) = select(let_through, deadline).await {
        slept?;
        return Err(timed_out("waited for the removal listener for", timeout));
    }
    Ok(engine.now().since(began))
}

pub(super) fn timed_out(what: &str, limit: Span) -> Error {
    let limit = Duration::from(limit);
    let text = format!("the load {what} longer than its load_timeout of {limit:?}");
    Error::new(ErrorKind::TimedOut, text)
}

/// Whether the loader gave the error of the default `load_all`, unchanged.
pub(super) fn is_no_bulk_load(error: &Error) -> bool {
    error::Error::source(error).is_some_and(|source| source.is::<NoBulkLoad>())
}
