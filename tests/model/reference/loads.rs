//! Loads, from their start through the loader's call to their outcome.

use std::collections::BTreeSet;
use std::time::Duration;

use super::entries::Negative;
use super::{NEVER, Reference, Sight, Time, after};
use crate::model::caller::Fault;
use crate::model::probe::{Call, CallId, Reason};
use crate::model::script::{CallerId, Ending, Item, Name, ValueId};
use crate::{ErrorKind, RemovalCause};

const BACKOFF_JITTER: f64 = 0.25;
/// How long `refresh_ahead` may leave a value alone whose reload was lost to a change under way.
const PAUSE_AFTER_KEY_LOCK: Duration = Duration::from_secs(1);

pub(super) type LoadId = usize;
pub(super) type Outcome = Result<Option<ValueId>, Fault>;

/// The kind of call that a load must go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    Alone,
    Own,
    Batch,
    /// With the other loads, or the other reloads, of this request.
    Bulk(CallerId),
}

#[derive(Debug)]
pub(super) struct Load {
    pub(super) key: Name,
    pub(super) route: Route,
    pub(super) reason: Reason,
    pub(super) started: Time,
    /// The count of writes when it was started.
    pub(super) writes: u64,
    /// Its batch may go early, since another load of its key has come to the same batch.
    pub(super) displaced: bool,
    /// When its batch may have been opened, by it or by a refresh that has been abandoned.
    pub(super) batch_opened: Time,
    /// How many abandoned refreshes may have helped to fill its batch.
    pub(super) batch_lost: usize,
    /// The cache began it by itself.
    is_background: bool,
    /// A caller has joined it, whether or not that caller still waits.
    pub(super) joined: bool,
    pub(super) stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Queued,
    Called,
    /// It must never reach the loader.
    Abandoned,
    Ended(Outcome),
}

pub(super) struct LoaderCall {
    pub(super) loads: Vec<LoadId>,
    pub(super) call: Call,
    pub(super) began: Time,
    pub(super) times_out: Time,
    /// The count of writes when it began.
    pub(super) writes: u64,
}

impl Load {
    pub(super) fn is_reload(&self) -> bool {
        matches!(self.reason, Reason::ReloadOf(_))
    }

    pub(super) fn is_queued_reload(&self) -> bool {
        self.stage == Stage::Queued && self.is_reload()
    }

    /// Whether it is lost if its entry leaves or a write supersedes it.
    pub(super) fn is_abandonable(&self) -> bool {
        self.is_background && self.stage == Stage::Queued && !self.joined
    }

    pub(super) fn outcome(&self) -> Option<Outcome> {
        match self.stage {
            Stage::Ended(outcome) => Some(outcome),
            _ => None,
        }
    }
}

impl Reference {
    pub(super) fn usual_route(&self) -> Route {
        (self.setup.loading.batch).map_or(Route::Alone, |_| Route::Batch)
    }

    /// Begins the reload of a live value, for no caller.
    pub(super) fn reload(&mut self, key: Name) {
        let load = self.start_load(key, CallerId::MAX, self.usual_route());
        self.loads[load].is_background = true;
    }

    /// Takes a key's load away, so that its result is not stored and nobody else joins it.
    pub(super) fn supersede_load(&mut self, key: Name) {
        self.abandon_refresh(key, Sight::AbandonedByWrite);
        self.slots[key].load = None;
    }

    /// Abandons a key's load if it is a background refresh that has neither begun nor been joined.
    pub(super) fn abandon_refresh(&mut self, key: Name, sight: Sight) {
        let Some(id) = self.slots[key].load else {
            return;
        };
        let load = &self.loads[id];
        if !load.is_abandonable() {
            return self.see(
                Sight::KeptForCaller,
                load.is_background && load.stage == Stage::Queued,
            );
        }
        let (route, opened) = (load.route, load.batch_opened);
        self.see(sight, true);
        self.see(Sight::AbandonedInBatch, route == Route::Batch);
        self.see(Sight::AbandonedAfterDecline, route != self.usual_route());
        (self.slots[key].load, self.loads[id].stage) = (None, Stage::Abandoned);
        if route == Route::Batch {
            self.leaving_batch.push(opened);
            for peer in self.loads.iter_mut().filter(|it| it.is_queued_reload()) {
                peer.batch_opened = peer.batch_opened.min(opened);
                peer.batch_lost += 1;
            }
        }
    }

