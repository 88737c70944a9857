//! What a caller does after missing one key: joins its load, or starts one.

use std::borrow::Borrow;
use std::sync::Arc;

use super::Engine;
use super::call::OwnLoad;
use super::claim::{Claim, Purpose};
use super::wait::Answer;
use crate::bounds::{Key, Value};
use crate::panics::catch;
use crate::stats::StatsEvent;
use crate::store::{Begun, Demand, Flight, Outcome};
use crate::waits;

/// Where a caller stands after missing.
pub(super) enum Standing<K: Key, V: Value> {
    Answered(Outcome<V>),
    Joined(Arc<Flight<K, V>>),
    Claimed(Claim<K, V>),
}

impl<K: Key, V: Value> Engine<K, V> {
    pub(super) fn demand(&self) -> Demand {
        if self.loader.is_some() || self.is_shared() {
            Demand::Load
        } else {
            Demand::Join
        }
    }

    /// Takes a missed key as far as it can go without waiting, and counts the request. A second
    /// attempt by the same caller is not counted again.
    pub(super) fn enter<Q>(self: &Arc<Self>, hash: u64, key: &Q, demand: Demand) -> Standing<K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        use StatsEvent::{AbsentHit, BackedOff, Coalesced, Hit, Miss, StaleServed};
        let (standing, events): (_, &[StatsEvent]) = loop {
            break match self.edit(|edit| edit.begin_load(hash, key, demand)) {
                Begun::Live => match self.read(hash, key) {
                    Some(found) => (Standing::Answered(Ok(Some(found))), &[Hit]),
                    None => continue,
                },
                Begun::Absent => (Standing::Answered(Ok(None)), &[AbsentHit]),
                Begun::BackedOff(Ok(stale)) => (
                    Standing::Answered(Ok(Some(stale))),
                    &[Miss, BackedOff, StaleServed],
                ),
                Begun::BackedOff(Err(error)) => {
                    (Standing::Answered(Err(error)), &[Miss, BackedOff])
                }
                Begun::Joined(flight) => (Standing::Joined(flight), &[Miss, Coalesced]),
                Begun::Reserved(reservation) => (
                    Standing::Claimed(Claim::new(self, reservation, Purpose::Miss)),
                    &[Miss],
                ),
                Begun::Idle => (Standing::Answered(Ok(None)), &[Miss]),
            };
        };
        if demand != Demand::OwnAtLast {
            events
                .iter()
                .for_each(|event| self.store.stats.record(*event));
        }
        standing
    }

    /// Answers a miss with the loader.
    #[inline(never)]
    pub(crate) fn load<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Answer<K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.proceed(self.enter(hash, key, self.demand()), |claim| {
            self.dispatch(claim)
        })
    }

    /// Answers a miss with the caller's own load, which is made only if it is needed.
    #[inline(never)]
    pub(crate) fn load_own<Q>(
        self: &Arc<Self>,
        hash: u64,
        key: &Q,
        demand: Demand,
        make: &mut dyn FnMut() -> Option<OwnLoad<V>>,
    ) -> Answer<K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.proceed(self.enter(hash, key, demand), |claim| {
            // A panic here ends the load in its task like any other, and is counted there.
            let own = catch("the loader", make)
                .unwrap_or_else(|error| Some(Box::pin(async { Err(error.into()) })));
            self.dispatch_own(claim, own);
        })
    }

    pub(super) fn proceed(
        &self,
        standing: Standing<K, V>,
        start: impl FnOnce(Claim<K, V>),
    ) -> Answer<K, V> {
        match standing {
            Standing::Answered(outcome) => Answer::Ready(outcome),
            Standing::Joined(flight) => Answer::Pending(self.hurried(flight)),
            Standing::Claimed(claim) => {
                let flight = Arc::clone(&claim.flight);
                claim.start(start);
                Answer::Pending(flight)
            }
        }
    }

    /// A background refresh that a caller joins must no longer queue behind other callers.
    pub(super) fn hurried(&self, flight: Arc<Flight<K, V>>) -> Arc<Flight<K, V>> {
        if self.limiter.is_some() {
            waits::hurry(Arc::clone(&flight) as _);
        }
        flight
    }
}
