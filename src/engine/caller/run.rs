//! One run of a caller's own future. It is admitted, counted and traced like a call of the loader, but
//! it has no timeout, and its panic is its caller's.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;

use super::failure::unshared;
use crate::bounds::{Key, Value};
use crate::callback::waits::{Edge, NodeRef, Scope};
use crate::engine::Engine;
use crate::engine::call::Call;
use crate::engine::guard::LoadGuard;
use crate::engine::limiter::{Limiter, Ticket};
use crate::engine::meter::Meter;
use crate::error::ErrorKind;
use crate::stats::LoadOutcome;
use crate::store::Runner;

/// It keeps its place under `max_concurrent_loads` until it is dropped.
pub(super) struct Run {
    call: Call,
    /// A blocking load does not wait for a place among the async ones, but they wait for it.
    _place_among_async: Option<Ticket>,
}

impl Run {
    #[inline]
    pub(super) fn new<K: Key, V: Value>(
        engine: &Engine<K, V>,
        node: NodeRef,
        runner: Runner,
        guards: &[LoadGuard<'_, K, V>],
    ) -> Self {
        let limiter = (engine.loads.limiter.as_ref()).filter(|_| runner == Runner::Thread);
        Self {
            call: Call::in_caller(engine, node, runner, guards),
            _place_among_async: limiter.map(Limiter::enter_anyway),
        }
    }

    /// Waits until the load may begin, and runs it for so many keys.
    pub(super) async fn call<K: Key, V: Value, T, E>(
        &mut self,
        engine: &Engine<K, V>,
        keys: usize,
        mut load: Pin<Box<impl Future<Output = Result<T, E>>>>,
    ) -> Result<T, E> {
        let call = &mut self.call;
        if call.must_wait(engine) {
            // Only a timeout can fail this.
            let _ = Box::pin(call.admission(engine, |_| false)).await;
        }
        let meter = Meter::start(engine, keys, call.refresh);
        let polls = poll_fn(|cx| {
            let _entered = call.span.enter();
            load.as_mut().poll(cx)
        });
        let result = call.scope(engine).run(polls).await;
        stop(meter, &result);
        call.span.end(result.is_err().then(unshared).as_ref());
        result
    }
}

impl Drop for Run {
    #[inline]
    fn drop(&mut self) {
        self.call.span.end_as("abandoned");
    }
}

/// Runs a future that has no flight. It is only counted. It is no callback of the cache, so it gains none
/// of their exemptions: after a shutdown, the loads that it begins are refused too.
pub(super) async fn call_alone<K: Key, V: Value, T, E>(
    engine: &Engine<K, V>,
    keys: usize,
    load: Pin<Box<impl Future<Output = Result<T, E>>>>,
) -> Result<T, E> {
    let meter = Meter::start(engine, keys, false);
    let result = load.await;
    stop(meter, &result);
    result
}

fn stop<K: Key, V: Value, T, E>(meter: Option<Meter<'_, K, V>>, result: &Result<T, E>) {
    let outcome = LoadOutcome::of(result.is_err().then_some(ErrorKind::Load));
    meter.into_iter().for_each(|it| it.stop(Some(outcome)));
}

/// If the caller is itself a callback, records that it waits for its own load. That load has yet to
/// wait for anything, so this closes no cycle.
#[inline]
pub(super) fn edge_to(load: &NodeRef) -> Option<Edge> {
    Scope::current()?.wait_for(Arc::clone(load)).ok()
}
