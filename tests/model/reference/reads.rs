//! Reads, and the callers who wait for loads.

use std::collections::BTreeMap;

use super::loads::{LoadId, Outcome, Route};
use super::{NEVER, Reference, Sight, Time, Waiting, after, answered, failed};
use crate::ErrorKind;
use crate::model::caller::{Fault, Reply};
use crate::model::script::{CallerId, KEYS, Name, ValueId};
use crate::model::setup::Source;

pub(super) struct Reader {
    parts: BTreeMap<Name, Part>,
    wants_map: bool,
    has_own_load: bool,
    takes_stale: bool,
    pub(super) slow_at: Option<Time>,
}

#[derive(Clone, Copy)]
enum Part {
    Known(Outcome),
    Awaited(LoadId),
}

impl Reference {
    pub(super) fn peek(&self, key: Name) -> Reply {
        let Some(value) = self.live(key) else {
            return Reply::Value(None);
        };
        Reply::Peeked {
            value: value.id,
            age: self.now - value.written,
            expires_in: (value.expires() != NEVER).then(|| value.expires() - self.now),
            refresh_due: self.now >= self.refresh_at(&value),
        }
    }

    pub(super) fn iterate(&self) -> Reply {
        let pair = |key| Some((key, self.live(key)?.id));
        Reply::Values((0..KEYS).filter_map(pair).collect())
    }

    pub(super) fn get_if_present(&mut self, key: Name) -> Option<ValueId> {
        let found = self.read(key);
        match found {
            Some(_) => self.counts.stats.hits += 1,
            None => self.counts.stats.misses += 1,
        }
        found
    }

    /// Returns the live value, and starts its reload if that is due.
    fn read(&mut self, key: Name) -> Option<ValueId> {
        self.access(key)?;
        let value = self.slots[key].value.as_mut()?;
        value.read = true;
        let value = *value;
        if self.now >= self.refresh_at(&value) && self.slots[key].load.is_none() {
            let backing_off = self.now < value.retry_at;
            self.see(Sight::RefreshBackedOff, backing_off);
            self.see(Sight::RefreshedByRead, !backing_off);
            if !backing_off {
                self.reload(key);
            }
        }
        Some(value.id)
    }

    pub(super) fn get(&mut self, id: CallerId, key: Name) -> Waiting {
        let part = self.look_up(id, key, self.usual_route());
        Waiting::Read(self.reader([(key, part)].into()))
    }

    pub(super) fn get_with(&mut self, id: CallerId, key: Name) -> Waiting {
        let part = self.look_up(id, key, Route::Own);
        Waiting::Read(Reader {
            has_own_load: true,
            ..self.reader([(key, part)].into())
        })
    }

    pub(super) fn get_all(&mut self, id: CallerId, keys: &[Name]) -> Waiting {
        let mut parts = BTreeMap::new();
        for &key in keys {
            (parts.entry(key)).or_insert_with(|| self.look_up(id, key, Route::Bulk(id)));
        }
        Waiting::Read(Reader {
            wants_map: true,
            ..self.reader(parts)
        })
    }

    pub(super) fn refresh(&mut self, id: CallerId, keys: &[Name], bulk: bool) -> Waiting {
        if self.setup.loading.source == Source::None {
            return failed(Fault(ErrorKind::NoLoader, None));
        }
        let route = if bulk {
            Route::Bulk(id)
        } else {
            self.usual_route()
        };
        let mut parts = BTreeMap::new();
        for &key in keys {
            let running = self.slots[key].load;
            let load = running.unwrap_or_else(|| self.start_load(key, id, route));
            self.loads[load].joined |= running.is_some();
            parts.insert(key, Part::Awaited(load));
        }
        Waiting::Read(Reader {
            wants_map: bulk,
            takes_stale: false,
            slow_at: None,
            ..self.reader(parts)
        })
    }

    fn reader(&self, parts: BTreeMap<Name, Part>) -> Reader {
        Reader {
            parts,
            wants_map: false,
            has_own_load: false,
            takes_stale: true,
            slow_at: Some(after(self.now, self.setup.life.stale_if_slow)),
        }
    }

