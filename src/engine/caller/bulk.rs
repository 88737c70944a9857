//! Many keys, loaded in their caller.
//!
//! It goes in rounds. Each takes what keys it can, loads those, and only then waits for the loads that
//! it has joined. It owns no flight while it waits, so two such callers cannot wait for each other.
//! The keys that those loads leave unanswered make the next round.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::future::Either;
use futures_util::stream::FuturesUnordered;

use super::failure::unshared;
use super::request::{Request, Step};
use super::run::{Run, call_alone, edge_to};
use crate::bounds::{Key, Value};
use crate::callback::waits::NodeRef;
use crate::engine::bulk::distinct;
use crate::engine::guard::{LoadGuard, common_node, fail_all, finish_all};
use crate::engine::load::store_extras;
use crate::engine::tier_lookup::TierLookup;
use crate::engine::vacancy::give_way;
use crate::engine::{Engine, Read, tier_store};
use crate::store::{Flight, Runner, Source};

const SOURCE: Source = Source::new(Runner::Caller, true);

type Joined<'a, K, V> = (Request<'a, K, V>, Arc<Flight<K, V>>);

pub(crate) struct CallerBulkLoad<'a, K: Key, V: Value, L> {
    engine: &'a Arc<Engine<K, V>>,
    load: L,
    found: HashMap<K, V>,
    /// These three are the keys of the present round, by their [`Step`].
    own: Vec<LoadGuard<'a, K, V>>,
    alone: Vec<Arc<Flight<K, V>>>,
    joined: Vec<Joined<'a, K, V>>,
}

