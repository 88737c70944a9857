//! Which calls the loader may get, and which it must have got.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use super::loads::{Load, LoadId, LoaderCall, Route, Stage};
use super::{Reference, Sight, Time, after};
use crate::model::data::Hashing;
use crate::model::probe::{Call, CallId, Reason};
use crate::model::script::{CallerId, Name};

impl Reference {
    /// The loads that are for a task to begin.
    fn queued(&self) -> impl Iterator<Item = (LoadId, &Load)> {
        (self.loads.iter().enumerate())
            .filter(|(_, load)| load.stage == Stage::Queued && !load.route.is_in_caller())
    }

    pub(super) fn has_free_place(&self) -> bool {
        (self.setup.loading.limit).is_none_or(|limit| self.calls.len() < limit)
    }

    fn find_queued(&self, key: Name, reason: Reason) -> (LoadId, Route) {
        (self.queued())
            .find(|(_, load)| (load.key, load.reason()) == (key, reason))
            .map(|(id, load)| (id, load.route))
            .unwrap_or_else(|| panic!("nothing calls for a load of key {key} as {reason:?}"))
    }

    /// Finds the loads that belong together in a bulk call.
    fn find_bulk(&mut self, asked: &[(Name, Reason)]) -> Vec<LoadId> {
        let find = |&(key, reason): &(Name, Reason)| self.find_queued(key, reason).0;
        let ids: Vec<_> = asked.iter().map(find).collect();
        let loads = || ids.iter().map(|id| &self.loads[*id]);
        let first = loads().next().expect("a bulk call has no keys");
        let is_kin =
            |load: &Load| (load.route, load.is_reload()) == (first.route, first.is_reload());
        let is_alone = |load: &Load| loads().filter(|other| other.key == load.key).count() == 1;
        assert!(
            loads().all(|load| is_kin(load) && is_alone(load)),
            "{asked:?} do not belong in one call"
        );
        match (first.route, self.setup.loading.batch) {
            (Route::Bulk(_), _) => assert_eq!(
                self.queued().filter(|(_, load)| is_kin(load)).count(),
                ids.len(),
                "{asked:?} are not all of a request's keys"
            ),
            (Route::Batch, Some((size, wait))) => {
                let is_due = |load: &Load| {
                    ids.len() + load.batch_lost >= size || self.now >= load.batch_opened + wait
                };
                let is_early = !loads().any(is_due);
                assert!(ids.len() <= size, "the batch {asked:?} is too large");
                assert!(
                    !is_early || loads().any(|load| load.displaced),
                    "the batch {asked:?} went early"
                );
                self.see(Sight::BatchOfSeveral, ids.len() > 1);
                self.see(Sight::BatchSentForRepeatedKey, is_early);
                let hashing = Hashing::new(self.setup.collide);
                let hashes: BTreeSet<_> = asked
                    .iter()
                    .map(|(key, _)| hashing.hash_one(*key as u8))
                    .collect();
                self.see(Sight::CollidingKeysInOneBatch, hashes.len() < ids.len());
            }
            _ => panic!("{asked:?} should not be loaded in bulk"),
        }
        ids
    }

    pub(super) fn begin_call(&mut self, id: CallId, call: Call) {
        assert!(self.has_free_place(), "{call:?} is over the limit");
        let single = |key, reason, route| {
            let found = self.find_queued(key, reason);
            assert_eq!(found.1, route, "{call:?} is the wrong kind of call");
            vec![found.0]
        };
        let loads = match call {
            Call::Load(key, reason) => single(key, reason, Route::Alone),
            Call::Own(key, reason) => single(key, reason, Route::Own),
            Call::LoadAll(ref asked) => self.find_bulk(asked),
            _ => panic!("{call:?} was made by a task"),
        };
        self.open_call(id, call, loads, after(self.now, self.setup.loading.timeout));
    }

    pub(super) fn open_call(
        &mut self,
        id: CallId,
        call: Call,
        loads: Vec<LoadId>,
        times_out: Time,
    ) {
        for load in &loads {
            self.loads[*load].stage = Stage::Called;
        }
        self.counts.stats.loads_running += 1;
        let call = LoaderCall {
            loads,
            call,
            began: self.now,
            times_out,
            writes: self.writes,
        };
        self.calls.insert(id, call);
    }

    /// A loader with no bulk method gets one call for each key instead. Until then a
    /// refresh has not begun.
    pub(super) fn decline(&mut self, asked: &[(Name, Reason)]) {
        self.see(Sight::BulkDeclined, asked.len() > 1);
        for load in self.find_bulk(asked) {
            self.loads[load].route = Route::Alone;
        }
    }

    /// Once the tasks have run, a load waits only for a place or for its batch. A caller that has
    /// been `woken` may have been given a place, which it keeps for as long as it starves.
    pub(super) fn check_queue_at_rest(&mut self, woken: &[CallerId]) {
        self.leaving_batch.clear();
        for (id, call) in &self.calls {
            assert!(self.now < call.times_out, "call {id} has not timed out");
        }
        if !self.has_free_place() {
            let any_queued = self.queued().next().is_some();
            return self.see(Sight::QueuedForPlace, any_queued);
        }
        let is_unbegun = |load: &&Load| load.stage == Stage::Queued && load.route.is_in_caller();
        let unbegun = self.loads.iter().filter(is_unbegun).map(|load| load.caller);
        let (starving, asleep): (BTreeSet<_>, _) = unbegun.partition(|id| woken.contains(id));
        let places = self.calls.len() + starving.len();
        if self
            .setup
            .loading
            .limit
            .is_some_and(|limit| places >= limit)
        {
            return self.see(Sight::PlaceKeptByStarvingCaller, true);
        }
        assert!(
            asleep.is_empty(),
            "callers {asleep:?} sleep beside a free place"
        );
        for (_, load) in self.queued() {
            let is_kin = |(_, other): &(_, &Load)| other.is_reload() == load.is_reload();
            let is_gathering = |(size, wait)| {
                self.queued().filter(is_kin).count() < size && self.now < load.started + wait
            };
            assert!(
                load.route == Route::Batch && self.setup.loading.batch.is_some_and(is_gathering),
                "{load:?} has not begun"
            );
        }
    }
}