    /// Takes a request for a key as far as it goes without waiting, and counts it.
    fn look_up(&mut self, id: CallerId, key: Name, route: Route) -> Part {
        if let Some(value) = self.read(key) {
            self.counts.stats.hits += 1;
            return Part::Known(Ok(Some(value)));
        }
        let negative =
            (self.slots[key].negative).filter(|negative| self.now < negative.answers_until);
        if negative.is_some_and(|negative| negative.error.is_none()) && route != Route::Own {
            self.see(Sight::AbsenceRemembered, true);
            self.counts.stats.hits += 1;
            self.counts.stats.absent_hits += 1;
            return Part::Known(Ok(None));
        }
        self.counts.stats.misses += 1;
        let stale = self.stale(key).filter(|stale| self.now < stale.retry_at);
        let remembered = negative.and_then(|negative| negative.error);
        if let Some(outcome) = stale.map(|s| Ok(Some(s.id))).or(remembered.map(Err)) {
            self.see(Sight::StaleWhileBackingOff, outcome.is_ok());
            self.see(Sight::ErrorRemembered, outcome.is_err());
            self.counts.stats.backed_off += 1;
            self.counts.stats.stale_served += u64::from(outcome.is_ok());
            return Part::Known(outcome);
        }
        if let Some(load) = self.slots[key].load {
            self.see(Sight::JoinedLoad, true);
            self.see(Sight::JoinedReloadAfterExpiry, self.loads[load].is_reload());
            self.counts.stats.coalesced += 1;
            self.loads[load].joined = true;
            return Part::Awaited(load);
        }
        match self.setup.loading.source == Source::None && route != Route::Own {
            true => Part::Known(Ok(None)),
            false => Part::Awaited(self.start_load(key, id, route)),
        }
    }

    /// A `get_with` whose load found nothing looks again. It is not counted twice, and it waits for
    /// no other load that might find nothing.
    fn look_up_again(&mut self, id: CallerId, key: Name) -> Part {
        self.see(Sight::OwnLoadAfterNone, true);
        let stats = self.counts.stats;
        let running = self.slots[key].load;
        let was_joined = running.is_some_and(|load| self.loads[load].joined);
        let mut part = self.look_up(id, key, Route::Own);
        if let Part::Awaited(load) = part
            && self.loads[load].route != Route::Own
        {
            self.loads[load].joined = was_joined;
            part = Part::Awaited(self.start_load(key, id, Route::Own));
        }
        self.counts.stats = stats;
        part
    }

    pub(super) fn poll_reader(&mut self, id: CallerId, mut reader: Reader) -> Waiting {
        let is_slow = reader.slow_at.take_if(|at| *at <= self.now).is_some();
        let (mut values, mut faults) = (BTreeMap::new(), Vec::new());
        let (mut waits, mut served_stale) = (false, 0);
        for (&key, part) in &mut reader.parts {
            if let Part::Awaited(load) = *part {
                let outcome = self.loads[load].outcome();
                let stale = self.stale(key).filter(|_| reader.takes_stale);
                if let Some(stale) = stale.filter(|_| outcome.map_or(is_slow, |o| o.is_err())) {
                    self.see(Sight::StaleAfterError, outcome.is_some());
                    self.see(Sight::StaleWhenSlow, outcome.is_none());
                    served_stale += 1;
                    *part = Part::Known(Ok(Some(stale.id)));
                } else if let Some(outcome) = outcome {
                    *part = Part::Known(outcome);
                }
            }
            match *part {
                Part::Known(Ok(value)) => values.extend(value.map(|value| (key, value))),
                Part::Known(Err(fault)) => faults.push(Err(fault)),
                Part::Awaited(_) => waits = true,
            }
        }
        if !faults.is_empty() {
            // A call that fails may not have got as far as its other keys.
            self.counts.stale_in_doubt += served_stale;
            return Waiting::Answered(faults);
        }
        self.counts.stats.stale_served += served_stale;
        if waits {
            return Waiting::Read(reader);
        }
        match (values.first_key_value(), reader.parts.first_key_value()) {
            _ if reader.wants_map => answered(Reply::Values(values)),
            (None, Some((&key, _))) if reader.has_own_load => {
                let part = self.look_up_again(id, key);
                let reader = Reader {
                    has_own_load: true,
                    ..self.reader([(key, part)].into())
                };
                self.poll_reader(id, reader)
            }
            (found, _) => answered(Reply::Value(found.map(|(_, value)| *value))),
        }
    }
}
