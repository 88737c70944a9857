//! The duty to end a flight.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::Engine;
use super::handle::{LoadHandle, TaskHandle};
use super::spans::Cause;
use crate::bounds::{Key, Value};
use crate::callback::waits::{self, Node, NodeRef};
use crate::error::{Error, ErrorKind};
use crate::panics::catch;
use crate::store::{Flight, LoadEnd, NewValue, Outcome, Reason};
use crate::tier::Lease;
use crate::time::Span;

/// Owns a key's flight until its load ends. However it is lost, as when its task's runtime ends or
/// its caller is dropped, the key is freed and the waiters are told.
pub(super) struct LoadGuard<'a, K: Key, V: Value> {
    /// Before the engine, so that its span has closed when a shutdown returns.
    pub(super) cause: Cause,
    pub(super) engine: LoadHandle<'a, K, V>,
    pub(super) flight: Arc<Flight<K, V>>,
    /// The value to reload, if the key has one.
    pub(super) old: Option<V>,
    /// The right to store the result in the shared tier.
    pub(super) lease: Option<Box<dyn Lease<V>>>,
    /// How much of `load_timeout` an earlier call for this key spent waiting for the listener.
    pub(super) held_for: Span,
}

/// The guard of a load that runs in a task.
pub(super) type TaskGuard<K, V> = LoadGuard<'static, K, V>;

/// What a load has found, ready to be stored.
pub(super) enum LoadResult<V> {
    Value(NewValue<V>),
    /// "Not found", and for how long that is remembered if not as the settings say.
    Absence(Option<Span>),
}

impl<'a, K: Key, V: Value> LoadGuard<'a, K, V> {
    /// Takes charge of a new flight that is to run in a task, unless the cache has been shut down.
    #[inline]
    pub(super) fn for_task(
        engine: &Arc<Engine<K, V>>,
        flight: Arc<Flight<K, V>>,
        old: Option<V>,
    ) -> Option<Self> {
        Self::new(LoadHandle::Task(TaskHandle::new(engine)), flight, old).ok()
    }

    /// The same, for one that is to run in its caller. A flight that is refused comes back, ended.
    #[inline]
    pub(super) fn for_caller(
        engine: &'a Arc<Engine<K, V>>,
        flight: Arc<Flight<K, V>>,
        old: Option<V>,
    ) -> Result<Self, Arc<Flight<K, V>>> {
        let _running = engine.work.running_in_caller();
        Self::new(LoadHandle::Caller { engine, _running }, flight, old)
    }

    #[inline]
    fn new(
        engine: LoadHandle<'a, K, V>,
        flight: Arc<Flight<K, V>>,
        old: Option<V>,
    ) -> Result<Self, Arc<Flight<K, V>>> {
        let mut guard = Self {
            cause: Cause::default(),
            engine,
            flight,
            old,
            lease: None,
            held_for: Span::ZERO,
        };
        let (engine, is_background) = (&guard.engine, guard.flight.reason == Reason::Background);
        // Making a span runs the tracing subscriber, which may panic, so the guard must exist first.
        guard.cause = match is_background {
            true => Cause::background(engine.log.name()),
            false => Cause::caller(),
        };
        // Running loads can keep the background task going after the last handle has gone. Nobody is
        // then left to read this refresh, and that handle's drop came too early to abandon it.
        if is_background && engine.handles.load(SeqCst) == 0 {
            engine.abandoned.add_all(&engine.store);
        }
        if let Err(refusal) = engine.work.admit() {
            guard.cancel(refusal);
            return Err(Arc::clone(&guard.flight));
        }
        Ok(guard)
    }

    pub(super) fn finish(self, result: Result<Option<V>, Error>) {
        let outcome = self.settle(result);
        self.publish(outcome);
    }

    /// Ends a load that was never called, with an error that says nothing of its source.
    pub(super) fn cancel(&self, error: Error) {
        self.try_end(|mut load| load.cancel());
        self.cause.end(Some(&error));
        self.publish(Err(error));
    }

    /// Brings the key's state in line with a load's result. Waiters sleep on until it is published.
    pub(super) fn settle(&self, result: Result<Option<V>, Error>) -> Outcome<V> {
        self.store(result.and_then(|found| self.prepare(found)))
    }

    #[inline]
    pub(super) fn prepare(&self, found: Option<V>) -> Result<LoadResult<V>, Error> {
        let (Some(value), Flight { hash, key, .. }) = (found, &*self.flight) else {
            return Ok(LoadResult::Absence(None));
        };
        catch("Hash, Eq or Clone", || {
            self.engine.prepare(*hash, key, value, None)
        })?
        .map(LoadResult::Value)
    }