    pub(super) fn start_load(&mut self, key: Name, caller: CallerId, route: Route) -> LoadId {
        self.supersede_load(key);
        let reload = self.live(key).map(|value| Reason::ReloadOf(value.id));
        for load in self.loads.iter_mut().filter(|_| route == Route::Batch) {
            load.displaced |= load.key == key && load.is_reload() == reload.is_some();
        }
        let leaving = self.leaving_batch.iter().filter(|_| reload.is_some());
        self.loads.push(Load {
            key,
            route,
            reason: reload.unwrap_or(Reason::MissBy(caller)),
            started: self.now,
            writes: self.writes,
            displaced: false,
            batch_opened: leaving.clone().min().copied().unwrap_or(self.now),
            batch_lost: leaving.count(),
            is_background: false,
            joined: false,
            stage: Stage::Queued,
        });
        *self.slots[key].load.insert(self.loads.len() - 1)
    }

    /// With no ending, the cache has dropped the call.
    pub(super) fn end_call(
        &mut self,
        id: CallId,
        call: LoaderCall,
        ending: Option<Ending>,
        stored: &BTreeSet<ValueId>,
    ) {
        self.count_call(&call, ending.as_ref());
        let found = match ending {
            Some(Ending::Found {
                item,
                omitted,
                extra,
            }) => {
                if let (Call::LoadAll(asked), Some(key)) = (&call.call, extra)
                    && asked.iter().all(|(asked, _)| *asked != key)
                {
                    let item = item.for_key(key);
                    self.offer(&call, key, item, stored.contains(&item.id));
                }
                Ok((item, omitted))
            }
            Some(Ending::Error) => Err(Fault(ErrorKind::Load, Some(id))),
            Some(Ending::Panic) => Err(Fault(ErrorKind::Panicked, None)),
            None => {
                assert!(self.now >= call.times_out, "call {id} was dropped early");
                self.see(Sight::TimedOut, true);
                Err(Fault(ErrorKind::TimedOut, None))
            }
        };
        for load in call.loads {
            let (key, own) = (self.loads[load].key, self.loads[load].route == Route::Own);
            let result = match &found {
                Ok((item, omitted)) => {
                    Ok((own || !omitted.contains(&key)).then(|| item.for_key(key)))
                }
                Err(fault) => Err(*fault),
            };
            self.loads[load].stage = Stage::Ended(self.settle(load, result));
        }
    }

    fn count_call(&mut self, call: &LoaderCall, ending: Option<&Ending>) {
        let reload = u64::from(self.loads[call.loads[0]].is_reload());
        let stats = &mut self.counts.stats;
        stats.loads_running -= 1;
        stats.keys_loaded += call.loads.len() as u64;
        stats.total_load_time += self.now - call.began;
        stats.load_timeouts += u64::from(ending.is_none());
        if let Some(Ending::Found { .. }) = ending {
            stats.load_successes += 1;
            stats.refresh_successes += reload;
        } else {
            stats.load_failures += 1;
            stats.refresh_failures += reload;
        }
    }

    /// A key that nobody asked for. In doubt, the cache may drop it.
    fn offer(&mut self, call: &LoaderCall, key: Name, item: Item, was_stored: bool) {
        let (new, slot) = (self.prepare(item), &self.slots[key]);
        let overtaken = slot.last_write > call.writes;
        let busy = self.live(key).is_some() || slot.load.is_some() || !slot.lock_users.is_empty();
        let Some(new) = new.ok().filter(|_| !overtaken && !busy) else {
            self.see(Sight::ExtraKeyLostToWrite, !busy && overtaken);
            return assert!(!was_stored, "the extra value {} was stored", item.id);
        };
        let in_doubt = (call.loads.iter()).any(|load| self.loads[*load].writes != self.writes);
        assert!(
            was_stored || in_doubt,
            "the extra value {} was dropped",
            item.id
        );
        self.see(Sight::ExtraKeyStored, was_stored);
        if was_stored {
            self.store(key, new, false);
        }
    }

