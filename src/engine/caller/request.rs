//! The steps from a miss to the point where a caller has an answer, or must run its own load.

use std::sync::Arc;

use equivalent::Equivalent;

use crate::bounds::{Key, Value};
use crate::callback::waits::Scope;
use crate::engine::guard::LoadGuard;
use crate::engine::{Engine, Waiter};
use crate::error::Error;
use crate::store::{Flight, Found, Miss, Reason, Runner, Source};

/// A request for one key.
pub(super) struct Request<'a, K, V> {
    pub(super) engine: &'a Arc<Engine<K, V>>,
    pub(super) runner: Runner,
    waiter: Waiter,
}

/// What a request is to do next.
pub(super) enum Step<'a, K: Key, V: Value> {
    Answered(Option<V>),
    /// Wait for another's flight.
    Joined(Arc<Flight<K, V>>),
    /// Let the waiters of this flight, which its caller has left, take the key first.
    Behind(Arc<Flight<K, V>>),
    /// Miss again, since this flight has ended with no answer for it.
    Again(Arc<Flight<K, V>>),
    /// Run its load, for itself and for whoever joins.
    Own(LoadGuard<'a, K, V>),
    /// Run its load for itself alone, since it can neither own nor wait for this flight.
    Alone(Arc<Flight<K, V>>),
}

impl<'a, K: Key, V: Value> Request<'a, K, V> {
    #[inline]
    pub(super) fn new(engine: &'a Arc<Engine<K, V>>, source: Source) -> Self {
        Self {
            engine,
            runner: source.runner,
            waiter: Waiter::new(Some(source)),
        }
    }

    /// The first step after a miss, or after a hit on a value that is `due` for a refresh.
    #[inline]
    pub(super) fn begin<Q>(&mut self, hash: u64, key: &Q, due: Option<V>) -> Step<'a, K, V>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let (engine, Some(source), Some(_)) = (self.engine, self.waiter.demand.source, &due) else {
            let vacated = self
                .engine
                .vacancy
                .fill(hash)
                .filter(|it| key.equivalent(&it.key));
            return vacated.map_or_else(|| self.miss(hash, key), Step::Behind);
        };
        let start = || engine.write(hash, |shard| shard.refresh_if_due(key, source));
        let started = (!engine.work.is_closed()).then(start).flatten();
        let guard =
            started.and_then(|(flight, old)| LoadGuard::for_caller(engine, flight, Some(old)).ok());
        guard.map_or(Step::Answered(due), Step::Own)
    }

    #[inline]
    pub(super) fn miss<Q>(&mut self, hash: u64, key: &Q) -> Step<'a, K, V>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        if let Some(flight) = self.blocked_flight(hash, key) {
            self.waiter.count_miss(self.engine);
            return Step::Alone(flight);
        }
        match self.waiter.miss(self.engine, hash, key) {
            // It takes no remembered error, so this is a value or an absence.
            Miss::Answered(outcome) => Step::Answered(outcome.ok().flatten().map(|it| it.value)),
            Miss::Joined(flight) => Step::Joined(flight),
            Miss::Started(flight, _) => {
                LoadGuard::for_caller(self.engine, flight, None).map_or_else(Step::Alone, Step::Own)
            }
        }
    }

    /// The key's flight, if it waits for this very thread. A blocking load does not wait for an async
    /// one, so it would not otherwise learn of that cycle.
    #[inline]
    fn blocked_flight<Q>(&self, hash: u64, key: &Q) -> Option<Arc<Flight<K, V>>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let scope = (self.runner == Runner::Thread).then(Scope::current)??;
        let flight = self.engine.store.read(hash, |shard| shard.flight(key))?;
        scope
            .is_awaited_by(Arc::clone(&flight) as _)
            .then_some(flight)
    }

    pub(super) async fn wait(&mut self, flight: Arc<Flight<K, V>>) -> Step<'a, K, V> {
        let waiter = &mut self.waiter;
        match waiter.join(self.engine, &flight).await {
            Ok(Ok(Some(found))) => return Step::Answered(Some(found.value)),
            Ok(Ok(None)) if waiter.demand.takes_absence() => return Step::Answered(None),
            Ok(Ok(None)) => waiter.meet_absence(),
            Ok(Err(_)) => waiter.demand.met_failure |= !flight.runner.is_caller(),
            Err(_cycle) => return Step::Alone(flight),
        }
        Step::Again(flight)
    }

    /// The value to give in place of a failed load's error, if any. A refresh does not lengthen the
    /// old value's life or undo its invalidation, so that value is looked for again.
    pub(super) fn stand_in(&self, flight: &Flight<K, V>, error: &Error) -> Option<V> {
        let held = self.held(flight);
        Some(
            held.or_else(|| self.engine.stale_after(flight, error))?
                .value,
        )
    }

    /// Answers with such a value, or else with the caller's `own` error.
    pub(super) fn recover<E>(
        &self,
        flight: &Flight<K, V>,
        error: &Error,
        own: E,
    ) -> Result<Option<V>, E> {
        self.stand_in(flight, error).map(Some).ok_or(own)
    }

    /// Whether there is such a value. It counts and logs nothing.
    pub(super) fn has_stand_in(&self, flight: &Flight<K, V>) -> bool {
        self.held(flight).is_some() || self.engine.peek_stale(flight).is_some()
    }

    fn held(&self, flight: &Flight<K, V>) -> Option<Found<V>> {
        let now = (flight.reason == Reason::Due).then(|| self.engine.now())?;
        (self.engine.store).read(flight.hash, |shard| shard.peek(&flight.key, now))
    }
}
