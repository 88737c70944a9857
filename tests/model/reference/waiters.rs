//! The callers who wait for loads, and who take a key over when its load lets them down.
//!
//! A request goes in rounds: it runs the loads that are its own to run, waits for all the others,
//! and then looks again for the keys that are still unanswered.

use std::collections::BTreeMap;

use super::in_caller::{Progress, Trace};
use super::loads::{LoadId, Outcome, Route};
use super::reads::{Letdowns, Standing};
use super::{Reference, Sight, Time, Waiting, after, answered, failed};
use crate::ErrorKind;
use crate::model::caller::{Fault, Reply};
use crate::model::script::{CallerId, Name};

pub(super) struct Reader {
    pub(super) parts: BTreeMap<Name, Part>,
    /// Where its own loads go.
    pub(super) route: Route,
    pub(super) wants_map: bool,
    is_refresh: bool,
    /// When it began to wait. `stale_if_slow` and `load_timeout` limit all its waits together.
    since: Option<Time>,
}

#[derive(Clone, Copy)]
pub(super) struct Part {
    pub(super) standing: Standing,
    letdowns: Letdowns,
    /// The load that it last waited for, even if a stale value has answered since.
    waited_for: Option<LoadId>,
    /// This wait has become slow, and there was no stale value then.
    was_slow: bool,
}

impl Part {
    fn new(standing: Standing) -> Self {
        Self {
            standing,
            letdowns: Letdowns::default(),
            waited_for: None,
            was_slow: false,
        }
    }
}

impl Reference {
    pub(super) fn get(&mut self, id: CallerId, key: Name, route: Route) -> Waiting {
        self.begin_reading(id, &[key], route, false)
    }

    pub(super) fn get_all(&mut self, id: CallerId, keys: &[Name], route: Route) -> Waiting {
        self.begin_reading(id, keys, route, true)
    }

    fn begin_reading(&mut self, id: CallerId, keys: &[Name], route: Route, bulk: bool) -> Waiting {
        let mut parts = BTreeMap::new();
        for &key in keys {
            (parts.entry(key)).or_insert_with(|| Part::new(self.look_up(id, key, route)));
        }
        Waiting::Read(Reader {
            parts,
            route,
            wants_map: bulk,
            is_refresh: false,
            since: None,
        })
    }

    pub(super) fn refresh(&mut self, id: CallerId, keys: &[Name], route: Route) -> Waiting {
        if !self.has_loader() {
            return failed(Fault(ErrorKind::NoLoader, None));
        }
        let part = |&key: &Name| (key, Part::new(self.join_or_start(id, key, route)));
        Waiting::Read(Reader {
            parts: keys.iter().map(part).collect(),
            route: self.usual_route(),
            wants_map: matches!(route, Route::Bulk(_)),
            is_refresh: true,
            since: None,
        })
    }

    fn join_or_start(&mut self, id: CallerId, key: Name, route: Route) -> Standing {
        let running = (self.slots[key].load).filter(|it| self.loads[*it].overdue != Some(true));
        let load = running.unwrap_or_else(|| self.start_load(key, id, route));
        self.loads[load].joined |= running.is_some();
        Standing::Awaits(load)
    }

    /// When a reader's waits become slow, and when it gives up on a load in another caller.
    pub(super) fn limits_of(&self, reader: &Reader) -> [Time; 2] {
        let (slow, timeout) = (self.setup.life.stale_if_slow, self.setup.loading.timeout);
        let spans = [
            slow.filter(|_| !reader.is_refresh),
            timeout.filter(|_| !reader.route.is_in_caller()),
        ];
        spans.map(|span| after(reader.since.unwrap_or(Time::MAX), span))
    }

    pub(super) fn poll_reader(
        &mut self,
        id: CallerId,
        mut reader: Reader,
        trace: &mut Trace,
    ) -> Waiting {
        loop {
            match self.run_own_loads(id, &mut reader, trace) {
                Progress::Done => {}
                Progress::Pending => return Waiting::Read(reader),
                Progress::Failed(fault) => return failed(fault),
            }
            if let Err(faults) = self.wait_for_loads(&mut reader) {
                return Waiting::Answered(faults.into_iter().map(Err).collect());
            }
            let (mut values, mut is_let_down) = (BTreeMap::new(), false);
            for (&key, part) in &reader.parts {
                match part.standing {
                    Standing::Known(Ok(found)) => values.extend(found.map(|value| (key, value))),
                    Standing::LetDown(_) => is_let_down = true,
                    _ => return Waiting::Read(reader),
                }
            }
            match (is_let_down, reader.wants_map) {
                (true, _) => self.begin_next_round(id, &mut reader),
                (false, true) => return answered(Reply::Values(values)),
                (false, false) => return answered(Reply::Value(values.into_values().next())),
            }
        }
    }

