//! Reading many keys at once.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::Engine;
use super::wait::Answer;
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::store::{Flight, Outcome};

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) async fn get_all(self: &Arc<Self>, keys: Vec<K>) -> Result<HashMap<K, V>, Error> {
        self.attend();
        let keys = distinct(keys);
        let mut found = HashMap::with_capacity(keys.len());
        let (mut claims, mut flights, mut failure) = (Vec::new(), Vec::new(), Ok(()));
        for key in keys {
            let hash = (self.store.hash)(&key);
            if let Some(value) = self.hit(hash, &key) {
                found.insert(key, value);
                continue;
            }
            match self.proceed(self.enter(hash, &key, self.demand()), |claim| {
                claims.push(claim)
            }) {
                Answer::Ready(Ok(answer)) => found.extend(answer.map(|answer| (key, answer.value))),
                Answer::Ready(Err(remembered)) => failure = Err(remembered),
                Answer::Pending(flight) => flights.push(flight),
            }
        }
        // Others may have joined the claims, so they are served even if this call is to fail.
        if !claims.is_empty() {
            self.dispatch_many(claims, self.store.begin_epoch());
        }
        failure?;
        gather(found, flights, |flight| self.wait(Answer::Pending(flight))).await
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

/// Adds the values of `flights` to `found`, or fails with the first error to arrive.
pub(super) async fn gather<K: Key, V: Value, F: Future<Output = Outcome<V>>>(
    mut found: HashMap<K, V>,
    flights: Vec<Arc<Flight<K, V>>>,
    wait: impl Fn(Arc<Flight<K, V>>) -> F,
) -> Result<HashMap<K, V>, Error> {
    let mut waits = FuturesUnordered::new();
    for flight in flights {
        let (key, outcome) = (flight.key.clone(), wait(flight));
        waits.push(async { (key, outcome.await) });
    }
    while let Some((key, outcome)) = waits.next().await {
        found.extend(outcome?.map(|answer| (key, answer.value)));
    }
    Ok(found)
}
