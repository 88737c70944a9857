//! The last step that a shared [tier](crate::tier) adds to a load: its result is committed under the
//! key's lease, and only then stored in memory.

use async_trait::async_trait;

use super::Engine;
use super::guard::{LoadGuard, LoadResult, publish_all};
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::stats::StatsEvent;
use crate::store::{Lifetime, NewValue, Outcome, Reason};
use crate::tier::{Content, Lease, Verdict, windowed};
use crate::time::{Span, Time};

/// Like [`LoadGuard::settle`], after committing the result under the guard's lease.
pub(super) async fn store<K: Key, V: Value>(
    guard: &mut LoadGuard<'_, K, V>,
    result: Result<Option<V>, Error>,
) -> Outcome<V> {
    let loaded = result.and_then(|found| guard.prepare(found));
    let (lease, mut loaded) = match (guard.lease.take(), loaded) {
        (Some(lease), Ok(loaded)) => (lease, loaded),
        (_, loaded) => return guard.store(loaded),
    };
    let (engine, flight) = (&guard.engine, &guard.flight);
    let life = match &mut loaded {
        LoadResult::Value(new) => fix_lifetime(engine, new),
        LoadResult::Absence(_) => engine.store.timing().absent_for,
    };
    let explicit = flight.reason == Reason::Refresh;
    // A write to memory alone supersedes a load without revoking its lease.
    let superseded = !guard.end(|load| load.is_current());
    let content = match &loaded {
        // Its caller must still not see the old record again.
        _ if superseded && explicit => Content::Nothing,
        _ if superseded => return guard.store(Ok(loaded)),
        LoadResult::Value(new) => Content::Value(&new.value, life.into()),
        LoadResult::Absence(_) => Content::Absence(life.into()),
    };
    match lease.commit(content).await {
        Ok(Verdict::Stored) => {}
        Ok(Verdict::Lost) => _ = guard.try_end(|mut load| load.cancel()),
        // If the lease was revoked meanwhile, the tier will yet say so, or drop everything.
        Err(_) => {
            engine.stats.record(StatsEvent::TierError);
            if let Some(tier) = engine.tier().filter(|_| explicit) {
                tier.invalidate_later(Some(&flight.key));
            }
        }
    }
    guard.store(Ok(loaded))
}

/// Commits the results of a bulk load together, and settles every key before any waiter wakes.
pub(super) async fn store_all<K: Key, V: Value>(
    guards: Vec<LoadGuard<'_, K, V>>,
    found: std::vec::IntoIter<Option<V>>,
) {
    let mut stores = Vec::with_capacity(guards.len());
    let deadline = (guards.first()).map_or(Time::NEVER, deadline);
    for (mut guard, found) in guards.into_iter().zip(found) {
        stores.push(async move {
            if guard.lease.is_some() && guard.engine.now() >= deadline {
                go_without_lease(&mut guard);
            }
            let outcome = store(&mut guard, Ok(found)).await;
            (guard, outcome)
        });
    }
    publish_all(windowed(stores).await);
}

/// When a step that begins now stops putting keys to the tier.
pub(super) fn deadline<K: Key, V: Value>(guard: &LoadGuard<'_, K, V>) -> Time {
    guard.engine.now() + guard.engine.loads.timeout_of(guard.flight.runner)
}

/// Carries on with a load although the tier has failed it.
pub(super) fn go_without_lease<K: Key, V: Value>(guard: &mut LoadGuard<'_, K, V>) {
    guard.engine.stats.record(StatsEvent::TierError);
    guard.lease = (guard.flight.reason == Reason::Refresh).then(|| Box::new(NoLease) as _);
}

/// Stands in for the lease that an explicit refresh could not get, so that it ends like one whose
/// commit failed.
struct NoLease;

#[async_trait]
impl<V: Value> Lease<V> for NoLease {
    async fn commit(self: Box<Self>, _: Content<'_, V>) -> Result<Verdict, Error> {
        Err(Error::new(ErrorKind::NotShared, "the load had no lease"))
    }
}

/// Draws a value's jitter now, so that its life can be told to the tier. Returns that life.
pub(super) fn fix_lifetime<K: Key, V: Value>(engine: &Engine<K, V>, new: &mut NewValue<V>) -> Span {
    let now = engine.now();
    let life = engine.store.timing().end_of(new.lifetime, now).since(now);
    let age = Span::ZERO;
    new.lifetime = Lifetime::FromTier { age, life };
    life
}

pub(super) fn not_shared<K, V>(engine: &Engine<K, V>, cause: &Error) -> Error {
    engine.stats.record(StatsEvent::TierError);
    let text = format!("the change was made on this instance, but not shared: {cause}");
    Error::new(ErrorKind::NotShared, text)
}

pub(super) fn refused<K, V>(engine: &Engine<K, V>, cause: &Error) -> Error {
    engine.stats.record(StatsEvent::TierError);
    let text = format!("nothing was changed, since that could not be done atomically: {cause}");
    Error::new(ErrorKind::TierUnavailable, text)
}