impl<'a, K: Key, V: Value, L, F, E> CallerBulkLoad<'a, K, V, L>
where
    L: FnMut(Vec<K>) -> F,
    F: Future<Output = Result<HashMap<K, V>, E>>,
{
    pub(crate) async fn get_all(
        engine: &'a Arc<Engine<K, V>>,
        keys: Vec<K>,
        load: L,
    ) -> Result<HashMap<K, V>, E> {
        let keys = distinct(keys);
        let mut bulk = Self {
            engine,
            load,
            found: HashMap::with_capacity(keys.len()),
            own: Vec::new(),
            alone: Vec::new(),
            joined: Vec::new(),
        };
        // It gives way before it takes any key, so that all of them go to the waiters together.
        let vacated = |key| engine.vacancy.fill(engine.hash(key));
        if let Some(flight) = keys.iter().find_map(vacated) {
            give_way(&flight, SOURCE.runner).await;
        }
        for key in keys {
            let (hash, mut request) = (engine.hash(&key), Request::new(engine, SOURCE));
            let step = match Read::new(engine, hash, &key).get_or_due() {
                Some((value, false)) => Step::Answered(Some(value)),
                due => request.begin(hash, &key, due.map(|(value, _)| value)),
            };
            bulk.sort(key, request, step);
        }
        while !(bulk.own.is_empty() && bulk.alone.is_empty() && bulk.joined.is_empty()) {
            Box::pin(bulk.load_own()).await?;
            Box::pin(bulk.wait_for_joined()).await;
        }
        Ok(bulk.found)
    }

    fn sort(&mut self, key: K, mut request: Request<'a, K, V>, step: Step<'a, K, V>) {
        match step {
            Step::Answered(answer) => self.found.extend(answer.map(|value| (key, value))),
            Step::Joined(flight) => self.joined.push((request, flight)),
            Step::Own(guard) => self.own.push(guard),
            Step::Alone(flight) => self.alone.push(flight),
            Step::Again(flight) | Step::Behind(flight) => {
                let step = request.miss(flight.hash, &key);
                self.sort(key, request, step);
            }
        }
    }

    async fn wait_for_joined(&mut self) {
        let waits = FuturesUnordered::new();
        for (mut request, flight) in self.joined.drain(..) {
            waits.push(async move { (flight.key.clone(), request.wait(flight).await, request) });
        }
        for (key, step, request) in waits.collect::<Vec<_>>().await {
            self.sort(key, request, step);
        }
    }

    /// Loads the keys of this round that no other load serves.
    async fn load_own(&mut self) -> Result<(), E> {
        let (engine, own) = (self.engine, mem::take(&mut self.own));
        let node = common_node(&own);
        let _edge = edge_to(&node);
        if engine.tier().is_none() {
            return self.call(node, own).await;
        }
        let mut flights: Vec<_> = own.iter().map(|it| Arc::clone(&it.flight)).collect();
        let mut lookup = TierLookup::new(engine, own, true);
        loop {
            let missing = engine.spawner.lend_timers(Box::pin(lookup.next())).await;
            flights.retain(|flight| !self.take_from_tier(flight));
            let Some(missing) = missing else {
                return self.call(node, Vec::new()).await;
            };
            self.call(Arc::clone(&node), missing).await?;
            flights.retain(|flight| !flight.outcome.initialized());
        }
    }

    /// Takes the answer of a flight if the tier has settled it, and tells whether it has.
    fn take_from_tier(&mut self, flight: &Arc<Flight<K, V>>) -> bool {
        match flight.outcome.get() {
            Some(Ok(found)) => {
                (self.found).extend(found.clone().map(|it| (flight.key.clone(), it.value)))
            }
            Some(Err(_)) => self.alone.push(Arc::clone(flight)),
            None => return false,
        }
        true
    }

    /// Makes one call for these keys and for those that run alone, if there are any.
    async fn call(&mut self, node: NodeRef, guards: Vec<LoadGuard<'a, K, V>>) -> Result<(), E> {
        let engine = self.engine;
        let mut flights: Vec<_> = guards.iter().map(|it| Arc::clone(&it.flight)).collect();
        flights.append(&mut self.alone);
        if flights.is_empty() {
            return Ok(());
        }
        let keys = flights.iter().map(|flight| flight.key.clone()).collect();
        let began = engine.store.shared.epochs.begin();
        let mut run = (!guards.is_empty()).then(|| Run::new(engine, node, SOURCE.runner, &guards));
        let load = &mut self.load;
        let load = Box::pin(async move { load(keys).await });
        let call = match &mut run {
            Some(run) => Either::Left(run.call(engine, flights.len(), load)),
            None => Either::Right(call_alone(engine, flights.len(), load)),
        };
        let mut extras = match call.await {
            Ok(found) => found,
            Err(own) => {
                drop(run);
                return self.fail(guards, &flights).ok_or(own);
            }
        };
        drop(run);
        let mut asked = Vec::with_capacity(flights.len());
        for flight in &flights {
            let pair = extras.remove_entry(&flight.key);
            asked.push(pair.as_ref().map(|(_, value)| value.clone()));
            self.found.extend(pair);
        }
        // What a call gives for no flight of its own is not stored, and that goes for extra keys too.
        if !guards.is_empty() {
            store_extras(engine, extras, began);
        }
        let mut asked = asked.into_iter();
        match engine.tier() {
            Some(_) => {
                (engine.spawner)
                    .lend_timers(Box::pin(tier_store::store_all(guards, asked)))
                    .await
            }
            None => finish_all(guards, &mut || Ok(asked.next().flatten())),
        }
        Ok(())
    }

    /// Ends a call that has failed. Gives `None` unless each of its keys has a value to stand in.
    fn fail(
        &mut self,
        guards: Vec<LoadGuard<'a, K, V>>,
        flights: &[Arc<Flight<K, V>>],
    ) -> Option<()> {
        let (request, error) = (Request::new(self.engine, SOURCE), unshared());
        fail_all(guards, &error);
        flights
            .iter()
            .all(|it| request.has_stand_in(it))
            .then_some(())?;
        for flight in flights {
            (self.found).insert(flight.key.clone(), request.stand_in(flight, &error)?);
        }
        Some(())
    }
}
