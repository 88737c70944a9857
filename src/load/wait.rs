//! Waiting for a load.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{BoxFuture, Either, select};
use tokio::runtime::Handle;

use super::Engine;
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::error::Error;
use crate::stats::StatsEvent;
use crate::store::{Dated, Flight, Outcome};
use crate::waits::Scope;

pub(crate) enum Answer<K, V> {
    Ready(Outcome<V>),
    Pending(Arc<Flight<K, V>>),
}

impl<K: Key, V: Value> Engine<K, V> {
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
