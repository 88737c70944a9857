//! One call of user code that loads: admitted, timed, contained, counted and traced.

use std::future::poll_fn;
use std::ptr;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_util::future::{BoxFuture, Either, select};

use super::Engine;
use super::claim::Claim;
use super::limiter::{Priority, Ticket};
use super::spans::{CallSpan, Method, is_tracing};
use crate::bounds::{Key, Value};
use crate::clock::{Span, Time, Timer};
use crate::error::{BoxError, Error, ErrorKind};
use crate::loader::NoBulkLoad;
use crate::panics::catch;
use crate::stats::{LoadOutcome, StatsEvent};
use crate::waits::{NodeRef, Scope, node_of};

pub(super) type Load<'a, T> = BoxFuture<'a, Result<T, BoxError>>;

/// A load that `get_with` brought along.
pub(super) type OwnLoad<V> = Load<'static, Option<V>>;

pub(super) struct Call {
    /// Stands for the call in the graph of who waits for whom.
    pub(super) node: NodeRef,
    pub(super) priority: Priority,
    /// Held until the call is dropped, which is after its claims are settled.
    pub(super) ticket: Option<Ticket>,
    pub(super) keys: usize,
    pub(super) refresh: bool,
    pub(super) span: CallSpan,
}

/// Counts a call when dropped: as a failure, unless it is told otherwise.
struct Meter<'a, K: Key, V: Value> {
    engine: &'a Engine<K, V>,
    call: &'a Call,
    began: Time,
    outcome: Option<LoadOutcome>,
}

impl<'a, K: Key, V: Value> Meter<'a, K, V> {
    fn start(engine: &'a Engine<K, V>, call: &'a Call) -> Self {
        let began = engine.store.timer.now();
        engine.store.stats.load_started();
        Self {
            engine,
            call,
            began,
            outcome: Some(LoadOutcome::Failure),
        }
    }
}

impl<K: Key, V: Value> Drop for Meter<'_, K, V> {
    fn drop(&mut self) {
        let (store, &Call { refresh, keys, .. }) = (&self.engine.store, self.call);
        let ended = |outcome| StatsEvent::LoadEnded {
            outcome,
            refresh,
            keys,
            time: store.timer.now().since(self.began).into(),
        };
        store.stats.load_stopped(self.outcome.map(ended));
    }
}

pub(super) fn is_no_bulk_load(error: &Error) -> bool {
    error.downcast_ref::<NoBulkLoad>().is_some()
}

impl Call {
    /// Opens the call's span, which covers its wait for admission too.
    #[inline]
    pub(super) fn open_span<'a, K: Key, V: Value>(
        &mut self,
        engine: &Engine<K, V>,
        claims: impl IntoIterator<Item = &'a Claim<K, V>>,
    ) {
        if !is_tracing() {
            return;
        }
        let mut claims = claims.into_iter().peekable();
        // A single load is its flight's node, where a bulk call has one of its own.
        let is_ours = |claim: &&Claim<K, V>| ptr::eq(claim.flight.node(), node_of(&self.node));
        let method = Method {
            bulk: !claims.peek().is_some_and(is_ours),
            refresh: self.refresh,
        };
        let mut causes = claims.map(|claim| &claim.cause);
        self.span = CallSpan::open(engine.store.log.name(), method, &mut causes);
    }

    /// Runs the load that `begin` makes, once it is admitted.
    pub(super) async fn run<'a, K: Key, V: Value, T: 'a>(
        &mut self,
        engine: &Arc<Engine<K, V>>,
        begin: impl FnOnce() -> Load<'a, T>,
    ) -> Result<T, Error> {
        if engine.must_wait_for_admission() {
            Box::pin(engine.admission(node_of(&self.node), &mut self.ticket)).await;
        }
        let store = &engine.store;
        let mut meter = store.stats.is_enabled().then(|| Meter::start(engine, self));
        let place = engine.limiter.as_ref().map(|limiter| limiter.identity());
        // Polled by hand, since nested futures would each hold a copy of the last, and a task
        // of that size is slow to spawn.
        let (mut begin, mut load, span) = (Some(begin), None, &self.span);
        let polls = poll_fn(move |cx| {
            let _entered = span.enter();
            let polled = catch("the loader", || {
                if let Some(begin) = begin.take() {
                    load = Some(match engine.timeout {
                        Some(timeout) => with_timeout(begin(), timeout, &store.timer),
                        None => begin(),
                    });
                }
                let polled = load
                    .as_mut()
                    .map_or(Poll::Pending, |load| load.as_mut().poll(cx));
                // Dropping it is user code too.
                load.take_if(|_| polled.is_ready());
                polled.map_err(Error::from_loader)
            });
            polled.unwrap_or_else(|panic| Poll::Ready(Err(panic)))
        });
        let result = Scope::new(Arc::clone(&self.node), place).run(polls).await;
        let error = result.as_ref().err();
        let is_load = !error.is_some_and(is_no_bulk_load);
        if let Some(meter) = &mut meter {
            meter.outcome = is_load.then(|| LoadOutcome::of(error.map(Error::kind)));
        }
        drop(meter);
        match is_load {
            true => self.span.end(error),
            false => self.span.end_unsupported(),
        }
        result
    }
}

fn with_timeout<'a, T: 'a>(load: Load<'a, T>, timeout: Span, timer: &Timer) -> Load<'a, T> {
    let deadline = timer.sleep_until(timer.now() + timeout);
    Box::pin(async move {
        match select(load, deadline).await {
            Either::Left((result, _)) => result,
            Either::Right((slept, _)) => {
                slept?;
                let limit = Duration::from(timeout);
                let text = format!("the load took longer than its load_timeout of {limit:?}");
                Err(Error::new(ErrorKind::TimedOut, text).into())
            }
        }
    })
}
