//! What is held for a key, how long it lasts, and how it comes and goes.

use std::time::Duration;

use super::{NEVER, Reference, Sight, Time, after};
use crate::model::caller::Fault;
use crate::model::script::{Item, Name, ValueId};
use crate::model::setup::JITTER;
use crate::{ErrorKind, RemovalCause};

/// So many removals congest the listener's queue, if together they outweigh the maximum.
const FEWEST_TO_CONGEST: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Stored {
    pub(super) id: ValueId,
    pub(super) weight: u64,
    pub(super) written: Time,
    pub(super) ends: Time,
    own_lifetime: bool,
    accessed: Time,
    idle_until: Time,
    pub(super) read: bool,
    pub(super) failures: u32,
    pub(super) retry_at: Time,
    /// No reload ahead of expiry need start before this.
    pub(super) paused_until: Time,
}

impl Stored {
    pub(super) fn expires(&self) -> Time {
        self.ends.min(self.idle_until)
    }
}

/// A remembered absence, or error.
#[derive(Clone, Copy)]
pub(super) struct Negative {
    pub(super) error: Option<Fault>,
    pub(super) failures: u32,
    pub(super) answers_until: Time,
    pub(super) discard_at: Time,
}

#[derive(Debug)]
pub(super) struct Report {
    pub(super) value: ValueId,
    weight: u64,
    pub(super) cause: RemovalCause,
    /// It may have been evicted earlier in the same call.
    pub(super) or_evicted: bool,
    /// The writer brought it about.
    pub(super) written_through: bool,
}

/// A value that the callbacks have accepted.
#[derive(Clone, Copy)]
pub(super) struct NewValue {
    pub(super) id: ValueId,
    weight: u64,
    pub(super) lifetime: Option<Duration>,
}

impl Reference {
    pub(super) fn live(&self, key: Name) -> Option<Stored> {
        (self.slots[key].value).filter(|value| self.now < value.expires())
    }

    pub(super) fn stale(&self, key: Name) -> Option<Stored> {
        let in_grace =
            |value: &Stored| (value.expires()..self.discard_at(value)).contains(&self.now);
        self.slots[key].value.filter(in_grace)
    }

    pub(super) fn discard_at(&self, value: &Stored) -> Time {
        (value.expires()).saturating_add(self.setup.life.grace.unwrap_or_default())
    }

    pub(super) fn refresh_at(&self, value: &Stored) -> Time {
        after(value.written, self.setup.life.refresh)
    }

    /// When a value is to be reloaded ahead of its expiry.
    pub(super) fn ahead_at(&self, value: &Stored) -> Time {
        let life = value.ends.saturating_sub(value.written);
        match self.setup.life.ahead {
            Some(lead) if value.read && value.ends != NEVER => {
                value.ends - if lead < life { lead } else { life / 2 }
            }
            _ => NEVER,
        }
    }

    pub(super) fn deadlines_of(&self, key: Name) -> impl Iterator<Item = Time> {
        let of_value = |value: Stored| {
            let (refresh, ahead) = (self.refresh_at(&value), self.ahead_at(&value));
            [value.expires(), self.discard_at(&value), refresh, ahead]
        };
        let slot = &self.slots[key];
        let of_negative = slot.negative.map(|negative| negative.answers_until);
        slot.value.into_iter().flat_map(of_value).chain(of_negative)
    }

    /// Returns the live value, and renews it.
    pub(super) fn access(&mut self, key: Name) -> Option<ValueId> {
        let on_deadline = self.slots[key]
            .value
            .is_some_and(|v| v.expires() == self.now);
        self.see(Sight::ReadOnDeadline, on_deadline);
        self.live(key)?;
        let value = self.slots[key].value.as_mut()?;
        value.accessed = self.now;
        value.idle_until = after(self.now, self.setup.life.after_access);
        Some(value.id)
    }

    pub(super) fn prepare(&mut self, item: Item) -> Result<NewValue, Fault> {
        let weight = if self.setup.size.weighed {
            item.weight
        } else {
            Some(1)
        };
        self.see(Sight::WeigherPanicked, weight.is_none());
        Ok(NewValue {
            id: item.id,
            weight: weight.ok_or(Fault(ErrorKind::Panicked, None))?,
            lifetime: self.setup.life.per_value.then_some(item.life),
        })
    }

    fn admits(&self, weight: u64) -> bool {
        (self.setup.size.maximum).is_none_or(|maximum| maximum > 0 && weight <= maximum)
    }

