//! A caller's side of a miss: it joins a flight, waits for it, and misses again if that flight ran
//! in another caller who has left without a value.

use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};

use equivalent::Equivalent;
use futures_util::future::{Either, select};

use super::Engine;
use super::call::timed_out;
use super::change::Change;
use super::read::Read;
use crate::bounds::{Key, Value};
use crate::callback::waits::{Edge, Scope};
use crate::error::Error;
use crate::stats::StatsEvent;
use crate::store::{Counted, Demand, Flight, Miss, Outcome, Runner, Source};
use crate::time::{Span, Time};

/// One request for one key, which may take several misses to answer.
#[derive(Clone, Copy)]
pub(crate) struct Waiter {
    pub(super) demand: Demand,
    /// The request is counted in the statistics once, at its first miss.
    is_counted: bool,
    takes_stale: bool,
    /// When it first waited with a limit. The limits are on all its waits together.
    since: Option<Time>,
}

impl Waiter {
    #[inline]
    pub(crate) fn new(source: Option<Source>) -> Self {
        Self {
            demand: Demand::new(source),
            is_counted: false,
            takes_stale: true,
            since: None,
        }
    }

    /// Takes a missed key as far as it can go without waiting.
    #[inline]
    pub(super) fn miss<K: Key, V: Value, Q>(
        &mut self,
        engine: &Arc<Engine<K, V>>,
        hash: u64,
        key: &Q,
    ) -> Miss<K, V>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        // Most keys that miss have no entry at all, and those are spared a reading of the clock.
        let mut missed = {
            let cx = &mut Change::at(engine, Time::EARLIEST).cx;
            (engine.store).write(cx, hash, |shard| shard.miss_vacant(key, self.demand))
        };
        let (miss, mut events) = loop {
            match missed {
                Some(missed) => break missed,
                None => missed = self.miss_or_hit(engine, hash, key),
            }
        };
        if std::mem::replace(&mut self.is_counted, true) {
            engine.vacancy.fill(hash);
            let is_stale = matches!(&miss, Miss::Answered(Ok(Some(found))) if found.stale);
            events = if is_stale {
                &[StatsEvent::StaleServed]
            } else {
                &[]
            };
        }
        events.iter().for_each(|event| engine.stats.record(*event));
        engine.loads.promote(&miss);
        miss
    }

    /// `None` if a value has come since the miss, and gone again.
    #[inline(never)]
    fn miss_or_hit<K: Key, V: Value, Q>(
        &self,
        engine: &Arc<Engine<K, V>>,
        hash: u64,
        key: &Q,
    ) -> Option<Counted<Miss<K, V>>>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let missed = engine.write(hash, |shard| shard.miss(key, self.demand));
        missed.or_else(|| {
            let found = Read::new(engine, hash, key).exact()?.found;
            Some((Miss::Answered(Ok(Some(found))), &[StatsEvent::Hit]))
        })
    }

    /// Counts a miss that goes no further than this.
    pub(super) fn count_miss<K, V>(&mut self, engine: &Engine<K, V>) {
        if !std::mem::replace(&mut self.is_counted, true) {
            engine.stats.record(StatsEvent::Miss);
        }
    }

    /// The load that it joined found nothing, which is no answer for it. Its own load is a new wait.
    pub(super) fn meet_absence(&mut self) {
        (self.demand.met_absence, self.since) = (true, None);
    }

    /// Waits for the outcome of a miss. If the flight's own caller has left it without one, this
    /// gives the flight back, and the waiter must miss again.
    pub(super) async fn wait<K: Key, V: Value>(
        &mut self,
        engine: &Engine<K, V>,
        miss: Miss<K, V>,
    ) -> Result<Outcome<V>, Arc<Flight<K, V>>> {
        let flight = match miss {
            Miss::Answered(outcome) => return Ok(outcome),
            Miss::Started(flight, _) | Miss::Joined(flight) => flight,
        };
        let error = match self.join(engine, &flight).await {
            Ok(Ok(found)) => return Ok(Ok(found)),
            Ok(Err(_)) if flight.runner.is_caller() => return Err(flight),
            Ok(Err(error)) | Err(error) => error,
        };
        let stale = self
            .takes_stale
            .then(|| engine.stale_after(&flight, &error));
        Ok(stale.flatten().map(Some).ok_or(error))
    }

    /// Waits for a flight's outcome, or takes a stale value if that is slow. It fails if the wait
    /// itself does: by closing a cycle, or by lasting longer than `load_timeout`.
    pub(super) async fn join<K: Key, V: Value>(
        &mut self,
        engine: &Engine<K, V>,
        flight: &Arc<Flight<K, V>>,
    ) -> Result<Outcome<V>, Error> {
        // Tokio's timers and its yielding may both need the thread that a blocking load holds.
        if self.demand.runner() == Some(Runner::Thread) {
            let wait = |scope: Scope| scope.wait_for(Arc::clone(flight) as _);
            let _edge = Scope::current().map(wait).transpose()?;
            return Ok(flight.outcome.wait().await.clone());
        }
        let _edge = edge_to(flight).await?;
        let mut ended = pin!(flight.outcome.wait());
        // A task ends by itself in time, but a load in another caller need not even be polled.
        let is_bounded = flight.runner.is_caller() && self.demand.takes_errors();
        let timeout = engine.loads.timeout.filter(|_| is_bounded);
        let is_first = |slow: &Span| self.takes_stale && *slow < timeout.unwrap_or(Span::FOREVER);
        if let Some(slow) = engine.stale_if_slow.filter(is_first) {
            match self.within(engine, slow, ended.as_mut()).await {
                Ok(Some(outcome)) => return Ok(outcome.clone()),
                Ok(None) => {
                    if let Some(stale) = engine.stale(flight) {
                        return Ok(Ok(Some(stale)));
                    }
                }
                // With no timer, it waits for the load.
                Err(_) => {}
            }
        }
        let Some(timeout) = timeout else {
            return Ok(ended.await.clone());
        };
        let outcome = self.within(engine, timeout, ended).await?;
        outcome.cloned().ok_or_else(|| {
            flight.mark_overdue();
            timed_out("in another caller took", timeout)
        })
    }

    /// Gives `None` if this waiter has waited for `limit` before the future ends.
    async fn within<K: Key, V: Value, F: Future>(
        &mut self,
        engine: &Engine<K, V>,
        limit: Span,
        future: Pin<&mut F>,
    ) -> Result<Option<F::Output>, Error> {
        let since = *self.since.get_or_insert_with(|| engine.now());
        let sleep = engine.store.shared.timer.sleep_until(since + limit);
        match engine.spawner.lend_timers(select(future, sleep)).await {
            Either::Left((output, _)) => Ok(Some(output)),
            Either::Right((slept, _)) => slept.map(|()| None),
        }
    }

    /// Waits for a refresh that a caller has asked for. Its future may be kept for long, so it holds
    /// the engine only while it may have to take a key over.
    pub(super) async fn refreshed<K: Key, V: Value>(
        engine: Weak<Engine<K, V>>,
        mut miss: Miss<K, V>,
    ) -> Outcome<V> {
        let mut waiter = Self {
            takes_stale: false,
            ..Self::new(Some(Source::LOADER))
        };
        loop {
            let flight = match miss {
                Miss::Answered(outcome) => return outcome,
                Miss::Started(flight, _) | Miss::Joined(flight) => flight,
            };
            let Some(engine) = flight
                .runner
                .is_caller()
                .then(|| engine.upgrade())
                .flatten()
            else {
                let _edge = edge_to(&flight).await?;
                return flight.outcome.wait().await.clone();
            };
            miss = match waiter.wait(&engine, Miss::Joined(flight)).await {
                Ok(outcome) => return outcome,
                Err(left) => engine.begin_refresh(&left.key, |it| engine.loads.start(&engine, it)),
            };
        }
    }
}

/// If the caller is a callback, records that it waits for a flight. That fails if the flight is
/// itself waiting for the callback.
async fn edge_to<K: Key, V: Value>(flight: &Arc<Flight<K, V>>) -> Result<Option<Edge>, Error> {
    match Scope::current() {
        Some(scope) => scope.wait_for_load(Arc::clone(flight) as _).await.map(Some),
        None => Ok(None),
    }
}
