//! The entries of one shard, and how they come and go: insertion, eviction and expiry.

use std::mem;
use std::sync::Arc;

use equivalent::Equivalent;

use super::cleared::Cleared;
use super::context::{Context, Debt, Deferred, Removed};
use super::deadlines::Deadlines;
use super::flight::{Flight, Flights};
use super::metadata::{Metadata, NewValue};
use super::negatives::{Negative, Negatives};
use super::table::{Moves, UsageCell};
use super::tables::{Place, Tables};
use super::timing::Timing;
use super::values::Values;
use super::{Found, REMOVED_AT_ONCE, Shared};
use crate::bounds::{Key, Value};
use crate::callback::RemovalCause;
use crate::policy::{Capacity, Eviction, STRATEGIES, Slot, Slots, Ticker, Usage};
use crate::time::Time;

/// The most steps of maintenance that a write takes before it unlocks its shard.
const WRITER_STEPS: usize = 256;
/// For each new entry, a writer reports this many of those that `invalidate_all` left.
const CLEARED_PER_INSERTION: usize = 4;

/// Where a value has come from. An overwrite counts as a use of its key, and a reload does not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Write,
    Load,
}

/// The order of fields is fixed for the sake of [`Shard`](super::Shard)'s first cache line.
#[repr(C)]
pub(super) struct Entries<K, V> {
    pub(super) ticker: Ticker,
    pub(super) tables: Tables<K, V>,
    pub(super) cleared: Cleared<K, V>,
    /// It is empty in a cache that never evicts.
    pub(super) eviction: Eviction,
    /// They are here since a queued refresh is abandoned when its entry leaves.
    pub(super) flights: Flights<K, V>,
}

impl<K, V> Entries<K, V> {
    pub(super) fn new(timing: Arc<Timing>, values: usize, negatives: usize) -> Self {
        Self {
            ticker: Ticker::default(),
            tables: Tables {
                values: Values::new(timing, values),
                negatives: Negatives::with_capacity(negatives),
            },
            flights: Flights::new(),
            cleared: Cleared::new(),
            eviction: Eviction::new(),
        }
    }

    /// Nothing is to be expired, reloaded or reported before this.
    #[inline]
    pub(super) fn next_maintenance(&self) -> Time {
        let reloads = self.tables.values.reloads();
        (self.next_removal()).min(reloads.map_or(Time::NEVER, Deadlines::earliest))
    }

    /// The same, for the part that writers share in.
    #[inline]
    fn next_removal(&self) -> Time {
        let Tables { values, negatives } = &self.tables;
        match self.cleared.is_empty() {
            true => (values.table.deadlines.earliest()).min(negatives.table.deadlines.earliest()),
            false => Time::EARLIEST,
        }
    }

    /// Records a use of an entry. Only its first in each tick writes anything.
    #[inline]
    pub(super) fn touch(&self, shared: &Shared<K, V>, hash: u64, usage: &UsageCell) {
        let (before, now) = (usage.get(), self.ticker.now());
        if shared.budget.bounded && !before.is_current(now) {
            usage.set(before.after_hit(now));
            shared.sampler.record(hash);
        }
    }
}

