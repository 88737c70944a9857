//! Reading or refreshing many keys at once.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::{Engine, outcome_of};
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::store::{Miss, Outcome};

/// The values that a call has found, and the loads that it still waits for.
pub(crate) struct BulkRead<K, V> {
    found: HashMap<K, V>,
    misses: Vec<(K, Miss<K, V>)>,
}

impl<K: Key, V: Value> BulkRead<K, V> {
    pub(crate) async fn get_all(
        engine: &Arc<Engine<K, V>>,
        keys: Vec<K>,
    ) -> Result<HashMap<K, V>, Error> {
        engine.start();
        let keys = distinct(keys);
        let mut found = HashMap::with_capacity(keys.len());
        let (mut guards, mut misses, mut failure) = (Vec::new(), Vec::new(), Ok(()));
        for key in keys {
            let hash = engine.hash(&key);
            if let Some(value) = engine.get(hash, &key) {
                found.insert(key, value);
                continue;
            }
            match engine.miss(hash, &key, engine.demand(), |guard| guards.push(guard)) {
                Miss::Answered(Ok(answer)) => found.extend(answer.map(|it| (key, it.value))),
                Miss::Answered(Err(remembered)) => failure = Err(remembered),
                loading => misses.push((key, loading)),
            }
        }
        // Others may have joined the new flights, so they are served even if this call is to fail.
        engine.loads.start_all(engine, guards);
        failure?;
        let read = Self { found, misses };
        read.gather(|it| engine.wait(it)).await
    }

    pub(crate) fn refresh_all(
        engine: &Arc<Engine<K, V>>,
        keys: Vec<K>,
    ) -> impl Future<Output = Result<HashMap<K, V>, Error>> + use<K, V> {
        engine.start();
        let read = engine.loads.loader().map(|_| {
            let mut guards = Vec::new();
            let begin = |key: K| {
                let miss = engine.begin_refresh(&key, |guard| guards.push(guard));
                (key, miss)
            };
            let misses = distinct(keys).into_iter().map(begin).collect();
            let (reloads, loads) = guards.into_iter().partition(|guard| guard.old.is_some());
            engine.loads.start_all(engine, reloads);
            engine.loads.start_all(engine, loads);
            let found = HashMap::new();
            Self { found, misses }
        });
        async move { read?.gather(outcome_of).await }
    }

    /// Adds the values of the loads, or fails with the first error to arrive.
    async fn gather<F: Future<Output = Outcome<V>>>(
        mut self,
        wait: impl Fn(Miss<K, V>) -> F,
    ) -> Result<HashMap<K, V>, Error> {
        let mut waits = FuturesUnordered::new();
        for (key, miss) in self.misses {
            let outcome = wait(miss);
            waits.push(async { (key, outcome.await) });
        }
        while let Some((key, outcome)) = waits.next().await {
            self.found.extend(outcome?.map(|found| (key, found.value)));
        }
        Ok(self.found)
    }
}

/// Keeps the first of each key, in order.
fn distinct<K: Key>(mut keys: Vec<K>) -> Vec<K> {
    let mut seen = HashSet::with_capacity(keys.len());
    let first: Vec<bool> = keys.iter().map(|key| seen.insert(key)).collect();
    let mut first = first.into_iter();
    keys.retain(|_| first.next() == Some(true));
    keys
}
