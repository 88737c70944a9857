//! Reading or refreshing many keys at once, with the loader.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::guard::TaskGuard;
use super::{Engine, Read, Waiter};
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::store::Miss;

/// The values that a call has found, and the loads that it still waits for.
pub(crate) struct BulkRead<K: Key, V: Value> {
    found: HashMap<K, V>,
    misses: Vec<(K, Waiter, Miss<K, V>)>,
    /// The flights that it has begun, and has yet to hand to the loader.
    guards: Vec<TaskGuard<K, V>>,
    /// An error that was remembered for one of its keys.
    failure: Result<(), Error>,
}

impl<K: Key, V: Value> BulkRead<K, V> {
    pub(crate) async fn get_all(
        engine: &Arc<Engine<K, V>>,
        keys: Vec<K>,
    ) -> Result<HashMap<K, V>, Error> {
        engine.start();
        let keys = distinct(keys);
        let mut read = Self {
            found: HashMap::with_capacity(keys.len()),
            misses: Vec::new(),
            guards: Vec::new(),
            failure: Ok(()),
        };
        for key in keys {
            let hash = engine.hash(&key);
            match Read::new(engine, hash, &key).get() {
                Some(value) => _ = read.found.insert(key, value),
                None => read.miss(engine, hash, key, Waiter::new(engine.source())),
            }
        }
        // There is another round only for keys that other callers were loading, and have left.
        loop {
            // Others may have joined the new flights, so they are served even if this call is to fail.
            (engine.loads).start_all(engine, std::mem::take(&mut read.guards));
            read.failure.clone()?;
            if read.misses.is_empty() {
                return Ok(read.found);
            }
            for (key, hash, waiter) in read.wait(engine).await? {
                read.miss(engine, hash, key, waiter);
            }
        }
    }

    fn miss(&mut self, engine: &Arc<Engine<K, V>>, hash: u64, key: K, mut waiter: Waiter) {
        let miss = waiter.miss(engine, hash, &key);
        match engine.start_task(miss, |guard| self.guards.push(guard)) {
            Miss::Answered(Ok(answer)) => self.found.extend(answer.map(|it| (key, it.value))),
            Miss::Answered(Err(remembered)) => self.failure = Err(remembered),
            loading => self.misses.push((key, waiter, loading)),
        }
    }

    /// Adds the values of the loads, or fails with the first error to arrive. Returns the keys that
    /// must be missed again.
    async fn wait(&mut self, engine: &Engine<K, V>) -> Result<Vec<(K, u64, Waiter)>, Error> {
        let (mut waits, mut again) = (FuturesUnordered::new(), Vec::new());
        let mut in_callers = Vec::new();
        for (key, mut waiter, miss) in self.misses.drain(..) {
            if let Miss::Joined(flight) = &miss {
                in_callers.extend(flight.runner.is_caller().then(|| Arc::clone(flight)));
            }
            waits.push(async move { (key, waiter.wait(engine, miss).await, waiter) });
        }
        while let Some((key, waited, waiter)) = waits.next().await {
            // It has waited as long for every load in another caller, so it gives up on them all.
            if matches!(&waited, Ok(Err(error)) if error.kind() == ErrorKind::TimedOut)
                && in_callers.iter().any(|flight| flight.key == key)
            {
                in_callers.iter().for_each(|flight| flight.mark_overdue());
            }
            match waited {
                Ok(outcome) => self.found.extend(outcome?.map(|found| (key, found.value))),
                Err(left) => again.push((key, left.hash, waiter)),
            }
        }
        Ok(again)
    }

    pub(crate) fn refresh_all(
        engine: &Arc<Engine<K, V>>,
        keys: Vec<K>,
    ) -> impl Future<Output = Result<HashMap<K, V>, Error>> + use<K, V> {
        engine.start();
        let waits = engine.loads.loader().map(|_| {
            let (mut guards, waits) = (Vec::new(), FuturesUnordered::new());
            for key in distinct(keys) {
                let miss = engine.begin_refresh(&key, |guard| guards.push(guard));
                let outcome = Waiter::refreshed(Arc::downgrade(engine), miss);
                waits.push(async { (key, outcome.await) });
            }
            let (reloads, loads) = guards.into_iter().partition(|guard| guard.old.is_some());
            engine.loads.start_all(engine, reloads);
            engine.loads.start_all(engine, loads);
            waits
        });
        async move {
            let (mut waits, mut found) = (waits?, HashMap::new());
            while let Some((key, outcome)) = waits.next().await {
                found.extend(outcome?.map(|found| (key, found.value)));
            }
            Ok(found)
        }
    }
}

/// Keeps the first of each key, in order.
pub(super) fn distinct<K: Key>(mut keys: Vec<K>) -> Vec<K> {
    let mut seen = HashSet::with_capacity(keys.len());
    let first: Vec<bool> = keys.iter().map(|key| seen.insert(key)).collect();
    let mut first = first.into_iter();
    keys.retain(|_| first.next() == Some(true));
    keys
}
