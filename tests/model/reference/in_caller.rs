//! The loads that run in their caller. They begin and end inside its polls, or with its drop.

use std::collections::{BTreeSet, VecDeque};

use super::loads::{LoadId, LoaderCall, Route};
use super::reads::Standing;
use super::waiters::Reader;
use super::{NEVER, Reference, Sight};
use crate::ErrorKind;
use crate::model::caller::Fault;
use crate::model::probe::{Call, CallId, Event, Holdings};
use crate::model::script::{CallerId, Ending, Name, ValueId};

/// What happened inside one poll of a caller.
pub(in crate::model) struct Trace {
    pub(in crate::model) events: VecDeque<(Holdings, Event)>,
    /// The values that the cache has taken.
    pub(in crate::model) stored: BTreeSet<ValueId>,
    /// What it held after the poll.
    pub(in crate::model) holdings: Holdings,
}

impl Trace {
    /// What was held at the next event, or else after the poll.
    pub(in crate::model) fn next_holdings(&self) -> &Holdings {
        (self.events.front()).map_or(&self.holdings, |(holdings, _)| holdings)
    }
}

pub(super) enum Progress {
    Done,
    Pending,
    Failed(Fault),
}

fn own_loads(reader: &Reader) -> Vec<LoadId> {
    let own = |standing| match standing {
        Standing::Runs(load) => Some(load),
        _ => None,
    };
    reader
        .parts
        .values()
        .filter_map(|part| own(part.standing))
        .collect()
}

impl Reference {
    fn call_of(&self, loads: &[LoadId]) -> Option<CallId> {
        let is_it = |(_, call): &(_, &LoaderCall)| loads.contains(&call.loads[0]);
        self.calls.iter().find(is_it).map(|(id, _)| *id)
    }

    /// Follows the one call that a round makes for the keys that are this caller's to load.
    pub(super) fn run_own_loads(
        &mut self,
        id: CallerId,
        reader: &mut Reader,
        trace: &mut Trace,
    ) -> Progress {
        let loads = own_loads(reader);
        if loads.is_empty() {
            return Progress::Done;
        }
        let Some(call) = self
            .call_of(&loads)
            .or_else(|| self.begin_own_call(reader, trace))
        else {
            return Progress::Pending;
        };
        let ending = match trace.events.pop_front() {
            None => return Progress::Pending,
            Some((_, Event::Ended(ended, Some(ending)))) if ended == call => ending,
            Some((_, event)) => panic!("caller {id} was to wait for call {call}, not {event:?}"),
        };
        if let Ending::Panic = ending {
            self.lose_own_loads(reader, Sight::PanickedWithWaiters);
            return Progress::Failed(Fault(ErrorKind::Panicked, None));
        }
        let progress = self.end_own_call(reader, call, ending, &trace.stored);
        // The next round must not find what these values have evicted.
        self.observe_departures(trace.next_holdings());
        progress
    }

    /// It must begin at once, unless it may have to wait for the listener or for a place.
    fn begin_own_call(&mut self, reader: &Reader, trace: &mut Trace) -> Option<CallId> {
        let blocks = matches!(reader.route, Route::Thread(_));
        let Some((holdings, event)) = trace.events.pop_front() else {
            // The expired values that its reads have dropped may have put the listener behind.
            self.observe_departures(&trace.holdings);
            let may_wait = self.congested || self.setup.loading.limit.is_some();
            assert!(may_wait && !blocks, "a caller's load has not begun");
            self.see(Sight::CallerHeldForListener, self.congested);
            self.see(Sight::CallerQueuedForPlace, !self.has_free_place());
            return None;
        };
        let (id, keys, call) = match (event, reader.wants_map) {
            (Event::Began(id, call @ Call::InCaller(key)), false) => (id, vec![key], call),
            (Event::Began(id, Call::AllInCaller(keys)), true) => {
                (id, keys.clone(), Call::AllInCaller(keys))
            }
            (event, _) => panic!("a caller's load was to begin, not {event:?}"),
        };
        self.observe(&holdings);
        let must_wait = self.congested || !self.has_free_place();
        assert!(blocks || !must_wait, "{call:?} has not waited its turn");
        self.see(Sight::BlockingLoadOverLimit, !self.has_free_place());
        let mut loads = own_loads(reader);
        loads.sort_by_key(|load| keys.iter().position(|key| *key == self.loads[*load].key));
        let own_keys: Vec<_> = loads.iter().map(|load| self.loads[*load].key).collect();
        assert_eq!(keys, own_keys, "a caller's load has the wrong keys");
        self.open_call(id, call, loads, NEVER);
        Some(id)
    }

