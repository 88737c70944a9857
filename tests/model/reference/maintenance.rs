//! What maintenance may do at any time, and what it must have done once it has run.

use std::mem;

use super::{Reference, Sight, Slot};
use crate::engine::audit::Census;
use crate::model::probe::{Heard, Holdings, Subject};
use crate::model::script::{CallerId, KEYS, Name};
use crate::store::audit::Holding;
use crate::{RemovalCause, Stats};

/// What has happened to the weight since the cache was last observed.
#[derive(Default)]
pub(super) struct Pressure {
    /// It has been over the maximum, so a call that stores many values may have evicted midway.
    exceeded: bool,
    /// The weight that has left since then, too late to prevent such an eviction.
    released: u128,
    /// The last thing stored was this key, which had no value.
    arrival: Option<Name>,
    /// The weight then. It is over the maximum only if that was lowered, and maintenance has not run.
    before: u128,
}

impl Pressure {
    /// Tells whether something of this weight may have been evicted already.
    pub(super) fn release(&mut self, weight: u64) -> bool {
        self.released += u128::from(weight) * u128::from(self.exceeded);
        self.exceeded && weight > 0
    }
}

impl Reference {
    fn weight(&self) -> u128 {
        (0..KEYS).map(|key| u128::from(self.weight_of(key))).sum()
    }

    pub(super) fn maximum(&self) -> u128 {
        self.setup.size.maximum.unwrap_or(u64::MAX).into()
    }

    pub(super) fn set_maximum(&mut self, maximum: u64) -> bool {
        for key in 0..KEYS {
            let is_heavy = self.slots[key].value.is_some_and(|it| it.weight > maximum);
            if self.setup.size.weighed && is_heavy {
                self.evict(key);
            }
        }
        let held = self.setup.size.maximum.as_mut();
        held.map(|held| *held = maximum).is_some()
    }

    pub(super) fn grew(&mut self, arrival: Option<Name>) {
        self.pressure.exceeded |= self.weight() > self.maximum();
        self.pressure.arrival = arrival;
    }

    /// Whether a key's value or negative entry is of no more use.
    fn is_spent(&self, key: Name) -> bool {
        let slot = &self.slots[key];
        let of_negative = slot.negative.map(|negative| negative.discard_at);
        let discard_at = slot
            .value
            .map(|value| self.discard_at(&value))
            .or(of_negative);
        discard_at.is_some_and(|time| time <= self.now)
    }

    fn may_reload_ahead(&self, key: Name) -> bool {
        let is_due = |value| self.now >= self.ahead_at(&value).max(value.retry_at);
        self.slots[key].load.is_none() && self.live(key).is_some_and(is_due)
    }

    /// Learns what maintenance has done, all of which must have been allowed.
    pub(in crate::model) fn observe(&mut self, holdings: &Holdings) {
        for (key, held) in holdings.iter().enumerate() {
            if held.flight && self.may_reload_ahead(key) {
                self.see(Sight::RefreshedAhead, true);
                self.reload(key);
            }
        }
        self.observe_departures(holdings);
        for (key, (held, slot)) in holdings.iter().zip(&self.slots).enumerate() {
            let overdue = |load: usize| *self.loads[load].overdue.get_or_insert(held.overdue);
            let expected = Holding {
                value: slot.value.is_some(),
                negative: slot.negative.is_some(),
                flight: slot.load.is_some(),
                overdue: slot.load.is_some_and(overdue),
            };
            assert_eq!(*held, expected, "for key {key}");
        }
    }

    /// Learns what has expired or been evicted.
    pub(super) fn observe_departures(&mut self, holdings: &Holdings) {
        let pressure = mem::take(&mut self.pressure);
        let mut heaviest_victim = None;
        for (key, held) in holdings.iter().enumerate() {
            let slot = &self.slots[key];
            let has_gone =
                (slot.value.is_some() || slot.negative.is_some()) && !held.value && !held.negative;
            if has_gone && self.is_spent(key) {
                self.see(Sight::ExpiredUnread, self.slots[key].value.is_some());
                self.clear(key, RemovalCause::Expired, false);
            } else if has_gone {
                assert_ne!(
                    self.weight_of(key),
                    0,
                    "key {key} weighed nothing, yet has gone"
                );
                assert_ne!(pressure.arrival, Some(key), "a key has gone on arrival");
                self.see(
                    Sight::EvictedForNewMaximum,
                    pressure.before > self.maximum(),
                );
                // Its reload may have been started just before, and so have been in a batch.
                if self.may_reload_ahead(key) {
                    self.reload(key);
                    self.abandon_unseen(key);
                }
                heaviest_victim = heaviest_victim.max(Some(self.weight_of(key)));
                self.evict(key);
            }
        }
        if let Some(weight) = heaviest_victim {
            assert!(
                self.weight() + pressure.released + u128::from(weight) > self.maximum(),
                "something has gone that had neither expired nor lacked room"
            );
        }
        assert!(
            self.weight() <= self.maximum().max(pressure.before),
            "a write has added to the weight, and not made room"
        );
        self.pressure.before = self.weight();
    }