impl<K: Key, V: Value> Entries<K, V> {
    /// Stores a value over whatever its key had, or reports at once one that cannot be kept. Nothing of
    /// an old value's metadata is kept.
    #[inline(always)]
    pub(super) fn put(
        &mut self,
        cx: &mut Context<'_, K, V>,
        hash: u64,
        key: K,
        new: NewValue<V>,
        origin: Origin,
    ) -> Found<()> {
        let NewValue {
            mut value,
            weight,
            lifetime,
        } = new;
        if let Some(weaken) = cx.shared.weakness.weaken {
            let weak = weaken(&value);
            (cx.deferred).push(Deferred::Value(mem::replace(&mut value, weak)));
        }
        if !self.cleared.is_empty() {
            self.cleared.report_key(cx, hash, &key);
        }
        if cx.now >= self.next_removal() {
            self.maintain(cx, |tables| tables.values.table.is_full());
        }
        self.remove_negative(cx, hash, &key);
        if !cx.shared.budget.fits(weight) {
            self.refuse(cx, hash, key, value, weight);
            return self.tables.values.timestamps_of_unstored(cx.now, lifetime);
        }
        let shared_key = (self.tables.values.timing.reports_reads).then(|| Arc::new(key.clone()));
        let values = &mut self.tables.values;
        let (bucket, old) = match values.table.bucket_of(hash, &key) {
            Some(bucket) => (bucket, Some(values.replace(cx, bucket, key, value))),
            None => (self.insert(cx, hash, key, value, weight), None),
        };
        let stored = self.tables.values.begin_life(cx, bucket, weight, lifetime);
        if shared_key.is_some() {
            self.tables.values.set_shared_key(cx, bucket, shared_key);
        }
        cx.delta.used += i128::from(weight);
        cx.delta.weightless += isize::from(weight == 0);
        match old {
            Some(old) => self.order_replaced(cx, hash, bucket, old, origin),
            None => self.order_new(cx, hash, Place::Value(bucket), weight),
        }
        self.make_room(cx, hash);
        stored
    }

    /// Reports a value that is too heavy to keep. Its key's older value goes too.
    #[cold]
    fn refuse(&mut self, cx: &mut Context<'_, K, V>, hash: u64, key: K, value: V, weight: u64) {
        self.remove_value(cx, hash, &key, RemovalCause::Replaced);
        let refused = Removed {
            key,
            value,
            weight,
            death: None,
        };
        cx.report(refused, cx.shared.budget.refusal_cause(weight), false);
    }

    /// Adds a new key to the table, and returns its bucket.
    #[inline(always)]
    fn insert(
        &mut self,
        cx: &mut Context<'_, K, V>,
        hash: u64,
        key: K,
        value: V,
        weight: u64,
    ) -> usize {
        if self.tables.values.table.is_full() {
            self.remove_dead(cx);
            self.rebuild_values(cx, 1);
        }
        cx.delta.values += 1;
        let usage = self.new_usage(cx, weight);
        self.tables.values.insert(hash, key, value, usage)
    }

    /// Tells the eviction order and the listener that the value in a bucket has replaced `old`.
    #[inline]
    fn order_replaced(
        &mut self,
        cx: &mut Context<'_, K, V>,
        hash: u64,
        bucket: usize,
        old: Removed<K, V>,
        origin: Origin,
    ) {
        if origin == Origin::Write || old.death.is_some() {
            self.touch(cx.shared, hash, &self.tables.values.table.at(bucket).usage);
        }
        cx.delta.used -= i128::from(old.weight);
        cx.delta.weightless -= isize::from(old.weight == 0);
        if cx.shared.budget.weighed && self.tables.values.weight(bucket) != old.weight {
            let slot = Place::Value(bucket).slot();
            (self.eviction).reweigh(&mut self.tables, slot, hash, old.weight);
        }
        cx.report(old, RemovalCause::Replaced, cx.written_through);
    }

    /// Stores a negative entry for a key that has no entry. It answers reads until `fresh_until`.
    pub(super) fn put_negative(
        &mut self,
        cx: &mut Context<'_, K, V>,
        hash: u64,
        key: &K,
        negative: Negative,
        fresh_until: Time,
    ) {
        if !cx.shared.budget.fits(1) {
            return;
        }
        self.maintain(cx, |tables| tables.negatives.table.is_full());
        if self.tables.negatives.table.is_full() {
            self.remove_dead(cx);
            self.rebuild_negatives(cx, 1);
        }
        let (usage, weighed) = (self.new_usage(cx, 1), cx.shared.budget.weighed);
        let entry = Negatives::entry(key.clone(), negative, fresh_until, usage, weighed);
        let bucket = self.tables.negatives.insert(hash, entry);
        cx.delta.negatives += 1;
        cx.delta.used += 1;
        self.order_new(cx, hash, Place::Negative(bucket), 1);
        self.trim_negatives(cx, cx.steps + WRITER_STEPS);
        self.make_room(cx, hash);
    }