    /// Stores a value in place of whatever its key had.
    pub(super) fn store(&mut self, key: Name, new: NewValue, written_through: bool) {
        let is_new_key = self.slots[key].value.is_none();
        let replaced = self.clear(key, RemovalCause::Replaced, written_through);
        if !self.admits(new.weight) {
            self.see(Sight::OverweightReplacement, replaced.is_some());
            return self.report(
                key,
                Report {
                    value: new.id,
                    weight: new.weight,
                    cause: RemovalCause::Size,
                    or_evicted: false,
                    written_through: false,
                },
            );
        }
        let (life, now) = (self.setup.life.clone(), self.now);
        let lifetime = new.lifetime.or(life.after_write).unwrap_or(NEVER);
        if life.jitter {
            self.jittered(lifetime, JITTER);
            if let Some(age) = life.refresh {
                self.see(Sight::RefreshJittered, age < lifetime);
                self.jittered(age, JITTER);
            }
            if let Some(grace) = life.grace.filter(|g| *g != NEVER && lifetime != NEVER) {
                let latest = now + lifetime + grace;
                (self.jittered).push((latest - lifetime.mul_f64(JITTER), latest));
            }
        }
        self.slots[key].value = Some(Stored {
            id: new.id,
            weight: new.weight,
            written: now,
            ends: after(now, Some(lifetime)),
            own_lifetime: new.lifetime.is_some(),
            accessed: now,
            idle_until: after(now, life.after_access),
            read: false,
            failures: 0,
            retry_at: Time::ZERO,
            paused_until: Time::ZERO,
        });
        self.grew(is_new_key.then_some(key));
    }

    /// Remembers something of a key that has nothing.
    pub(super) fn remember(&mut self, key: Name, negative: Negative) {
        if self.admits(1) {
            self.slots[key].negative = Some(negative);
            self.grew(None);
        }
    }

    /// Removes a key's value or negative entry, and returns the value if it was live.
    pub(super) fn clear(
        &mut self,
        key: Name,
        cause: RemovalCause,
        written_through: bool,
    ) -> Option<ValueId> {
        let (live, weight) = (self.live(key), self.weight_of(key));
        let or_evicted = self.pressure.release(weight) && live.is_some();
        let slot = &mut self.slots[key];
        slot.negative = None;
        let value = slot.value.take()?.id;
        self.abandon_refresh(key, Sight::AbandonedWithEntry);
        self.report(
            key,
            Report {
                value,
                weight,
                cause: live.map_or(RemovalCause::Expired, |_| cause),
                or_evicted,
                written_through: written_through && live.is_some(),
            },
        );
        let overtaken = live.is_none() && cause != RemovalCause::Expired;
        self.see(Sight::ExpiredValueOverwritten, overtaken);
        live.map(|value| value.id)
    }

    fn report(&mut self, key: Name, report: Report) {
        self.slots[key].reports.push_back(report);
        let queue = || self.slots.iter().flat_map(|slot| &slot.reports);
        let weight: u128 = queue().map(|report| u128::from(report.weight)).sum();
        self.congested |= self.setup.size.weighed
            && queue().count() >= FEWEST_TO_CONGEST
            && weight > self.maximum();
    }

    /// What a key counts toward the maximum.
    pub(super) fn weight_of(&self, key: Name) -> u64 {
        let slot = &self.slots[key];
        slot.value
            .map_or(slot.negative.is_some().into(), |v| v.weight)
    }

    pub(super) fn set_after_write(&mut self, time: Duration) -> bool {
        let life = &mut self.setup.life;
        if life.after_write.is_none() || life.ahead.is_some_and(|lead| lead >= time) {
            return false;
        }
        life.after_write = Some(time);
        self.retime(|value| {
            if !value.own_lifetime {
                value.ends = after(value.written, Some(time));
            }
        });
        true
    }

    pub(super) fn set_after_access(&mut self, time: Duration) -> bool {
        let Some(before) = self.setup.life.after_access else {
            return false;
        };
        self.setup.life.after_access = Some(time);
        let now = self.now;
        self.retime(|value| {
            if before == NEVER {
                value.accessed = now;
            }
            value.idle_until = after(value.accessed, Some(time));
        });
        true
    }

    /// The earliest and the latest that each value is due for a refresh at this age, with jitter.
    pub(super) fn jittered_refreshes(&self, age: Duration) -> impl Iterator<Item = (Time, Time)> {
        let values = self.slots.iter().filter_map(|slot| slot.value);
        (values.filter(move |_| self.setup.life.jitter && age != NEVER)).map(move |value| {
            (
                value.written + age - age.mul_f64(JITTER),
                value.written + age,
            )
        })
    }

    pub(super) fn set_refresh(&mut self, age: Duration) -> bool {
        let Some(held) = &mut self.setup.life.refresh else {
            return false;
        };
        *held = age;
        let windows: Vec<_> = self.jittered_refreshes(age).collect();
        self.jittered.extend(windows);
        true
    }

    fn retime(&mut self, change: impl Fn(&mut Stored)) {
        let values = self.slots.iter_mut().filter_map(|slot| slot.value.as_mut());
        let mut any_expired = false;
        for value in values.filter(|value| self.now < value.expires()) {
            change(value);
            any_expired |= value.expires() <= self.now;
        }
        self.see(Sight::ExpiredByNewDuration, any_expired);
    }
}
