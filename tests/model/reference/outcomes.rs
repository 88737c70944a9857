//! The end of a call that loads, and what that does to its keys.

use std::collections::BTreeSet;
use std::time::Duration;

use super::entries::Negative;
use super::loads::{LoadId, LoaderCall, Outcome, Stage};
use super::{NEVER, Reference, Sight, Time, after};
use crate::model::caller::Fault;
use crate::model::probe::{Call, CallId};
use crate::model::script::{Ending, Item, Name, ValueId};
use crate::{ErrorKind, RemovalCause};

const BACKOFF_JITTER: f64 = 0.25;
/// How long `refresh_ahead` may leave a value alone whose reload was lost: to a change under way, or
/// with its caller.
const PAUSE: Duration = Duration::from_secs(1);

impl Reference {
    /// Returns what the call gave for each of its loads. With no ending, the cache has dropped it.
    pub(super) fn end_call(
        &mut self,
        id: CallId,
        call: LoaderCall,
        ending: Option<Ending>,
        stored: &BTreeSet<ValueId>,
    ) -> Vec<Outcome> {
        self.count_call(&call, matches!(ending, Some(Ending::Found { .. })));
        let found = match ending {
            Some(Ending::Found {
                item,
                omitted,
                extra,
            }) => {
                if let (Call::LoadAll(_) | Call::AllInCaller(_), Some(key)) = (&call.call, extra)
                    && call.loads.iter().all(|load| self.loads[*load].key != key)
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
                self.counts.stats.load_timeouts += 1;
                Err(Fault(ErrorKind::TimedOut, None))
            }
        };
        let end = |load: LoadId| {
            let (key, optional) = (self.loads[load].key, self.loads[load].route.is_optional());
            let result = match &found {
                Ok((item, omitted)) => {
                    Ok((!optional || !omitted.contains(&key)).then(|| item.for_key(key)))
                }
                Err(fault) => Err(*fault),
            };
            self.loads[load].stage = Stage::Ended(self.settle(load, result));
            result.map(|found| found.map(|item| item.id))
        };
        call.loads.into_iter().map(end).collect()
    }

    /// Ends a load whose caller was dropped or has panicked. That says little of the source, so only
    /// a refresh backs off, and not the first time.
    pub(super) fn vacate(&mut self, load: LoadId) {
        self.loads[load].stage = Stage::Ended(Err(Fault(ErrorKind::Load, None)));
        let key = self.loads[load].key;
        if self.slots[key].load.take_if(|held| *held == load).is_some() {
            self.pause(key);
            match self.live(key).filter(|_| self.loads[load].is_reload()) {
                Some(mut value) if value.failures == 0 => {
                    value.failures = 1;
                    self.slots[key].value = Some(value);
                }
                Some(_) => {
                    self.see(Sight::LostRefreshBackedOff, true);
                    self.settle_failure(key, Fault(ErrorKind::Load, None), true);
                }
                None => {}
            }
        }
    }

    fn pause(&mut self, key: Name) {
        if let Some(value) = &mut self.slots[key].value {
            value.paused_until = self.now + PAUSE;
        }
    }

    pub(super) fn count_call(&mut self, call: &LoaderCall, succeeded: bool) {
        let reload = u64::from(call.loads.iter().all(|load| self.loads[*load].is_reload()));
        let stats = &mut self.counts.stats;
        stats.loads_running -= 1;
        stats.keys_loaded += call.loads.len() as u64;
        stats.total_load_time += self.now - call.began;
        if succeeded {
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
        let in_caller = matches!(call.call, Call::AllInCaller(_));
        self.see(Sight::ExtraKeyOfCallerStored, was_stored && in_caller);
        if was_stored {
            self.store(key, new, false);
        }
    }

    fn settle(&mut self, load: LoadId, result: Result<Option<Item>, Fault>) -> Outcome {
        let (key, in_caller) = (self.loads[load].key, self.loads[load].route.is_in_caller());
        let result = result.and_then(|found| found.map(|item| self.prepare(item)).transpose());
        let outcome = result.map(|found| found.map(|value| value.id));
        if self.slots[key].load.take_if(|held| *held == load).is_none() {
            self.see(Sight::SupersededLoadEnded, true);
            self.see(Sight::SupersededInCaller, in_caller);
            self.see(Sight::SupersededReloadEnded, self.loads[load].is_reload());
            return outcome;
        }
        if self.is_changing(key) && result.is_ok() {
            self.see(Sight::LoadEndedDuringChange, true);
            self.pause(key);
            return outcome;
        }
        match result {
            Ok(Some(value)) => self.store(key, value, false),
            Ok(None) => self.settle_absence(key),
            Err(fault) => self.settle_failure(key, fault, in_caller),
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

    fn settle_failure(&mut self, key: Name, fault: Fault, in_caller: bool) {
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
        } else if self.setup.loading.remembers_errors && in_caller {
            self.see(Sight::CallersErrorNotRemembered, true);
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
