//! The steps from a miss to the point where a caller has an answer, or must run its own load.

use std::sync::Arc;

use equivalent::Equivalent;

use crate::bounds::{Key, Value};
use crate::engine::guard::LoadGuard;
use crate::engine::{Engine, Waiter};
use crate::error::Error;
use crate::store::{Flight, Miss, Reason, Runner, Source};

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
            return self.miss(hash, key);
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
        match self.waiter.miss(self.engine, hash, key) {
            // It takes no remembered error, so this is a value or an absence.
            Miss::Answered(outcome) => Step::Answered(outcome.ok().flatten().map(|it| it.value)),
            Miss::Joined(flight) => Step::Joined(flight),
            Miss::Started(flight, _) => {
                LoadGuard::for_caller(self.engine, flight, None).map_or_else(Step::Alone, Step::Own)
            }
        }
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
        let (engine, now) = (self.engine, self.engine.now());
        let held = || (engine.store).read(flight.hash, |shard| shard.peek(&flight.key, now));
        let held = (flight.reason == Reason::Due).then(held).flatten();
        Some(held.or_else(|| engine.stale_after(flight, error))?.value)
    }
}