    fn settle(&mut self, load: LoadId, result: Result<Option<Item>, Fault>) -> Outcome {
        let key = self.loads[load].key;
        let result = result.and_then(|found| found.map(|item| self.prepare(item)).transpose());
        let outcome = result.map(|found| found.map(|value| value.id));
        if self.slots[key].load.take_if(|held| *held == load).is_none() {
            self.see(Sight::SupersededLoadEnded, true);
            self.see(Sight::SupersededReloadEnded, self.loads[load].is_reload());
            return outcome;
        }
        if self.is_changing(key) && result.is_ok() {
            self.see(Sight::LoadEndedDuringChange, true);
            if let Some(value) = &mut self.slots[key].value {
                value.paused_until = self.now + PAUSE_AFTER_KEY_LOCK;
            }
            return outcome;
        }
        match result {
            Ok(Some(value)) => self.store(key, value, false),
            Ok(None) => self.settle_absence(key),
            Err(fault) => self.settle_failure(key, fault),
        }
        outcome
    }

    fn settle_absence(&mut self, key: Name) {
        if self.clear(key, RemovalCause::Explicit, false).is_some() {
            self.see(Sight::RemovedByReload, true);
            self.writes += 1;
        }
        if let Some(span) = self.setup.life.absent_for.filter(|span| !span.is_zero()) {
            let until = after(self.now, Some(span));
            let negative = Negative {
                error: None,
                failures: 0,
                answers_until: until,
                discard_at: until,
            };
            self.remember(key, negative);
        }
    }

    fn settle_failure(&mut self, key: Name, fault: Fault) {
        if let Some(mut value) = self.live(key).or(self.stale(key)) {
            // A refresh that was asked for before its time does not put off the automatic one.
            let due = (self.refresh_at(&value).min(self.ahead_at(&value))).min(value.expires());
            if self.now >= due {
                value.failures += 1;
                value.retry_at = self.back_off(value.failures).1;
                // With backoff off, each retry takes another read.
                value.read &= value.retry_at > self.now;
                self.slots[key].value = Some(value);
            }
        } else if self.setup.loading.remembers_errors {
            let failures = self.slots[key]
                .negative
                .filter(|negative| self.now < negative.discard_at)
                .map_or(0, |negative| negative.failures)
                + 1;
            self.clear(key, RemovalCause::Expired, false);
            let (earliest, latest) = self.back_off(failures);
            // It is kept for one longest wait more, so that the next failure doubles this one's.
            let kept = self.backoff_range().1.min(Duration::from_secs(3600));
            let discard_at = after(latest, Some(kept));
            if discard_at != NEVER {
                self.jittered.push((earliest + kept, discard_at));
            }
            let negative = Negative {
                error: Some(fault),
                failures,
                answers_until: latest,
                discard_at,
            };
            self.remember(key, negative);
        }
    }

    fn backoff_range(&self) -> (Duration, Duration) {
        let life = &self.setup.life;
        let mut intervals = life.refresh.into_iter().chain(life.after_write);
        let interval = intervals.find(|time| !time.is_zero() && *time != NEVER);
        let cap = interval.unwrap_or(Duration::from_secs(60));
        (self.setup.loading.backoff).unwrap_or((Duration::from_secs(1), cap))
    }

    fn back_off(&mut self, failures: u32) -> (Time, Time) {
        let (initial, cap) = self.backoff_range();
        let wait = initial.saturating_mul(2u32.saturating_pow(failures - 1));
        self.see(Sight::BackoffDoubled, initial < wait.min(cap));
        self.jittered(wait.min(cap), BACKOFF_JITTER)
    }
}
