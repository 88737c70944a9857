//! What can be done with a shard under its read lock: hits, and looks that leave no trace.

use std::sync::Arc;

use equivalent::Equivalent;

use super::Shared;
use super::demand::Demand;
use super::entries::Entries;
use super::flight::{Flight, Outcome};
use super::metadata::Found;
use super::values::Values;
use crate::bounds::{Key, Value};
use crate::time::Time;

/// A locked shard, and the hash of the key that is being read.
pub(crate) struct Reader<'a, K, V> {
    pub(super) entries: &'a Entries<K, V>,
    pub(super) shared: &'a Shared<K, V>,
    pub(super) hash: u64,
}

/// What a read has found.
pub(crate) enum Lookup<T> {
    Hit(T),
    Miss,
    /// There is a value, but it takes a closer look to say more.
    Unsure,
}

/// A live value that a read has found.
pub(crate) struct Hit<K, V> {
    pub(crate) found: Found<V>,
    /// For `expire_after_read`: the key, and when the value expires however often it is read.
    pub(crate) revisable: Option<(Arc<K>, Time)>,
    /// It is past `refresh_after_write`, and its key has no flight.
    pub(crate) is_due: bool,
}

impl<K: Key, V: Value> Reader<'_, K, V> {
    /// The whole of a usual hit.
    #[inline(always)]
    pub(crate) fn get<Q: Equivalent<K> + ?Sized>(&self, key: &Q) -> Lookup<V> {
        let Some(entry) = self.values().table.find(self.hash, key) else {
            return Lookup::Miss;
        };
        let (timer, timing) = (&self.shared.timer, &self.values().timing);
        // Close to an idle deadline it is renewed a little early, to get back to the coarse clock.
        if !timer.is_far_ahead(entry.fresh_until)
            && !timer.is_ahead(entry.fresh_until - timing.renews_early_by())
        {
            return Lookup::Unsure;
        }
        entry.header.mark_read();
        self.entries.touch(self.shared, self.hash, &entry.usage);
        Lookup::Hit(entry.value.clone())
    }

    /// Like [`get`](Self::get), with the exact time. It is unsure only if the read must change more
    /// than the entry's usage, which takes the write lock.
    pub(crate) fn read<Q: Equivalent<K> + ?Sized>(&self, key: &Q, now: Time) -> Lookup<Hit<K, V>> {
        let (values, timing) = (self.values(), &self.values().timing);
        let Some(bucket) = self.bucket(key) else {
            return Lookup::Miss;
        };
        let (entry, soon) = (values.table.at(bucket), now + timing.renews_early_by());
        // `now` was read before locking, so maintenance may since have passed this value over as unread.
        if entry.header.is_unread() {
            return Lookup::Unsure;
        } else if soon >= entry.fresh_until {
            let metadata = values.metadata(bucket);
            if timing.idle_until(now) > metadata.timestamps.idle_until
                && soon >= metadata.renew_at(timing, timing.allowance_on(&self.shared.timer))
            {
                return Lookup::Unsure;
            }
        }
        self.hit(bucket, now).map_or(Lookup::Miss, Lookup::Hit)
    }

    /// Like [`read`](Self::read), for a value that has just been renewed.
    pub(crate) fn read_renewed(&self, key: &K, now: Time) -> Option<Hit<K, V>> {
        self.hit(self.bucket(key)?, now)
    }

    /// Whether a key has a live value, and a read should start its refresh.
    pub(crate) fn is_key_due<Q: Equivalent<K> + ?Sized>(&self, key: &Q, now: Time) -> bool {
        (self.live_bucket(key, now)).is_some_and(|bucket| self.is_due(bucket, now))
    }

    /// Whether a key has neither a value, live or not, nor a negative entry.
    #[inline]
    pub(super) fn is_vacant<Q: Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        let negatives = &self.entries.tables.negatives.table;
        self.bucket(key).is_none() && negatives.bucket_of(self.hash, key).is_none()
    }

    pub(crate) fn flight<Q: Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Arc<Flight<K, V>>> {
        self.entries.flights.get(self.hash, key).cloned()
    }

    /// Returns a key's live value.
    pub(crate) fn peek<Q: Equivalent<K> + ?Sized>(&self, key: &Q, now: Time) -> Option<Found<V>> {
        (self.values()).copy_if_live(self.bucket(key)?, now, &self.shared.weakness)
    }

    /// Returns a key's value if it has expired, and is kept for `stale_if_error`.
    pub(crate) fn peek_stale(&self, key: &K, now: Time) -> Option<Found<V>> {
        (self.values()).copy_if_stale(self.bucket(key)?, now, &self.shared.weakness)
    }

    /// Returns when the life of a key's live value ends, unless it goes unread before that.
    pub(crate) fn end_of_life<Q: Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        now: Time,
    ) -> Option<Time> {
        let bucket = self.live_bucket(key, now)?;
        Some(self.values().metadata(bucket).timestamps.ends)
    }

    /// Returns the keys of all the shard's values, some of which may have expired.
    pub(crate) fn keys(&self) -> Vec<K> {
        let table = &self.values().table;
        let key = |bucket| table.at(bucket).key.clone();
        table.occupied().map(key).collect()
    }

    /// Returns the keys of the live values to which `rank` gives a place, given their heat and bucket.
    pub(super) fn ranked<R>(
        &self,
        now: Time,
        rank: impl Fn(u32, usize) -> Option<R>,
    ) -> Vec<(R, K)> {
        let (values, tick) = (self.values(), self.entries.ticker.now());

        let ranked = |bucket| {
            let entry = values.table.at(bucket);
            let place = rank(entry.usage.get().heat(tick), bucket)?;
            Some((place, entry.key.clone()))
        };
        let live = values.table.occupied().filter(|it| self.is_live(*it, now));
        live.filter_map(ranked).collect()
    }

    /// What answers for a missed key in place of a load: its absence, or while it is backing off, its
    /// stale value or its error.
    #[inline]
    pub(super) fn remembered<Q: Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        now: Time,
        demand: Demand,
    ) -> Option<Outcome<V>> {
        let (values, negatives) = (self.values(), &self.entries.tables.negatives.table);
        if let Some(bucket) = self.bucket(key) {
            // The key is in use, and in an outage its stale value is all there is.
            (self.entries).touch(self.shared, self.hash, &values.table.at(bucket).usage);
            let backing_off = now < values.metadata(bucket).backoff.retry_at;
            let stale =
                backing_off.then(|| values.copy_if_stale(bucket, now, &self.shared.weakness));
            return stale.flatten().map(|stale| Ok(Some(stale)));
        }
        let entry = negatives.at(negatives.bucket_of(self.hash, key)?);
        let answers = match entry.value.error {
            None => demand.takes_absence(),
            Some(_) => demand.takes_errors(),
        };
        if now >= entry.fresh_until || !answers {
            return None;
        }
        self.entries.touch(self.shared, self.hash, &entry.usage);
        Some(entry.value.error.clone().map_or(Ok(None), Err))
    }

    /// Copies the value in a bucket if it is live, as a use of it.
    #[inline]
    pub(super) fn hit(&self, bucket: usize, now: Time) -> Option<Hit<K, V>> {
        let values = self.values();
        let found = values.copy_if_live(bucket, now, &self.shared.weakness)?;
        (self.entries).touch(self.shared, self.hash, &values.table.at(bucket).usage);
        let revisable = |key| (Arc::clone(key), values.metadata(bucket).timestamps.ends);
        let revisable = values.shared_key(bucket).map(revisable);
        let is_due = now >= found.refresh_at && self.is_due(bucket, now);
        Some(Hit {
            found,
            revisable,
            is_due,
        })
    }

    /// Whether a read should start a refresh of the value in a bucket.
    pub(super) fn is_due(&self, bucket: usize, now: Time) -> bool {
        let (values, flights) = (self.values(), &self.entries.flights);
        now >= values.metadata(bucket).reload_on_read_at(&values.timing)
            && flights
                .get(self.hash, &values.table.at(bucket).key)
                .is_none()
    }

    /// Where a key's value is, live or not.
    #[inline]
    pub(super) fn bucket<Q: Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<usize> {
        self.values().table.bucket_of(self.hash, key)
    }

    #[inline]
    pub(super) fn live_bucket<Q: Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        now: Time,
    ) -> Option<usize> {
        self.bucket(key).filter(|it| self.is_live(*it, now))
    }

    #[inline]
    fn is_live(&self, bucket: usize, now: Time) -> bool {
        (self.values().death(bucket, now, &self.shared.weakness)).is_none()
    }

    #[inline]
    fn values(&self) -> &Values<K, V> {
        &self.entries.tables.values
    }
}
