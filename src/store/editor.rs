//! What can be done with a shard under its write lock: writes, the start of a load, and the reads that
//! must change something.

use std::collections::HashSet;
use std::sync::Arc;

use equivalent::Equivalent;

use super::REMOVED_AT_ONCE;
use super::context::{Context, Deferred};
use super::demand::Demand;
use super::entries::Origin;
use super::epochs::Epoch;
use super::flight::{Flight, Outcome, Reason, Source};
use super::key_lock::{Hold, KeyLock};
use super::metadata::{Found, NewValue};
use super::reader::{Hit, Reader};
use super::scan::Scan;
use super::shard::Shard;
use super::tables::{Place, Tables};
use crate::bounds::{Key, Value};
use crate::callback::RemovalCause;
use crate::stats::StatsEvent;
use crate::time::Time;

/// A locked shard, and the hash of the key that is being changed.
pub(crate) struct Editor<'s, 'a, K, V> {
    pub(super) shard: &'s mut Shard<K, V>,
    pub(super) cx: &'s mut Context<'a, K, V>,
    pub(super) hash: u64,
}

/// Where a caller stands after a miss, or after asking for a refresh.
pub(crate) enum Miss<K, V> {
    Answered(Outcome<V>),
    Joined(Arc<Flight<K, V>>),
    /// The flight is new, and the caller must see to it that it ends. A reload comes with the live value
    /// that it is to replace.
    Started(Arc<Flight<K, V>>, Option<V>),
}

