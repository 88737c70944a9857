//! Reading one key: from memory, or else from its load.

use std::borrow::Borrow;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{BoxFuture, Either, select};
use tokio::runtime::Handle;

use super::Engine;
use super::claim::{Claim, Purpose};
use super::job::OwnLoad;
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::error::Error;
use crate::panics::catch;
use crate::stats::StatsEvent;
use crate::store::{Begun, Dated, Demand, Flight, Outcome, Quick};
use crate::waits::{self, Scope};

pub(crate) enum Answer<K, V> {
    Ready(Outcome<V>),
    Pending(Arc<Flight<K, V>>),
}

/// Where a caller stands after missing.
pub(super) enum Standing<K: Key, V: Value> {
    Answered(Outcome<V>),
    Joined(Arc<Flight<K, V>>),
    Claimed(Claim<K, V>),
}

impl<K: Key, V: Value> Engine<K, V> {
    /// Returns a key's live value, as an access. It counts a hit, but leaves a miss to the caller.
    #[inline]
    pub(crate) fn hit<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.attend();
        match self.store.read_quickly(hash, key) {
            Quick::Hit(value) => {
                self.store.stats.record(StatsEvent::Hit);
                Some(value)
            }
            Quick::Missing => None,
            Quick::Unsure => self.hit_exactly(hash, key).map(|found| found.value),
        }
    }

    /// Like [`hit`](Self::hit), for any value and with its dates.
    #[inline(never)]
    pub(crate) fn hit_exactly<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<Dated<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let found = self.read(hash, key)?;
        self.store.stats.record(StatsEvent::Hit);
        Some(found)
    }

    fn read<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<Dated<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let now = self.store.timer.now();
        let read = self.store.read(hash, key, now)?;
        let mut found = read.found;
        if let Some((key, mark)) = &read.watched
            && let Some(expires) = self.revise_after_read(hash, (key, &found.value), *mark, now)
        {
            found.dates.expires = expires;
        }
        if read.needs_attention {
            // With nowhere to run a reload, it is left to a later read.
            let may_reload = !self.work.is_closed() && self.spawner.runtime().is_ok();
            if let Some(reload) = self.edit(|edit| edit.attend(hash, key, may_reload)) {
                self.reload_in_background(reload);
            }
        }
        Some(found)
    }

    pub(super) fn demand(&self) -> Demand {
        if self.loader.is_some() || self.tier.is_some() {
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

    /// Waits for a load, and falls back on a stale value if it fails or is slow.
    ///
    /// The wait is boxed so that the future of a hit, which never gets here, stays small.
    #[inline(never)]
    pub(crate) fn wait(&self, answer: Answer<K, V>) -> BoxFuture<'_, Outcome<V>> {
        match answer {
            Answer::Ready(outcome) => Box::pin(std::future::ready(outcome)),
            Answer::Pending(flight) if self.serves_stale => {
                Box::pin(async move { self.wait_or_serve_stale(&flight).await })
            }
            Answer::Pending(flight) => Box::pin(async move { outcome_of(&flight).await }),
        }
    }

    async fn wait_or_serve_stale(&self, flight: &Arc<Flight<K, V>>) -> Outcome<V> {
        let timer = &self.store.timer;
        let stale = || {
            let stale = self.store.stale(flight.hash, &flight.key, timer.now());
            stale.inspect(|_| self.store.stats.record(StatsEvent::StaleServed))
        };
        let impatient_at = self
            .patience
            .map_or(Time::NEVER, |patience| timer.now() + patience);
        let mut sleep = timer.sleep_until(impatient_at);
        // The caller may be on another executor, which has no timers.
        let impatience = poll_fn(|cx| {
            let foreign = |_: &&Handle| Handle::try_current().is_err();
            let _entered = self.spawner.0.as_ref().filter(foreign).map(Handle::enter);
            sleep.as_mut().poll(cx)
        });
        let outcome = match select(pin!(outcome_of(flight)), impatience).await {
            Either::Left((outcome, _)) => outcome,
            Either::Right((slept, outcome)) => match slept.ok().and_then(|()| stale()) {
                Some(stale) => return Ok(Some(stale)),
                None => outcome.await,
            },
        };
        outcome.or_else(|error| {
            let stale = stale().ok_or_else(|| error.clone())?;
            self.store
                .log
                .failed("a load that a stale value stands in for", &error);
            Ok(Some(stale))
        })
    }
}

/// Waits for a flight, unless that would be for ever.
pub(super) async fn outcome_of<K: Key, V: Value>(
    flight: &Arc<Flight<K, V>>,
) -> Result<Option<Dated<V>>, Error> {
    let _edge = match Scope::current() {
        Some(scope) => Some(scope.wait_for(Arc::clone(flight) as _)?),
        None => None,
    };
    flight.outcome.wait().await.clone()
}
