//! What the manual says that a cache does, as a plain array of keys.
//!
//! The reference predicts every answer. Where the manual leaves the cache a choice, it checks that
//! the choice was allowed, and then follows it:
//!
//! - **When expired entries go, and what is evicted.** It is shown what the cache holds after each
//!   event, and expects the listener to report whatever has gone.
//! - **When a queued load starts, and in which batch.** It is told of each call as it begins.
//! - **How far a bulk read got with its other keys, when one failed it.** It is shown which loads have
//!   been given up on.
//! - **Jitter.** Time never stops where a deadline may or may not have passed.

mod clock;
mod entries;
mod in_caller;
mod loads;
mod maintenance;
mod outcomes;
mod queue;
mod reads;
mod sights;
mod waiters;
mod writes;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::task::Poll;
use std::time::Duration;

use entries::{Negative, Report, Stored};
pub(super) use in_caller::Trace;
use loads::{Load, LoadId, LoaderCall, Route};
use maintenance::Pressure;
pub(super) use sights::{Sight, Sights};
use waiters::Reader;
use writes::LockUser;

use super::caller::{Answer, Fault, Reply};
use super::probe::{Call, CallId, Event, Holdings};
use super::script::{CallerId, KEYS, Name, Output, Request, ValueId};
use super::setup::Setup;
use crate::Stats;
use crate::engine::audit::Census;

/// Since the start of the run.
type Time = Duration;
const NEVER: Time = Duration::MAX;

fn after(time: Time, span: Option<Duration>) -> Time {
    time.saturating_add(span.unwrap_or(NEVER))
}

#[derive(Default)]
struct Slot {
    value: Option<Stored>,
    negative: Option<Negative>,
    /// The load that callers join, and whose result will be stored.
    load: Option<LoadId>,
    /// The changes that hold or await the key lock, in order of arrival.
    lock_users: VecDeque<LockUser>,
    /// What the listener has yet to hear, in order.
    reports: VecDeque<Report>,
    /// The count of [`Reference::writes`] after the latest to this key.
    last_write: u64,
}

enum Waiting {
    Read(Reader),
    Change(Name),
    /// An async write that has not begun, since the listener's queue was congested.
    Held {
        request: Request,
        /// Its `compute` function, if it has one, may return.
        decided: bool,
    },
    /// Any of these is right.
    Answered(Vec<Answer>),
}

#[derive(Default)]
struct Counts {
    stats: Stats,
    /// Stale values that may or may not have been counted as served.
    stale_in_doubt: u64,
}

pub(super) struct Reference {
    setup: Setup,
    now: Time,
    slots: [Slot; KEYS],
    loads: Vec<Load>,
    calls: BTreeMap<CallId, LoaderCall>,
    callers: BTreeMap<CallerId, Waiting>,
    writes: u64,
    /// Each deadline with jitter is later than the first time of a pair, and no later than the second.
    jittered: Vec<(Time, Time)>,
    /// For each abandoned refresh that stays in its batch until the tasks run, when that was opened.
    leaving_batch: Vec<Time>,
    /// Async writes wait until the listener has run.
    congested: bool,
    pressure: Pressure,
    /// What the latest audit found.
    census: Option<Census>,
    counts: Counts,
    sights: Sights,
}

impl Reference {
    pub(super) fn new(setup: Setup) -> Self {
        Self {
            setup,
            now: Time::ZERO,
            slots: Default::default(),
            loads: Vec::new(),
            calls: BTreeMap::new(),
            callers: BTreeMap::new(),
            writes: 0,
            jittered: Vec::new(),
            leaving_batch: Vec::new(),
            congested: false,
            pressure: Pressure::default(),
            census: None,
            counts: Counts::default(),
            sights: Sights::new(),
        }
    }

    pub(super) fn into_sights(self) -> Sights {
        self.sights
    }

    fn see(&mut self, sight: Sight, seen: bool) {
        if seen {
            self.sights.insert(sight);
        }
    }

    /// Whether overdue maintenance could otherwise run midway through a call, where it is not seen.
    pub(super) fn needs_rest_before(&self, request: &Request) -> bool {
        match request {
            Request::SetMaximum(_) => true,
            // If it were held back, a key might be locked by the time that it began.
            Request::InsertAll(_) => self.setup.life.ahead.is_some() || self.congested,
            _ => false,
        }
    }

    /// The other requests are left to the runs that have no reference.
    pub(super) fn can_follow(&self, request: &Request) -> bool {
        match request {
            // It would carry on in a task of its own.
            Request::InsertAll(pairs) => {
                let is_free = |(key, _): &(Name, _)| self.slots[*key].lock_users.is_empty();
                !self.setup.writer && pairs.iter().all(is_free)
            }
            // Two reloads of one value could then be queued, and the loader cannot tell them apart.
            Request::InvalidateIfAmong(_) => {
                !(self.loads.iter()).any(|load| load.is_queued_reload() && !load.is_abandonable())
            }
            // It takes each key over by itself, and may or may not have when another key fails it.
            Request::RefreshAll(keys) => {
                let loads = keys.iter().filter_map(|key| self.slots[*key].load);
                let mut routes = loads.map(|load| self.loads[load].route);
                keys.len() == 1 || !routes.any(Route::is_in_caller)
            }
            // Jitter is drawn again, perhaps around the present.
            Request::SetAfterWrite(_) => !self.setup.life.jitter,
            // A value keeps its draw, which might put its refresh on either side of the present.
            Request::SetRefresh(age) => !(self.jittered_refreshes(*age))
                .any(|(earliest, latest)| earliest < self.now && self.now < latest),
            _ => true,
        }
    }