    /// A writer's share of maintenance, before it stores anything. It removes more than it adds, so
    /// the shard keeps up with any rate of writes, and a table does not grow while entries are due.
    #[inline(never)]
    fn maintain(&mut self, cx: &mut Context<'_, K, V>, is_full: impl Fn(&Tables<K, V>) -> bool) {
        if !cx.maintains {
            return;
        }
        self.cleared.drain(cx, CLEARED_PER_INSERTION);
        let before = cx.delta.values + cx.delta.negatives;
        let removed = |cx: &Context<'_, K, V>| before - cx.delta.values - cx.delta.negatives;
        while self.expire_run(cx) && is_full(&self.tables) && removed(cx) < WRITER_STEPS as isize {}
    }

    /// Removes the entries whose weak key or value has died, so that they do not make a table grow.
    /// A small cache leaves them to the next sweep.
    fn remove_dead(&mut self, cx: &mut Context<'_, K, V>) {
        let weakness = &cx.shared.weakness;
        if weakness.is_some() && cx.maintains && cx.shared.budget.entries() > REMOVED_AT_ONCE {
            self.remove_if(cx, RemovalCause::Collected, |tables, place| {
                tables.is_dead(place, weakness)
            });
        }
    }

    #[inline]
    fn new_usage(&self, cx: &Context<'_, K, V>, weight: u64) -> Usage {
        Usage::new(self.ticker.now()).with_in_window(cx.shared.budget.bounded && weight > 0)
    }

    /// Gives a new entry its place in the eviction order.
    #[inline(always)]
    fn order_new(&mut self, cx: &mut Context<'_, K, V>, hash: u64, place: Place, weight: u64) {
        if !cx.shared.budget.bounded {
            return;
        }
        if weight > 0 {
            (self.eviction).insert(&mut self.tables, place.slot(), hash, weight);
        }
        cx.duties.tune |= cx.shared.sampler.record(hash);
        if self.ticker.count_insertion(self.eviction.len()) {
            self.configure_eviction(cx);
            cx.duties.adapt = true;
        }
    }

    /// Gives the eviction order the tuner's strategy, and the room that this shard can count on.
    #[inline(never)]
    pub(super) fn configure_eviction(&mut self, cx: &Context<'_, K, V>) {
        let budget = &cx.shared.budget;
        let capacity = match (budget.weighed, cx.shards) {
            (false, _) => {
                let len = self.eviction.len() as i128 + (cx.room() >> cx.shards.ilog2());
                Capacity::of(len.clamp(0, u64::MAX.into()) as u64)
            }
            (true, 1) => Capacity::of(budget.limit()),
            // Unequal weights keep moving room between the shards. A main space that grew into it
            // would lose its entries with no contest each time that the room moved on.
            (true, shards) => budget.floor(shards),
        };
        let strategy = STRATEGIES[cx.shared.sampler.strategy()];
        self.eviction.configure(strategy, capacity);
    }

    /// Evicts as much as a write has added, if the cache is over its maximum. What this shard cannot
    /// give becomes the writer's [`Debt`] as the shard is unlocked. It gives nothing while it is
    /// below its floor, so the shards stay about equal, nor for a bulky value, which would empty it.
    #[inline(always)]
    fn make_room(&mut self, cx: &mut Context<'_, K, V>, hash: u64) {
        let (budget, end) = (&cx.shared.budget, cx.steps + WRITER_STEPS);
        if budget.is_behind() {
            cx.duties.debt = Some(Debt { hash, weight: 0 });
        }
        while cx.delta.used > 0 && cx.room() < 0 && cx.steps < end && cx.maintains {
            // A run may be due and free nothing, so half the steps are kept for eviction.
            let may_expire = cx.steps + WRITER_STEPS / 2 < end && cx.now >= self.next_removal();
            if may_expire && self.expire_run(cx) {
                continue;
            }
            let floor = budget.floor(cx.shards);
            let gives =
                self.eviction.len() as u64 >= floor.len && cx.delta.used <= floor.bulky.into();
            if !((gives || cx.shards == 1) && self.evict(cx)) {
                return;
            }
        }
    }