    /// A read may drop the expired value that it finds, before it looks for a load to join. This
    /// learns of that from what is held after a caller's reads, before its poll is followed.
    pub(in crate::model) fn observe_expiry(&mut self, holdings: &Holdings) {
        for (key, held) in holdings.iter().enumerate() {
            let load = self.slots[key].load.map(|load| &self.loads[load]);
            if !held.value && self.is_spent(key) && load.is_some_and(|it| it.is_abandonable()) {
                self.clear(key, RemovalCause::Expired, false);
            }
        }
    }

    /// Abandons a refresh that may never have been started, which so proves nothing.
    fn abandon_unseen(&mut self, key: Name) {
        let sights = self.sights.clone();
        self.abandon_refresh(key, Sight::AbandonedWithEntry);
        self.sights = sights;
    }

    fn evict(&mut self, key: Name) {
        self.see(Sight::Evicted, self.live(key).is_some());
        self.see(Sight::EvictedDuringReload, self.slots[key].load.is_some());

        self.see(Sight::StaleEvicted, self.stale(key).is_some());
        self.see(Sight::NegativeEvicted, self.slots[key].negative.is_some());
        self.clear(key, RemovalCause::Size, false);
    }

    pub(in crate::model) fn check_maintained(&mut self) {
        assert!(
            self.weight() <= self.maximum(),
            "the cache is over its maximum"
        );
        for key in 0..KEYS {
            assert!(
                !self.is_spent(key),
                "key {key} has expired, and is still held"
            );
            let paused = (self.live(key)).is_some_and(|value| self.now < value.paused_until);
            assert!(
                paused || !self.may_reload_ahead(key),
                "key {key} is not being reloaded ahead of its expiry"
            );
        }
    }

    pub(in crate::model) fn check_heard(&mut self, heard: &Heard) {
        let (key, value) = (heard.removal.key.name, heard.removal.value.item.id);
        let (cause, report) = (heard.removal.cause, self.slots[key].reports.pop_front());
        assert!(
            report.as_ref().is_some_and(|report| report.value == value
                && (report.cause == cause || report.or_evicted && cause == RemovalCause::Size)
                && heard.by_writer_too == (self.setup.writer && !report.written_through)),
            "the listener heard {value} {cause:?} (writer: {}), not {report:?}",
            heard.by_writer_too
        );
        let stats = &mut self.counts.stats;
        *match cause {
            RemovalCause::Explicit => &mut stats.explicit_removals,
            RemovalCause::Replaced => &mut stats.replacements,
            RemovalCause::Expired => &mut stats.expirations,
            _ => &mut stats.evictions,
        } += 1;
    }

    /// Checks that the tasks, which have had every chance, have left nothing undone.
    pub(in crate::model) fn check_at_rest(&mut self, real: Stats, woken: &[CallerId]) {
        self.check_maintained();
        self.check_queue_at_rest(woken);
        self.check_writes_at_rest();
        self.congested = false;
        for Slot { reports, .. } in &self.slots {
            assert!(reports.is_empty(), "the listener has not heard {reports:?}");
        }
        let stats = &mut self.counts.stats;
        let most_served = stats.stale_served + mem::take(&mut self.counts.stale_in_doubt);
        stats.stale_served = real.stale_served.clamp(stats.stale_served, most_served);
        let expected = if self.setup.stats {
            *stats
        } else {
            Stats::default()
        };
        assert_eq!(real, expected);
    }

    pub(in crate::model) fn check_totals(&mut self, cache: &Subject, census: Census) {
        let values = || self.slots.iter().filter_map(|slot| slot.value);
        let weight = values().fold(0u64, |sum, value| sum.saturating_add(value.weight));
        assert_eq!((cache.len(), cache.weight()), (values().count(), weight));
        let lock_users: usize = self.slots.iter().map(|slot| slot.lock_users.len()).sum();
        assert_eq!(census.lock_users, lock_users, "the changes under way");
        let before = self.census.replace(census);
        if let Some(before) = before.filter(|before| before.shards != census.shards) {
            let moved = |count: fn(Census) -> usize| count(before).min(count(census)) > 0;
            self.see(Sight::ShardsAdded, census.shards > before.shards);
            self.see(Sight::ShardsRemoved, census.shards < before.shards);
            self.see(
                Sight::ReshardedByWeight,
                self.setup.size.weighed && moved(|it| it.values),
            );
            self.see(Sight::ReshardedWithFlight, moved(|it| it.flights));
            self.see(Sight::ReshardedWithKeyLock, moved(|it| it.lock_users));
            self.see(Sight::ReshardedWithNegative, moved(|it| it.negatives));
        }
    }
}