/// With the events by which to count it.
pub(crate) type Counted<T> = (T, &'static [StatsEvent]);

/// Somebody holds or awaits the key's lock. This is what the caller gave, to bring back with the lock.
pub(crate) struct Locked<T>(pub(crate) T);

/// How an insert that gives way to a key lock has ended: with the live value that kept it out, if any.
pub(crate) type Tried<K, V, New> = Result<Option<Hit<K, V>>, Locked<(K, New)>>;

impl<K: Key, V: Value> Editor<'_, '_, K, V> {
    /// Returns a key's live value, and renews it.
    #[inline]
    pub(crate) fn read<Q: Equivalent<K> + ?Sized>(mut self, key: &Q) -> Option<Hit<K, V>> {
        let bucket = self.renew(key, true)?;
        self.reader().hit(bucket, self.cx.now)
    }

    /// Starts the refresh that a [`Hit`] said was due, unless another reader has been quicker.
    pub(crate) fn refresh_if_due<Q: Equivalent<K> + ?Sized>(
        self,
        key: &Q,
        source: Source,
    ) -> Option<(Arc<Flight<K, V>>, V)> {
        let (reader, values, now) = (self.reader(), self.shard.values(), self.cx.now);
        let bucket = reader.bucket(key).filter(|it| reader.is_due(*it, now))?;
        let old = values.copy_if_live(bucket, now, &self.cx.shared.weakness)?;
        let key = values.table.at(bucket).key.clone();
        let reason = match source.runner.is_caller() {
            true => Reason::Due,
            false => Reason::Background,
        };
        let flight = (self.shard.entries.flights).start(self.hash, key, reason, source);
        Some((flight, old.value))
    }

    /// Returns a key's live value to the holder of its lock. A write that this has seen came before the
    /// holder's change, and so no longer overrides it.
    pub(crate) fn read_locked(mut self, lock: &Arc<KeyLock<K>>) -> Option<V> {
        self.shard.key_locks.begin(lock);
        Some(self.access(&lock.key)?.found.value)
    }

    /// Moves the end of the value whose [`Hit`] gave `key`, unless it has expired or gone. Returns
    /// when it now expires.
    pub(crate) fn revise(self, key: &Arc<K>, ends: Time) -> Option<Time> {
        self.cx.catch_up_with_clock();
        let bucket = self.reader().live_bucket::<K>(key, self.cx.now)?;
        let values = &mut self.shard.entries.tables.values;
        (values.shared_key(bucket)).filter(|it| Arc::ptr_eq(it, key))?;
        values.update(self.cx, bucket, |metadata, _| {
            (metadata.timestamps.ends, metadata.own_lifetime) = (ends, true);
        });
        Some(values.metadata(bucket).expires())
    }

    /// Takes a missed key as far as it can go without waiting, and says how to count the request.
    /// Returns `None` if a value has arrived since the miss.
    pub(crate) fn miss<Q>(self, key: &Q, demand: Demand) -> Option<Counted<Miss<K, V>>>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        use StatsEvent::{AbsentHit, BackedOff, Miss as Missed, StaleServed};
        let (reader, now) = (self.reader(), self.cx.now);
        if reader.live_bucket(key, now).is_some() {
            return None;
        }
        Some(match reader.remembered(key, now, demand) {
            Some(absent @ Ok(None)) => (Miss::Answered(absent), &[AbsentHit]),
            Some(stale @ Ok(_)) => (Miss::Answered(stale), &[Missed, BackedOff, StaleServed]),
            Some(error) => (Miss::Answered(error), &[Missed, BackedOff]),
            None => self.join_or_start(key, demand),
        })
    }

    /// Like [`miss`](Self::miss), but it returns `None` if the key has any entry. So the time does not
    /// matter to it.
    #[inline]
    pub(crate) fn miss_vacant<Q>(self, key: &Q, demand: Demand) -> Option<Counted<Miss<K, V>>>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        (self.reader().is_vacant(key)).then(|| self.join_or_start(key, demand))
    }

    #[inline]
    fn join_or_start<Q>(mut self, key: &Q, demand: Demand) -> Counted<Miss<K, V>>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        use StatsEvent::{Coalesced, Miss as Missed};
        let (flight, hash) = (self.shard.entries.flights.get(self.hash, key), self.hash);
        let is_taken = flight.is_some();
        match (flight.filter(|it| demand.joins(it)), demand.source) {
            (Some(flight), _) => (Miss::Joined(flight.join()), &[Missed, Coalesced]),
            (None, None) => (Miss::Answered(Ok(None)), &[Missed]),
            (None, Some(source)) => {
                let owned = key.to_owned();
                if is_taken {
                    self.take_flight(key);
                }
                let flight = (self.shard.entries.flights).start(hash, owned, Reason::Miss, source);
                (Miss::Started(flight, None), &[Missed])
            }
        }
    }

    /// Joins a key's load, or starts one whatever is remembered of the key.
    pub(crate) fn refresh(mut self, key: &K) -> Miss<K, V> {
        let flight = self.shard.entries.flights.get(self.hash, key);
        if let Some(flight) = flight.filter(|it| !it.is_overdue()) {
            return Miss::Joined(flight.join());
        }
        self.take_flight(key);
        let held = self.reader().live_bucket(key, self.cx.now);
        let held = held.map(|bucket| self.shard.values().table.at(bucket));
        let old = held.and_then(|entry| self.cx.shared.weakness.copy(&entry.value));
        let key = held.map_or(key, |entry| &entry.key).clone();
        let flight =
            (self.shard.entries.flights).start(self.hash, key, Reason::Refresh, Source::LOADER);
        Miss::Started(flight, old)
    }

    /// Starts the reloads of `refresh_ahead` in the earliest run of buckets, and tells whether it was due.
    /// Only a pass does this, since a writer's thread may have no runtime, or one that is about to go idle.
    pub(super) fn reload_run(&mut self) -> bool {
        let reloads = self.shard.values().reloads();
        let Some(run) = reloads.and_then(|it| it.due_run(self.cx.now)) else {
            return false;
        };
        let next = run.clone().map(|bucket| self.reload_ahead(bucket)).min();
        let reloads = self.shard.entries.tables.values.reloads_mut();
        reloads.reset(run, next.unwrap_or(Time::NEVER));
        self.cx.steps += 4;
        true
    }

    /// Reloads the value in a bucket if that is due, and otherwise returns when it will be. However a
    /// reload ends, that schedules the next.
    fn reload_ahead(&mut self, bucket: usize) -> Time {
        let (entries, now) = (&mut self.shard.entries, self.cx.now);
        let (values, flights) = (&entries.tables.values, &mut entries.flights);
        let Some(entry) = values.table.get(bucket) else {
            return Time::NEVER;
        };
        let due = values.metadata(bucket).reload_due(now, &values.timing);
        if now < due {
            return due;
        }
        self.cx.contain(|cx| {
            let hash = (cx.shared.hash)(&entry.key);
            let is_idle = flights.get(hash, &entry.key).is_none();
            let old = is_idle.then(|| values.copy_if_live(bucket, now, &cx.shared.weakness));
            if let Some(old) = old.flatten() {
                let flight =
                    flights.start(hash, entry.key.clone(), Reason::Background, Source::LOADER);
                cx.reload(flight, old.value);
            }
        });
        Time::NEVER
    }

    /// Stores a value that a bulk load gave unasked, if nothing newer can be known of its key.
    pub(crate) fn offer(mut self, key: K, new: NewValue<V>, began: Epoch) {
        if self.reader().live_bucket(&key, self.cx.now).is_some()
            || self.cx.shared.epochs.is_written_since(self.hash, began)
            || self.shard.entries.flights.get(self.hash, &key).is_some()
            || self.shard.key_locks.get(self.hash, &key).is_some()
        {
            self.cx.discard(key, new.value);
        } else {
            self.put(key, new, Origin::Load);
        }
    }

    #[inline]
    pub(crate) fn insert(mut self, key: K, new: NewValue<V>) {
        self.supersede(&key);
        self.put(key, new, Origin::Write);
    }

    /// An insert that gives way to a key lock. With `if_absent`, it returns the live value that kept
    /// this one out, if any.
    #[inline]
    pub(crate) fn try_insert(
        mut self,
        key: K,
        new: NewValue<V>,
        if_absent: bool,
    ) -> Tried<K, V, NewValue<V>> {
        if self.shard.key_locks.get(self.hash, &key).is_some() {
            return Err(Locked((key, new)));
        }
        let held = if_absent.then(|| self.access(&key)).flatten();
        match held {
            Some(_) => self.cx.discard(key, new.value),
            None => self.insert(key, new),
        }
        Ok(held)
    }

    /// Returns a key's live value to a writer, but gives way to a key lock.
    pub(crate) fn try_access(mut self, key: &K) -> Result<Option<Hit<K, V>>, Locked<()>> {
        match self.shard.key_locks.get(self.hash, key) {
            Some(_) => Err(Locked(())),
            None => Ok(self.access(key)),
        }
    }

    /// Forgets all that is known of a key, and tells whether it had a live value.
    pub(crate) fn invalidate<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) -> bool {
        self.supersede(key);
        let entries = &mut self.shard.entries;
        entries.remove_negative(self.cx, self.hash, key);
        entries.remove_value(self.cx, self.hash, key, RemovalCause::Explicit)
    }

    /// Like [`invalidate`](Self::invalidate), but gives way to a key lock, and returns the value.
    pub(crate) fn try_remove<Q: Equivalent<K> + ?Sized>(
        self,
        key: &Q,
    ) -> Result<Option<V>, Locked<()>> {
        match self.shard.key_locks.get(self.hash, key) {
            Some(_) => Err(Locked(())),
            None => Ok(self.remove(key)),
        }
    }

    /// Applies the change of a key lock's holder: stores the value, or with `None` removes the key.
    /// Returns the live value that a removal found.
    pub(crate) fn commit(
        mut self,
        lock: &Arc<KeyLock<K>>,
        change: Option<(K, NewValue<V>)>,
        written_through: bool,
    ) -> Option<V> {
        let lost = match written_through {
            true => self.shard.key_locks.hold(lock) >= Hold::Doubted,
            false => self.shard.key_locks.hold(lock) == Hold::Overridden,
        };
        self.cx.written_through = written_through;
        match change {
            Some((key, new)) if !lost => self.insert(key, new),
            Some((key, new)) => {
                if written_through {
                    self.invalidate(&key);
                }
                self.cx.discard(key, new.value);
            }
            None if lost && !written_through => {}
            None => return self.remove(&lock.key),
        }
        None
    }

    /// Forgets all that the shard knows, and tells whether it had a live value.
    pub(super) fn clear(mut self) -> bool {
        let any_live = self.shard.entries.clear(self.cx);
        self.supersede_all(Hold::Overridden);
        (self.shard.entries.cleared).drain(self.cx, REMOVED_AT_ONCE.saturating_sub(self.cx.steps));
        any_live
    }

    /// Forgets whatever in the shard a predicate cannot test, and copies the rest.
    pub(crate) fn begin_scan(mut self) -> Scan<K, V> {
        let (now, weakness) = (self.cx.now, &self.cx.shared.weakness);
        let is_untestable = |tables: &Tables<K, V>, place| match place {
            Place::Value(bucket) => tables.values.death(bucket, now, weakness).is_some(),
            Place::Negative(_) => true,
        };
        (self.shard.entries).remove_if(self.cx, RemovalCause::Expired, is_untestable);
        self.supersede_all(Hold::Doubted);
        let table = &self.shard.values().table;
        let entries = table.occupied().map(|bucket| table.at(bucket));
        let copies = entries.filter_map(|it| Some((it.key.clone(), weakness.copy(&it.value)?)));
        Scan {
            copies: copies.collect(),
            picked: Vec::new(),
            id: self.shard.scans.begin(),
            rewritten: None,
        }
    }

    /// Copies each key of which the shard knows anything. The keys that a running bulk load may give
    /// unasked cannot be known, so those will not be stored.
    pub(crate) fn known_keys(self) -> Vec<K> {
        (self.cx.shared.epochs).record_shard_write(self.hash, self.cx.shards);
        let (
            Shard {
                entries, key_locks, ..
            },
            weakness,
        ) = (&*self.shard, &self.cx.shared.weakness);
        let tables = &entries.tables;
        let places = tables.places().filter(|it| !tables.is_dead(*it, weakness));
        let held = places.filter_map(|place| Some(tables.get(place)?.0));
        let loading = entries.flights.0.iter().map(|flight| &flight.key);
        let locked = key_locks.0.iter().map(|state| &state.lock.key);
        // A key may be held, loading and locked all at once.
        let mut busy: HashSet<&K> = loading.chain(locked).collect();
        let held = held.inspect(|key| _ = !busy.is_empty() && busy.remove(key));
        let mut keys: Vec<K> = held.cloned().collect();
        keys.extend(busy.into_iter().cloned());
        keys
    }

    /// Invalidates the values that a scan has picked, if they are still there. Returns how many.
    pub(crate) fn end_scan(mut self, scan: &mut Scan<K, V>) -> usize {
        scan.rewritten = self.shard.scans.end(&scan.id);
        let mut removed = 0;
        for (key, _) in scan.picked.iter().map(|index| &scan.copies[*index]) {
            self.hash = (self.cx.shared.hash)(key);
            let tested = (scan.rewritten.as_ref()).is_some_and(|it| !it.contains(self.hash, key));
            if tested && self.reader().bucket(key).is_some() {
                removed += usize::from(self.invalidate(key));
            }
        }
        removed
    }

    #[inline]
    pub(super) fn reader(&self) -> Reader<'_, K, V> {
        Reader {
            entries: &self.shard.entries,
            shared: self.cx.shared,
            hash: self.hash,
        }
    }

    /// Returns a key's live value to a writer. It renews the value, but starts no refresh.
    #[inline(never)]
    fn access(&mut self, key: &K) -> Option<Hit<K, V>> {
        let bucket = self.renew(key, false)?;
        self.reader().hit(bucket, self.cx.now)
    }

    /// Puts off the idle expiry of a key's live value, and returns its bucket.
    #[inline]
    fn renew<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q, is_read: bool) -> Option<usize> {
        let bucket = self.reader().bucket(key)?;
        let (values, cx) = (&mut self.shard.entries.tables.values, &mut *self.cx);
        let (mut metadata, timing) = (values.metadata(bucket), &values.timing);
        if timing.expires_after_access() && !cx.shared.timer.is_far_ahead(metadata.expires()) {
            cx.catch_up_with_clock();
        }
        if cx.now >= metadata.expires() {
            // Left here, it could be renewed from a runtime whose paused clock is behind this one.
            if timing.expires_after_access() && cx.now >= metadata.discard_at(timing) {
                (self.shard.entries).remove(cx, Place::Value(bucket), RemovalCause::Expired);
            }
            return None;
        }
        let idle_until = &mut metadata.timestamps.idle_until;
        *idle_until = timing.idle_until(cx.now).max(*idle_until);
        metadata.unread &= !is_read;
        values.set_metadata(cx, bucket, &metadata);
        Some(bucket)
    }

    fn remove<Q: Equivalent<K> + ?Sized>(mut self, key: &Q) -> Option<V> {
        let found = self.reader().peek(key, self.cx.now);
        self.invalidate(key);
        found.map(|found| found.value)
    }

    #[inline(always)]
    pub(super) fn put(&mut self, key: K, new: NewValue<V>, origin: Origin) -> Found<()> {
        self.shard.scans.record_write(self.hash, &key);
        self.shard.entries.put(self.cx, self.hash, key, new, origin)
    }

    /// Makes a write beat whatever is under way for its key: a load, a bulk load or a locked change.
    #[inline]
    fn supersede<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        self.cx.shared.epochs.record_write(self.hash);
        self.shard.key_locks.override_key(self.hash, key);
        self.take_flight(key);
    }

    fn supersede_all(&mut self, hold: Hold) {
        (self.cx.shared.epochs).record_shard_write(self.hash, self.cx.shards);
        self.shard.key_locks.disturb_all(hold);
        let entries = &mut self.shard.entries;
        for flight in entries.flights.extract(|_| true) {
            flight.abandon();
            (self.cx).contain(|cx| entries.reschedule(cx, &flight, Time::EARLIEST));
            self.cx.deferred.push(Deferred::Flight(flight));
        }
    }

    /// Takes a key's flight away, so that its result is not stored and nobody else joins it.
    #[inline]
    fn take_flight<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        let flights = &mut self.shard.entries.flights;
        if let Some(flight) = flights.get(self.hash, key).cloned() {
            flights.remove(&flight);
            flight.abandon();
            self.cx.deferred.push(Deferred::Flight(flight));
        }
    }
}