    /// Evicts one entry to make room for a new one, and tells whether there was one to evict.
    #[inline(always)]
    fn evict(&mut self, cx: &mut Context<'_, K, V>) -> bool {
        let hash_of = |tables: &Tables<K, V>, slot| {
            let (key, _) = tables.get(Place::of(slot))?;
            cx.contain(|cx| (cx.shared.hash)(key))
        };
        let loser = (self.eviction).select(&mut self.tables, self.ticker.now(), hash_of);
        let cause = cx.shared.budget.eviction_cause();
        (loser.map(|slot| self.remove(cx, Place::of(slot), cause))).is_some()
    }

    /// Evicts one entry for the sake of the whole cache, and tells whether there was one to evict.
    pub(super) fn shed(&mut self, cx: &mut Context<'_, K, V>, spare_newest: bool) -> bool {
        let (budget, used) = (&cx.shared.budget, cx.delta.used);
        self.expire_run(cx);
        self.configure_eviction(cx);
        if cx.delta.used < used || (!budget.is_behind() && self.evict(cx)) {
            return true;
        }
        let fits = |slot: &Slot| spare_newest && self.tables.weight(*slot) <= budget.limit();
        let spared = self.eviction.newest().filter(fits);
        let coldest = (self.eviction).coldest(&mut self.tables, self.ticker.now(), spared);
        (coldest.map(|slot| self.remove(cx, Place::of(slot), budget.eviction_cause()))).is_some()
    }

    /// Evicts negative entries while they take too many bytes, until `end` steps have been taken.
    pub(super) fn trim_negatives(&mut self, cx: &mut Context<'_, K, V>, end: usize) {
        let bytes = cx.shared.budget.negative_bytes(cx.shards);
        let now = self.ticker.now();
        while self.tables.negatives.exceed(bytes) && cx.steps < end {
            let newest = self.eviction.newest();
            let is_spared = |bucket| Some(Place::Negative(bucket).slot()) == newest;
            let Some(bucket) = self.tables.negatives.coldest(now, is_spared) else {
                return;
            };
            self.remove(cx, Place::Negative(bucket), RemovalCause::Size);
        }
    }

    /// Deals with the earliest run of buckets in each table, if it is due. Tells whether either was.
    #[inline(never)]
    pub(super) fn expire_run(&mut self, cx: &mut Context<'_, K, V>) -> bool {
        let steps = cx.steps;
        if let Some(run) = self.tables.values.table.deadlines.due_run(cx.now) {
            let next = (run.clone().map(|bucket| self.expire_value(cx, bucket))).min();
            (self.tables.values.table.deadlines).reset(run, next.unwrap_or(Time::NEVER));
            cx.steps += 4;
        }
        if let Some(run) = self.tables.negatives.table.deadlines.due_run(cx.now) {
            let next = (run.clone().map(|bucket| self.expire_negative(cx, bucket))).min();
            (self.tables.negatives.table.deadlines).reset(run, next.unwrap_or(Time::NEVER));
            cx.steps += 4;
        }
        cx.steps > steps
    }

    /// Under `refresh_ahead`, schedules another reload for a value whose last came to nothing.
    pub(super) fn reschedule(
        &mut self,
        cx: &Context<'_, K, V>,
        flight: &Flight<K, V>,
        earliest: Time,
    ) {
        let values = &mut self.tables.values;
        let bucket = values.table.bucket_of(flight.hash, &flight.key);
        if let Some(bucket) = bucket.filter(|_| values.timing.lead.is_some()) {
            values.update(cx, bucket, |Metadata { backoff, .. }, _| {
                backoff.paused_until = backoff.paused_until.max(earliest);
            });
        }
    }