    /// The second half of [`settle`](Self::settle).
    pub(super) fn store(&self, loaded: Result<LoadResult<V>, Error>) -> Outcome<V> {
        let store = |loaded| match loaded {
            LoadResult::<V>::Value(new) => {
                let (key, copy) = (self.flight.key.clone(), new.clone());
                Some(self.end(|load| load.found(key, copy)).with(new.value))
            }
            LoadResult::Absence(span) => {
                self.end(|load| load.absent(span));
                None
            }
        };
        let outcome = loaded.and_then(|loaded| catch("Hash, Eq or Clone", || store(loaded)));
        self.cause.end(outcome.as_ref().err());
        outcome.inspect_err(|error| self.fail(error))
    }

    pub(super) fn publish(&self, outcome: Outcome<V>) {
        if outcome.is_err() && self.flight.runner.is_caller() && self.flight.is_joined() {
            self.engine.vacancy.announce(&self.flight);
        }
        // Only the guard sets the outcome, and it does so once.
        let _ = self.flight.outcome.set(outcome);
    }

    /// Locks the key's shard, to end the flight there.
    #[inline]
    pub(super) fn end<R>(&self, end: impl FnOnce(LoadEnd<'_, '_, K, V>) -> R) -> R {
        let flight = &self.flight;
        (self.engine).write(flight.hash, |shard| end(LoadEnd::new(shard, flight)))
    }

    /// Like [`end`](Self::end), but a panic is only logged.
    pub(super) fn try_end<R>(&self, end: impl FnOnce(LoadEnd<'_, '_, K, V>) -> R) -> Option<R> {
        (self.engine.log).contain("Hash, Eq or Clone", || self.end(end))
    }

    fn fail(&self, error: &Error) {
        let (engine, flight) = (&self.engine, &self.flight);
        let weigh = || (engine.log).contain("an error's Display", || error.estimated_bytes());
        let bytes = engine.loads.weighs_errors.then(weigh).flatten();
        self.try_end(|load| load.failed(error, bytes.unwrap_or(0)));
        let _entered = self.cause.enter();
        if matches!(
            flight.reason,
            Reason::Refresh | Reason::Background | Reason::Due
        ) {
            engine.log.failed("a refresh", error);
        } else if error.kind() == ErrorKind::Panicked {
            // Its callers may all have gone.
            engine.log.failed("a load", error);
        }
    }

    #[cold]
    #[inline(never)]
    fn lost(&self) {
        // An abandoned flight has left its key already, and has no waiters.
        if self.flight.is_abandoned() {
            return self.cause.end_abandoned();
        }
        if self.flight.runner.is_caller() {
            let text = "the load's caller was dropped, or panicked";
            self.try_end(|load| load.left());
            return self.publish(Err(Error::new(ErrorKind::Load, text)));
        }
        let error = match std::thread::panicking() {
            true => Error::new(ErrorKind::Panicked, "the load was cut short by a panic"),
            false => Error::runtime_ended(),
        };
        self.publish(self.settle(Err(error)));
    }
}

impl<K: Key, V: Value> Drop for LoadGuard<'_, K, V> {
    fn drop(&mut self) {
        if !self.flight.outcome.initialized() {
            self.lost();
        }
    }
}

/// A node for one step that serves all these loads, so that whoever waits for them waits for it.
pub(super) fn common_node<K: Key, V: Value>(guards: &[LoadGuard<'_, K, V>]) -> NodeRef {
    let node: NodeRef = Arc::new(Node::default());
    for guard in guards {
        waits::delegate(Arc::clone(&guard.flight) as _, &node);
    }
    node
}

/// Settles every key before any waiter wakes.
pub(super) fn finish_all<K: Key, V: Value>(
    guards: Vec<LoadGuard<'_, K, V>>,
    result: &mut dyn FnMut() -> Result<Option<V>, Error>,
) {
    let outcomes: Vec<_> = guards.iter().map(|it| it.settle(result())).collect();
    publish_all(guards.into_iter().zip(outcomes));
}

pub(super) fn fail_all<K: Key, V: Value>(guards: Vec<LoadGuard<'_, K, V>>, error: &Error) {
    finish_all(guards, &mut || Err(error.clone()));
}

pub(super) fn cancel_all<K: Key, V: Value>(guards: Vec<LoadGuard<'_, K, V>>, error: &Error) {
    guards.into_iter().for_each(|it| it.cancel(error.clone()));
}

/// Whether nobody has asked for any of these loads.
pub(super) fn are_background<K: Key, V: Value>(guards: &[LoadGuard<'_, K, V>]) -> bool {
    (guards.iter()).all(|guard| guard.flight.reason == Reason::Background)
}

pub(super) fn publish_all<'a, K: Key, V: Value>(
    settled: impl IntoIterator<Item = (LoadGuard<'a, K, V>, Outcome<V>)>,
) {
    for (guard, outcome) in settled {
        guard.publish(outcome);
    }
}