    pub(super) fn ask(&mut self, id: CallerId, request: &Request) {
        let waiting = match self.congested && request.is_async_write() {
            true => Waiting::Held {
                request: request.clone(),
                decided: false,
            },
            false => self.begin(id, request),
        };
        self.callers.insert(id, waiting);
    }

    fn begin(&mut self, id: CallerId, request: &Request) -> Waiting {
        let unshared = |optional| Output {
            optional,
            shares: None,
        };
        match *request {
            Request::Get(key) | Request::GetEntry(key) => self.get(id, key, self.usual_route()),
            Request::GetWith(key) => self.get(id, key, Route::Own),
            Request::GetAll(ref keys) => self.get_all(id, keys, self.new_bulk_route()),
            Request::GetOrLoad(key, output) => self.get(id, key, Route::Caller(output)),
            Request::GetAllOrLoad(ref keys) => {
                self.get_all(id, keys, Route::Caller(unshared(true)))
            }
            Request::GetOrLoadBlocking { key, optional, .. } => {
                self.get(id, key, Route::Thread(unshared(optional)))
            }
            Request::GetEquivalent(key) => answered(Reply::Value(self.get_equivalent(key))),
            Request::GetIfPresent(key) => answered(Reply::Value(self.get_if_present(key))),
            Request::Peek(key) => answered(self.peek(key)),
            Request::Iterate => answered(self.iterate()),
            Request::Refresh(key) => self.refresh(id, &[key], self.usual_route()),
            Request::RefreshAll(ref keys) => self.refresh(id, keys, self.new_bulk_route()),
            Request::Change(key, change) => self.change(id, key, change),
            Request::InsertAll(ref pairs) => self.insert_at_once(pairs),
            Request::InsertLocally(key, item) => self.insert_at_once(&[(key, item)]),
            Request::Invalidate { key, .. } => answered(Reply::Flag(self.invalidate([key]) > 0)),
            Request::InvalidateKeys(ref keys) => {
                answered(Reply::Count(self.invalidate(keys.clone())))
            }
            Request::InvalidateAll { .. } => answered(Reply::Flag(self.invalidate(0..KEYS) > 0)),
            Request::InvalidateIfAmong(ref keys) => {
                answered(Reply::Count(self.invalidate_if_among(keys)))
            }
            Request::InvalidateKeysIfAmong(ref keys) => {
                answered(Reply::Count(self.invalidate_keys_if_among(keys)))
            }
            Request::SetMaximum(maximum) => answered(Reply::Flag(self.set_maximum(maximum))),
            Request::SetAfterWrite(time) => answered(Reply::Flag(self.set_after_write(time))),
            Request::SetAfterAccess(time) => answered(Reply::Flag(self.set_after_access(time))),
            Request::SetRefresh(age) => answered(Reply::Flag(self.set_refresh(age))),
        }
    }

    /// Polls a caller, who must get what the real one got.
    pub(super) fn check_poll(&mut self, id: CallerId, real: &Poll<Answer>, trace: &mut Trace) {
        let mut waiting = self.callers.remove(&id).unwrap();
        if let Waiting::Held {
            ref request,
            decided,
        } = waiting
            && !self.congested
        {
            self.see(Sight::WriteHeldForListener, true);
            waiting = self.begin(id, request);
            if decided {
                self.decide(id);
            }
        }
        let waiting = match waiting {
            Waiting::Read(reader) => self.poll_reader(id, reader, trace),
            Waiting::Change(key) => self.poll_change(id, key),
            answered => answered,
        };
        let events = &trace.events;
        assert!(events.is_empty(), "nothing calls for {events:?}");
        match (waiting, real) {
            (Waiting::Answered(allowed), _) => assert!(
                matches!(real, Poll::Ready(real) if allowed.iter().any(|a| self.agree(a, real))),
                "caller {id} got {real:?}, not one of {allowed:?}"
            ),
            (_, Poll::Ready(real)) => panic!("caller {id} got {real:?}, and should be waiting"),
            (waiting, Poll::Pending) => drop(self.callers.insert(id, waiting)),
        }
    }

    fn agree(&self, expected: &Answer, real: &Answer) -> bool {
        let mut expected = expected.clone();
        if let (
            Ok(Reply::Peeked { expires_in, .. }),
            &Ok(Reply::Peeked {
                expires_in: sooner, ..
            }),
        ) = (&mut expected, real)
            && self.setup.life.jitter
            && sooner <= *expires_in
        {
            *expires_in = sooner.or(*expires_in);
        }
        expected == *real
    }

    pub(super) fn cancel(&mut self, id: CallerId, events: Vec<(Holdings, Event)>) {
        match self.callers.remove(&id) {
            Some(Waiting::Change(key)) => self.cancel_change(id, key),
            Some(Waiting::Read(reader)) => self.drop_reader(&reader, &events),
            _ => {}
        }
    }

    /// Follows a call of the loader or the writer. `stored` has the values that the cache took.
    pub(super) fn follow(&mut self, event: Event, stored: &BTreeSet<ValueId>) {
        match event {
            Event::Began(id, Call::Write(key, value)) => self.begin_write(id, key, value),
            Event::Began(id, call) => self.begin_call(id, call),
            Event::Declined(asked) => self.decline(&asked),
            Event::Ended(id, ending) => match self.calls.remove(&id) {
                Some(call) => _ = self.end_call(id, call, ending, stored),
                None => self.end_write(id, &ending.expect("a write was dropped")),
            },
        }
    }
}

fn answered(reply: Reply) -> Waiting {
    Waiting::Answered(vec![Ok(reply)])
}

fn failed(fault: Fault) -> Waiting {
    Waiting::Answered(vec![Err(fault)])
}