    /// Makes each value that alone outweighs the maximum due at once.
    pub(super) fn schedule_overweight(&mut self, cx: &Context<'_, K, V>) {
        let (values, budget) = (&mut self.tables.values, &cx.shared.budget);
        if self.eviction.heaviest() > budget.maximum() && budget.weighed {
            let is_heavy = |bucket: &usize| values.weight(*bucket) > budget.maximum();
            for bucket in values.table.occupied().filter(is_heavy).collect::<Vec<_>>() {
                values.table.schedule(bucket, Time::EARLIEST);
            }
        }
    }

    /// Removes the value in a bucket if it has expired or outweighs a lowered maximum. Returns when it
    /// is next due.
    #[inline(never)]
    fn expire_value(&mut self, cx: &mut Context<'_, K, V>, bucket: usize) -> Time {
        let values = &self.tables.values;
        let Some(metadata) = values.table.get(bucket).map(|_| values.metadata(bucket)) else {
            return Time::NEVER;
        };
        let cause = match metadata.discard_at(&values.timing) {
            _ if metadata.weight > cx.shared.budget.maximum() => RemovalCause::Size,
            discard_at if cx.now < discard_at => return discard_at,
            _ => RemovalCause::Expired,
        };
        self.remove(cx, Place::Value(bucket), cause);
        Time::NEVER
    }

    fn expire_negative(&mut self, cx: &mut Context<'_, K, V>, bucket: usize) -> Time {
        match self.tables.negatives.table.get(bucket) {
            Some(entry) if cx.now < entry.value.discard_at => return entry.value.discard_at,
            Some(_) => _ = self.remove(cx, Place::Negative(bucket), RemovalCause::Expired),
            None => {}
        }
        Time::NEVER
    }

    /// Removes an entry, and tells whether it was a live value. `cause` applies if it was.
    pub(super) fn remove(
        &mut self,
        cx: &mut Context<'_, K, V>,
        place: Place,
        cause: RemovalCause,
    ) -> bool {
        let bucket = match place {
            Place::Value(bucket) => bucket,
            Place::Negative(bucket) => {
                let entry = self.tables.negatives.remove(bucket);
                self.forget(cx, place, entry.usage.get(), 1);
                cx.delta.negatives -= 1;
                cx.discard_negative(entry);
                return false;
            }
        };
        let (removed, usage) = self.tables.values.remove(cx, bucket, cx.now);
        self.forget(cx, place, usage, removed.weight);
        cx.delta.values -= 1;
        if !self.flights.is_empty() && self.tables.values.timing.refreshes() {
            self.abandon_refresh(cx, &removed.key);
        }
        let was_live = removed.death.is_none();
        cx.report(removed, cause, cx.written_through);
        was_live
    }

    /// Takes a removed entry out of the eviction order and the total weight.
    #[inline]
    fn forget(&mut self, cx: &mut Context<'_, K, V>, place: Place, usage: Usage, weight: u64) {
        cx.delta.used -= i128::from(weight);
        cx.delta.weightless -= isize::from(weight == 0);
        if weight > 0 && cx.shared.budget.bounded {
            self.eviction.remove(place.slot(), usage, weight);
        }
    }

    #[inline(never)]
    fn abandon_refresh(&mut self, cx: &mut Context<'_, K, V>, key: &K) {
        let flight = cx.contain(|cx| self.flights.get((cx.shared.hash)(key), key).cloned());
        if let Some(flight) = flight.flatten().filter(|flight| flight.abandon()) {
            self.flights.remove(&flight);
            cx.deferred.push(Deferred::Flight(flight));
        }
    }

    /// Removes a key's value, and tells whether it had a live one.
    pub(super) fn remove_value<Q>(
        &mut self,
        cx: &mut Context<'_, K, V>,
        hash: u64,
        key: &Q,
        cause: RemovalCause,
    ) -> bool
    where
        Q: Equivalent<K> + ?Sized,
    {
        let bucket = self.tables.values.table.bucket_of(hash, key);
        bucket.is_some_and(|bucket| self.remove(cx, Place::Value(bucket), cause))
    }

