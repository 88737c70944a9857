//! The duty to end a flight.

use std::sync::Arc;

use super::spans::Cause;
use super::{Engaged, Engine};
use crate::bounds::{Key, Value};
use crate::clock::Span;
use crate::error::{Error, ErrorKind};
use crate::panics::catch;
use crate::store::{Dated, Flight, Outcome, Reservation, Terms};
use crate::tier::Lease;

/// Owns a reserved key until its load ends. However it is lost, as when its task's runtime ends,
/// the key is freed and the waiters are told.
pub(super) struct Claim<K: Key, V: Value> {
    /// Before the engine, so that its span has closed when a shutdown returns.
    pub(super) cause: Cause,
    pub(super) engine: Engaged<K, V>,
    pub(super) flight: Arc<Flight<K, V>>,
    /// The value to reload, if the key has one.
    pub(super) old: Option<V>,
    pub(super) purpose: Purpose,
    /// The right to store the result in the shared tier.
    pub(super) lease: Option<Box<dyn Lease<V>>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Miss,
    /// A caller asked for it, but may never await it.
    Refresh,
    /// The cache began it by itself.
    Background,
}

impl<K: Key, V: Value> Claim<K, V> {
    pub(super) fn new(
        engine: &Arc<Engine<K, V>>,
        reservation: Reservation<K, V>,
        purpose: Purpose,
    ) -> Self {
        let Reservation { flight, old } = reservation;
        let mut claim = Self {
            cause: Cause::default(),
            engine: Engaged::new(engine),
            flight,
            old,
            purpose,
            lease: None,
        };
        // The subscriber may panic, so the claim is made first.
        claim.cause = match purpose {
            Purpose::Background => Cause::background(engine.store.log.name()),
            _ => Cause::caller(),
        };
        claim
    }

    /// Hands the claim to `start`, unless the cache has been shut down.
    pub(super) fn start(mut self, start: impl FnOnce(Self)) {
        match self.engine.work.admit() {
            Ok(()) => start(self),
            Err(refusal) => {
                // A refusal is no failure to warn of.
                self.purpose = Purpose::Miss;
                self.finish(Err(refusal));
            }
        }
    }

    pub(super) fn finish(self, result: Result<Option<V>, Error>) {
        let outcome = self.settle(result);
        self.publish(outcome);
    }

    /// Brings the key's state in line with a load's result. Waiters sleep on until it is published.
    pub(super) fn settle(&self, result: Result<Option<V>, Error>) -> Outcome<V> {
        self.settle_with(result, |found| self.store(found))
    }

    pub(super) fn settle_with<T>(
        &self,
        result: Result<T, Error>,
        store: impl FnOnce(T) -> Outcome<V>,
    ) -> Outcome<V> {
        let stored = result.and_then(|found| catch("Hash, Eq or Clone", || store(found))?);
        self.cause.end(stored.as_ref().err());
        stored.inspect_err(|error| self.fail(error))
    }

    pub(super) fn publish(&self, outcome: Outcome<V>) {
        // Only the claim sets the outcome, and it does so once.
        let _ = self.flight.outcome.set(outcome);
    }

    fn store(&self, found: Option<V>) -> Outcome<V> {
        let (engine, flight) = (&self.engine, &self.flight);
        let Some(value) = found else {
            return self.store_absence(None);
        };
        let terms = engine.terms(flight.hash, &flight.key, &value, None)?;
        self.store_value(value, terms)
    }

    pub(super) fn store_absence(&self, span: Option<Span>) -> Outcome<V> {
        (self.engine).edit(|edit| edit.complete_absent(&self.flight, span));
        Ok(None)
    }

    pub(super) fn store_value(&self, value: V, terms: Terms) -> Outcome<V> {
        let (engine, flight) = (&self.engine, &self.flight);
        let (key, copy) = (flight.key.clone(), value.clone());
        let dates = engine.edit(|edit| edit.complete_load(flight, key, copy, terms));
        Ok(Some(Dated { value, dates }))
    }

    #[cold]
    #[inline(never)]
    fn abandon(&self) {
        let error = match std::thread::panicking() {
            true => Error::new(ErrorKind::Panicked, "the load was cut short by a panic"),
            false => Error::runtime_ended(),
        };
        self.publish(self.settle(Err(error)));
    }

    fn fail(&self, error: &Error) {
        let (engine, log) = (&self.engine, &self.engine.store.log);
        log.contain("Hash, Eq or Clone", || {
            engine.edit(|edit| edit.fail_load(&self.flight, error))
        });
        let _entered = self.cause.enter();
        if self.purpose != Purpose::Miss {
            log.failed("a refresh", error);
        } else if error.kind() == ErrorKind::Panicked {
            // Its callers may all have gone.
            log.failed("a load", error);
        }
    }
}

impl<K: Key, V: Value> Drop for Claim<K, V> {
    fn drop(&mut self) {
        if !self.flight.outcome.initialized() {
            self.abandon();
        }
    }
}

/// Settles every key before any waiter wakes.
pub(super) fn finish_all<K: Key, V: Value>(
    claims: Vec<Claim<K, V>>,
    result: &mut dyn FnMut() -> Result<Option<V>, Error>,
) {
    let outcomes: Vec<_> = claims.iter().map(|claim| claim.settle(result())).collect();
    claims
        .into_iter()
        .zip(outcomes)
        .for_each(|(claim, outcome)| claim.publish(outcome));
}

pub(super) fn fail_all<K: Key, V: Value>(claims: Vec<Claim<K, V>>, error: &Error) {
    finish_all(claims, &mut || Err(error.clone()));
}
