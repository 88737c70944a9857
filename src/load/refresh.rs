//! Starting reloads. What they return is never a stale value: a refresh reports its own outcome.

use std::collections::HashMap;
use std::sync::Arc;

use super::Engine;
use super::claim::{Claim, Purpose};
use super::get_all::{distinct, gather};
use super::wait::outcome_of;
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::store::{Flight, Reservation};

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) fn reload_in_background(self: &Arc<Self>, reload: Reservation<K, V>) {
        Claim::new(self, reload, Purpose::Background).start(|claim| self.dispatch(claim));
    }

    pub(crate) fn refresh(
        self: &Arc<Self>,
        key: &K,
    ) -> impl Future<Output = Result<Option<V>, Error>> + use<K, V> {
        self.attend();
        let flight = self
            .loader()
            .map(|_| self.begin_refresh(key, |claim| self.dispatch(claim)));
        async move { Ok(outcome_of(&flight?).await?.map(|found| found.value)) }
    }

    pub(crate) fn refresh_all(
        self: &Arc<Self>,
        keys: Vec<K>,
    ) -> impl Future<Output = Result<HashMap<K, V>, Error>> + use<K, V> {
        self.attend();
        let flights = self.loader().map(|_| {
            let mut claims = Vec::new();
            let begin = |key: K| self.begin_refresh(&key, |claim| claims.push(claim));
            let flights = distinct(keys).into_iter().map(begin).collect();
            let (reloads, loads) = claims.into_iter().partition(|claim| claim.old.is_some());
            let began = self.store.begin_epoch();
            self.dispatch_many(reloads, began);
            self.dispatch_many(loads, began);
            flights
        });
        async move {
            gather(HashMap::new(), flights?, |flight| async move {
                outcome_of(&flight).await
            })
            .await
        }
    }

    fn begin_refresh(
        self: &Arc<Self>,
        key: &K,
        start: impl FnOnce(Claim<K, V>),
    ) -> Arc<Flight<K, V>> {
        let hash = (self.store.hash)(key);
        match self.edit(|edit| edit.begin_refresh(hash, key)) {
            Ok(reservation) => {
                let flight = Arc::clone(&reservation.flight);
                Claim::new(self, reservation, Purpose::Refresh).start(start);
                flight
            }
            Err(running) => self.hurried(running),
        }
    }
}