    /// Removes a key's negative entry, and returns the number of failures that it still remembered.
    #[inline]
    pub(super) fn remove_negative<Q>(
        &mut self,
        cx: &mut Context<'_, K, V>,
        hash: u64,
        key: &Q,
    ) -> u8
    where
        Q: Equivalent<K> + ?Sized,
    {
        let Some(bucket) = self.tables.negatives.table.bucket_of(hash, key) else {
            return 0;
        };
        let negative = &self.tables.negatives.table.at(bucket).value;
        let failures = negative.failures * u8::from(cx.now < negative.discard_at);
        self.remove(cx, Place::Negative(bucket), RemovalCause::Explicit);
        failures
    }

    /// Removes each entry that passes a test.
    pub(super) fn remove_if(
        &mut self,
        cx: &mut Context<'_, K, V>,
        cause: RemovalCause,
        test: impl Fn(&Tables<K, V>, Place) -> bool,
    ) {
        let places = self.tables.places().filter(|it| test(&self.tables, *it));
        for place in places.collect::<Vec<_>>() {
            self.remove(cx, place, cause);
        }
    }

    /// Swaps the tables out, to be reported in slices. Tells whether any value was live.
    pub(super) fn clear(&mut self, cx: &mut Context<'_, K, V>) -> bool {
        let empty = Self::new(Arc::clone(&self.tables.values.timing), 0, 0);
        let Tables { values, negatives } = mem::replace(&mut self.tables, empty.tables);
        let order = mem::replace(&mut self.eviction, empty.eviction);
        let len = values.table.len() + negatives.table.len();
        cx.delta.values -= values.table.len() as isize;
        cx.delta.negatives -= negatives.table.len() as isize;
        if cx.shared.budget.bounded {
            cx.delta.used -= order.weight() as i128;
            cx.delta.weightless -= (len - order.len()) as isize;
        } else {
            cx.delta.used -= len as i128;
        }
        let is_live = |bucket| values.death(bucket, cx.now, &cx.shared.weakness).is_none();
        let any_live = values.table.occupied().any(is_live);
        self.cleared.push(values, negatives, cx.now);
        any_live
    }

    #[inline]
    pub(super) fn is_sparse(&self) -> bool {
        self.tables.values.table.is_sparse() || self.tables.negatives.table.is_sparse()
    }

    /// Gives back the memory of a table that is mostly empty.
    pub(super) fn shrink(&mut self, cx: &mut Context<'_, K, V>) {
        cx.duties.adapt = true;
        if self.tables.values.table.is_sparse() {
            cx.contain(|cx| self.rebuild_values(cx, 0));
        }
        if self.tables.negatives.table.is_sparse() {
            cx.contain(|cx| self.rebuild_negatives(cx, 0));
        }
    }

    #[cold]
    fn rebuild_values(&mut self, cx: &mut Context<'_, K, V>, additional: usize) {
        let values = &mut self.tables.values;
        let moves = values.rebuild(cx.now, additional, &cx.shared.hash);
        cx.steps += values.table.len();
        self.relocate_order(Some(&moves), None);
    }

    #[cold]
    fn rebuild_negatives(&mut self, cx: &mut Context<'_, K, V>, additional: usize) {
        let table = &mut self.tables.negatives.table;
        let moves = table.rebuild(cx.now, additional, &cx.shared.hash);
        cx.steps += table.len();
        self.relocate_order(None, Some(&moves));
    }

    /// Tells the eviction order of a rebuild.
    fn relocate_order(&mut self, values: Option<&Moves>, negatives: Option<&Moves>) {
        let moved = |place| match (place, values, negatives) {
            (Place::Value(from), Some(moves), _) => moves.get(from).map(Place::Value),
            (Place::Negative(from), _, Some(moves)) => moves.get(from).map(Place::Negative),
            _ => Some(place),
        };
        (self.eviction).relocate(|slot| moved(Place::of(slot)).map(Place::slot));
    }
}