    /// The caller gets what its call gave, whatever becomes of the copy that the cache takes.
    fn end_own_call(
        &mut self,
        reader: &mut Reader,
        id: CallId,
        ending: Ending,
        stored: &BTreeSet<ValueId>,
    ) -> Progress {
        let call = self.calls.remove(&id).expect("it was found there");
        let times_out = super::after(call.began, self.setup.loading.timeout);
        self.see(Sight::CallerOutlastedTimeout, self.now > times_out);
        let (loads, served_stale) = (call.loads.clone(), self.counts.stats.stale_served);
        let mut failure = None;
        for (load, outcome) in loads
            .into_iter()
            .zip(self.end_call(id, call, Some(ending), stored))
        {
            let outcome = outcome.or_else(|fault| self.stand_in(load).map(Some).ok_or(fault));
            failure = failure.or(outcome.err());
            let part = reader.parts.get_mut(&self.loads[load].key);
            part.expect("it asked for the key").standing = Standing::Known(outcome);
        }
        failure.map_or(Progress::Done, |fault| {
            self.doubt_stale_since(served_stale);
            Progress::Failed(fault)
        })
    }

    /// The value that answers in place of the error of a load that ran in a caller. A refresh gives
    /// the value that is held by then, so it neither undoes a write nor puts off expiry.
    pub(super) fn stand_in(&mut self, load: LoadId) -> Option<ValueId> {
        let (key, is_reload) = (self.loads[load].key, self.loads[load].is_reload());
        let held = self.live(key).filter(|_| is_reload).map(|value| value.id);
        self.see(Sight::OldValueAfterFailedRefresh, held.is_some());
        self.see(
            Sight::OldValueGoneAfterFailedRefresh,
            is_reload && held.is_none(),
        );
        held.or_else(|| self.serve_stale(key, Sight::StaleAfterCallersError))
    }

    pub(super) fn serve_stale(&mut self, key: Name, sight: Sight) -> Option<ValueId> {
        let stale = self.stale(key)?;
        self.see(sight, true);
        self.counts.stats.stale_served += 1;
        Some(stale.id)
    }

    /// A request that fails may not have got as far as counting the stale values of its other keys.
    pub(super) fn doubt_stale_since(&mut self, served: u64) {
        self.counts.stale_in_doubt += self.counts.stats.stale_served - served;
        self.counts.stats.stale_served = served;
    }

    /// A dropped caller takes its call with it, and nothing else happens.
    pub(super) fn drop_reader(&mut self, reader: &Reader, events: &[(Holdings, Event)]) {
        match (self.call_of(&own_loads(reader)), events) {
            (None, []) => {}
            (Some(call), [(_, Event::Ended(ended, None))]) if call == *ended => {}
            (call, _) => {
                panic!("a caller with call {call:?} was dropped, and then came {events:?}")
            }
        }
        self.see(Sight::ReaderDropped, true);
        let is_queued = events.is_empty() && !own_loads(reader).is_empty();
        self.see(Sight::DroppedWhileQueued, is_queued);
        self.lose_own_loads(reader, Sight::DroppedWithWaiters);
    }

    fn lose_own_loads(&mut self, reader: &Reader, with_waiters: Sight) {
        let loads = own_loads(reader);
        if let Some(call) = self.call_of(&loads).and_then(|id| self.calls.remove(&id)) {
            self.count_call(&call, false);
        }
        for load in loads {
            self.see(with_waiters, self.loads[load].joined);
            self.vacate(load);
        }
    }
}