    /// Takes each wait as far as it goes. If any fail, the request may fail with any of them.
    fn wait_for_loads(&mut self, reader: &mut Reader) -> Result<(), Vec<Fault>> {
        reader.since.get_or_insert(self.now);
        let served_stale = self.counts.stats.stale_served;
        let (mut faults, mut only_timeouts) = (Vec::new(), true);
        for (key, mut part) in reader.parts.clone() {
            let mut is_late = false;
            if let Standing::Awaits(load) = part.standing {
                is_late = self.gives_up_at(reader, load) <= self.now;
                part.waited_for = Some(load);
                part.standing = match self.loads[load].outcome() {
                    Some(outcome) => self.take_outcome(reader, &mut part, load, outcome),
                    None => self.keep_waiting(reader, &mut part, load),
                };
                reader.parts.insert(key, part);
            }
            if let Standing::Known(Err(fault)) = part.standing {
                faults.push(fault);
                only_timeouts &= is_late;
            }
        }
        if faults.is_empty() {
            return Ok(());
        }
        // A call that fails may not have got as far as its other keys. But if it has timed out, it
        // has given up on them all, or it would take a timeout for each to get past one caller.
        self.doubt_stale_since(served_stale);
        self.see(Sight::GaveUpOnSeveral, only_timeouts && faults.len() > 1);
        for load in reader.parts.values().filter_map(|part| part.waited_for) {
            let is_late = self.gives_up_at(reader, load) <= self.now;
            (self.loads[load].overdue).take_if(|overdue| is_late && !(*overdue && only_timeouts));
        }
        Err(faults)
    }

    /// A task ends in time by itself, but a load in another caller need not even be polled.
    fn gives_up_at(&self, reader: &Reader, load: LoadId) -> Time {
        let load = &self.loads[load];
        match load.route.is_in_caller() && load.outcome().is_none() {
            true => self.limits_of(reader)[1],
            false => Time::MAX,
        }
    }

    fn keep_waiting(&mut self, reader: &Reader, part: &mut Part, load: LoadId) -> Standing {
        let ([slow_at, _], gives_up_at) = (self.limits_of(reader), self.gives_up_at(reader, load));
        let (key, route) = (self.loads[load].key, self.loads[load].route);
        if !part.was_slow && slow_at <= self.now && slow_at < gives_up_at {
            part.was_slow = true;
            if let Some(stale) = self.serve_stale(key, Sight::StaleWhenSlow) {
                self.see(Sight::StaleWhenCallerIsSlow, route.is_in_caller());
                self.see(Sight::StaleForWaitingCaller, reader.route.is_in_caller());
                return Standing::Known(Ok(Some(stale)));
            }
        }
        if self.now < gives_up_at {
            return Standing::Awaits(load);
        }
        self.see(Sight::GaveUpOnCaller, true);
        self.loads[load].overdue = Some(true);
        self.fail_or_serve_stale(reader, key, Fault(ErrorKind::TimedOut, None))
    }

    fn take_outcome(
        &mut self,
        reader: &mut Reader,
        part: &mut Part,
        load: LoadId,
        outcome: Outcome,
    ) -> Standing {
        let (key, theirs, mine) = (self.loads[load].key, self.loads[load].route, reader.route);
        let shares = |route: Route| route.output()?.shares;
        match outcome {
            Ok(None) if !mine.is_optional() => {
                self.see(Sight::OwnLoadAfterNone, mine == Route::Own);
                self.see(Sight::NoneNotSharedWithCaller, mine.is_in_caller());
                (part.letdowns.found_nothing, reader.since) = (true, None);
            }
            Ok(found) => {
                self.see(
                    Sight::NoneOfCallerShared,
                    found.is_none() && theirs.is_in_caller(),
                );
                return Standing::Known(outcome);
            }
            Err(fault) if !theirs.is_in_caller() && !mine.is_in_caller() => {
                return self.fail_or_serve_stale(reader, key, fault);
            }
            Err(_) if !theirs.is_in_caller() => {
                self.see(Sight::TaskFailedCaller, true);
                part.letdowns.task_failed = true;
            }
            // Only an error that the load itself returned names its call.
            Err(fault @ Fault(_, Some(_))) if shares(mine).and(shares(theirs)).is_some() => {
                if shares(mine) == shares(theirs) {
                    self.see(Sight::FailureShared, true);
                    return Standing::Known(self.stand_in(load).map(Some).ok_or(fault));
                }
                self.see(Sight::FailureOfOtherType, true);
            }
            Err(Fault(ErrorKind::Panicked, _)) => self.see(Sight::CallersValueRefused, true),
            Err(_) => {}
        }
        Standing::LetDown(load)
    }

    fn fail_or_serve_stale(&mut self, reader: &Reader, key: Name, fault: Fault) -> Standing {
        let stale = (!reader.is_refresh).then(|| self.serve_stale(key, Sight::StaleAfterError));
        Standing::Known(stale.flatten().map(Some).ok_or(fault))
    }

    fn begin_next_round(&mut self, id: CallerId, reader: &mut Reader) {
        if let Route::Bulk(_) = reader.route {
            reader.route = self.new_bulk_route();
        }
        let takeover = match reader.route {
            _ if reader.is_refresh => Sight::TakenOverByRefresh,
            Route::Alone | Route::Batch => Sight::TakenOverByGet,
            Route::Own => Sight::TakenOverByGetWith,
            Route::Bulk(_) => Sight::TakenOverByGetAll,
            _ if reader.wants_map => Sight::TakenOverByBulkCaller,
            _ => Sight::TakenOverByCaller,
        };
        for (&key, part) in &mut reader.parts {
            let Standing::LetDown(ended) = part.standing else {
                continue;
            };
            let (next, in_caller) = (self.loads.len(), self.loads[ended].route.is_in_caller());
            part.was_slow = false;
            part.standing = match reader.is_refresh {
                true => self.join_or_start(id, key, reader.route),
                false => self.look_up_again(id, key, reader.route, part.letdowns),
            };
            let joined = matches!(part.standing, Standing::Awaits(load) if load < next);
            self.see(takeover, in_caller && self.loads.len() > next);
            self.see(Sight::JoinedTakeover, in_caller && joined);
        }
    }
}
