//! A shard's values, each with its [`Metadata`].
//!
//! An entry has 16 bytes beside its key and value, which is all that most need: a weight below
//! 65,535 fits, and under a plain TTL every timestamp follows from `fresh_until`. The rest goes in
//! *columns*, arrays with a cell for each bucket that are made when the first entry needs them.
//! Only this file knows which part is kept where.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::context::{Context, Deferred, Removed};
use super::deadlines::Deadlines;
use super::metadata::{Backoff, Found, Metadata, Timestamps};
use super::table::{Entry, Moves, Table, UsageCell};
use super::timing::{Lifetime, Timing};
use crate::callback::RemovalCause;
use crate::policy::Usage;
use crate::time::{Span, Time};
use crate::weak::Weakness;

#[repr(C)]
pub(super) struct Values<K, V> {
    pub(super) table: Table<K, V, Header>,
    pub(super) timing: Arc<Timing>,
    columns: Option<Box<Columns<K>>>,
}

/// The part of the metadata that is in the entry.
#[derive(Default)]
pub(super) struct Header {
    /// [`HEAVY`] if the weight is in its column.
    weight: u16,
    refresh_jitter: u8,
    /// Under the read lock, the only change is that a hit clears [`UNREAD`].
    flags: AtomicU8,
}

const HEAVY: u16 = u16::MAX;
const OWN_LIFETIME: u8 = 1;
const UNREAD: u8 = 2;
const TIMESTAMPS_IN_COLUMN: u8 = 4;
const BACKOFF_IN_COLUMN: u8 = 8;

impl Header {
    #[inline]
    fn has(&self, flag: u8) -> bool {
        self.flags.load(Relaxed) & flag != 0
    }

    #[inline]
    pub(super) fn is_unread(&self) -> bool {
        self.has(UNREAD)
    }

    #[inline]
    pub(super) fn mark_read(&self) {
        if self.is_unread() {
            self.flags.fetch_and(!UNREAD, Relaxed);
        }
    }
}

struct Columns<K> {
    timestamps: Column<Timestamps>,
    weights: Column<u64>,
    backoffs: Column<Backoff>,
    /// `expire_after_read` is given the key after unlocking, and a hit must not allocate a copy.
    /// Each value has its own `Arc`, so `Arc::ptr_eq` also tells it from the key's next value.
    keys: Column<Option<Arc<K>>>,
    /// The deadlines of `refresh_ahead`. Writers cannot start its reloads, so among the table's own
    /// deadlines they would keep a writer from the expired values behind them.
    reloads: Deadlines,
}

struct Column<T>(Box<[T]>);

impl<T: Clone + Default> Column<T> {
    #[inline]
    fn cell_mut(&mut self, bucket: usize, buckets: usize) -> &mut T {
        if self.0.is_empty() {
            self.0 = vec![T::default(); buckets].into();
        }
        &mut self.0[bucket]
    }

    /// Follows a rebuild. If no entry `needs` the column any more, it is freed.
    fn relocate(&mut self, moves: &Moves, buckets: usize, needs: impl Fn(usize) -> bool) {
        let mut old = mem::take(&mut self.0);
        if !old.is_empty() {
            for (from, to) in moves.iter().filter(|(_, to)| needs(*to)) {
                *self.cell_mut(to, buckets) = mem::take(&mut old[from]);
            }
        }
    }
}

impl<K, V> Values<K, V> {
    pub(super) fn new(timing: Arc<Timing>, capacity: usize) -> Self {
        Self {
            table: Table::with_capacity(capacity),
            timing,
            columns: None,
        }
    }

    #[inline]
    pub(super) fn weight(&self, bucket: usize) -> u64 {
        self.weight_of(self.table.at(bucket), bucket)
    }

    #[inline]
    fn weight_of(&self, entry: &Entry<K, V, Header>, bucket: usize) -> u64 {
        match (entry.header.weight, &self.columns) {
            (HEAVY, Some(columns)) => columns.weights.0[bucket],
            (weight, _) => weight.into(),
        }
    }

    #[inline]
    pub(super) fn metadata(&self, bucket: usize) -> Metadata {
        self.metadata_of(self.table.at(bucket), bucket, &self.timing)
    }

    #[inline]
    fn metadata_of(&self, entry: &Entry<K, V, Header>, bucket: usize, timing: &Timing) -> Metadata {
        let flags = entry.header.flags.load(Relaxed);
        let column = |flag: u8| self.columns.as_deref().filter(|_| flags & flag != 0);
        Metadata {
            weight: self.weight_of(entry, bucket),
            timestamps: match column(TIMESTAMPS_IN_COLUMN) {
                Some(columns) => columns.timestamps.0[bucket],
                None => Timestamps::implied_by(entry.fresh_until, timing),
            },
            backoff: column(BACKOFF_IN_COLUMN)
                .map_or_else(Backoff::default, |it| it.backoffs.0[bucket]),
            own_lifetime: flags & OWN_LIFETIME != 0,
            unread: flags & UNREAD != 0,
            refresh_jitter: entry.header.refresh_jitter,
        }
    }

    /// Stores an entry's metadata, and schedules the entry for when that says it is due.
    pub(super) fn set_metadata(&mut self, cx: &Context<'_, K, V>, bucket: usize, new: &Metadata) {
        let timing = &*self.timing;
        let allowance = timing.allowance_on(&cx.shared.timer);
        let (fresh_until, discard_at) =
            (new.fresh_until(timing, allowance), new.discard_at(timing));
        let reload_due = timing.lead.map(|_| new.reload_due(cx.now, timing));
        let weight = new.weight.try_into().unwrap_or(HEAVY);
        let mut flags =
            (u8::from(new.own_lifetime) * OWN_LIFETIME) | (u8::from(new.unread) * UNREAD);
        let buckets = self.table.buckets();
        if new.timestamps != Timestamps::implied_by(fresh_until, timing) {
            flags |= TIMESTAMPS_IN_COLUMN;
            *self.columns().timestamps.cell_mut(bucket, buckets) = new.timestamps;
            // A hit may give it its first deadline, and must not allocate.
            self.table.deadlines.allocate(buckets);
        }
        if new.backoff != Backoff::default() {
            flags |= BACKOFF_IN_COLUMN;
            *self.columns().backoffs.cell_mut(bucket, buckets) = new.backoff;
        }
        if weight == HEAVY {
            *self.columns().weights.cell_mut(bucket, buckets) = new.weight;
        }
        let entry = self.table.at_mut(bucket);
        entry.fresh_until = fresh_until;
        entry.header = Header {
            weight,
            refresh_jitter: new.refresh_jitter,
            flags: flags.into(),
        };
        self.table.schedule(bucket, discard_at);
        if let Some(due) = reload_due {
            let reloads = self.reloads_mut();
            reloads.allocate(buckets);
            reloads.lower(bucket, due);
        }
    }

    #[inline]
    pub(super) fn reloads(&self) -> Option<&Deadlines> {
        self.columns.as_ref().map(|columns| &columns.reloads)
    }

    pub(super) fn reloads_mut(&mut self) -> &mut Deadlines {
        &mut self.columns().reloads
    }

    pub(super) fn update(
        &mut self,
        cx: &Context<'_, K, V>,
        bucket: usize,
        change: impl FnOnce(&mut Metadata, &Timing),
    ) {
        let mut metadata = self.metadata(bucket);
        change(&mut metadata, &self.timing);
        self.set_metadata(cx, bucket, &metadata);
    }

    /// Why a value is no longer readable, if it is not.
    #[inline]
    pub(super) fn death(
        &self,
        bucket: usize,
        now: Time,
        weakness: &Weakness<K, V>,
    ) -> Option<RemovalCause> {
        self.death_of(self.table.at(bucket), bucket, now, weakness)
    }

    #[inline]
    fn death_of(
        &self,
        entry: &Entry<K, V, Header>,
        bucket: usize,
        now: Time,
        weakness: &Weakness<K, V>,
    ) -> Option<RemovalCause> {
        if now < entry.fresh_until {
            None
        } else if weakness.is_dead(&entry.key, &entry.value) {
            Some(RemovalCause::Collected)
        } else {
            (now >= self.metadata_of(entry, bucket, &self.timing).expires())
                .then_some(RemovalCause::Expired)
        }
    }

    /// The key to give to `expire_after_read`, if that is set.
    pub(super) fn shared_key(&self, bucket: usize) -> Option<&Arc<K>> {
        self.columns.as_ref()?.keys.0.get(bucket)?.as_ref()
    }

    pub(super) fn take_shared_key(&mut self, bucket: usize) -> Option<Arc<K>> {
        self.columns.as_mut()?.keys.0.get_mut(bucket)?.take()
    }

    #[cold]
    pub(super) fn set_shared_key(
        &mut self,
        cx: &mut Context<'_, K, V>,
        bucket: usize,
        key: Option<Arc<K>>,
    ) {
        let buckets = self.table.buckets();
        let old = mem::replace(self.columns().keys.cell_mut(bucket, buckets), key);
        cx.deferred.extend(old.map(Deferred::Key));
    }

    /// Adds a key that is absent to a table that is not full, and returns its bucket. The caller must
    /// then give it metadata.
    #[inline(always)]
    pub(super) fn insert(&mut self, hash: u64, key: K, value: V, usage: Usage) -> usize {
        let entry = Entry {
            key,
            value,
            fresh_until: Time::EARLIEST,
            usage: UsageCell::new(usage),
            header: Header::default(),
        };
        self.table.insert(hash, entry)
    }

    /// Swaps the value in a bucket for another. The caller must then give it new metadata.
    #[inline]
    pub(super) fn replace(
        &mut self,
        cx: &Context<'_, K, V>,
        bucket: usize,
        key: K,
        value: V,
    ) -> Removed<K, V> {
        let entry = self.table.at(bucket);
        Removed {
            key,
            weight: self.weight_of(entry, bucket),
            death: self.death_of(entry, bucket, cx.now, &cx.shared.weakness),
            value: mem::replace(&mut self.table.at_mut(bucket).value, value),
        }
    }

    /// Gives a value that has just been stored its metadata, and returns its timestamps.
    #[inline(always)]
    pub(super) fn begin_life(
        &mut self,
        cx: &Context<'_, K, V>,
        bucket: usize,
        weight: u64,
        lifetime: Lifetime,
    ) -> Found<()> {
        let timing = &*self.timing;
        if !(timing.is_plain && matches!(lifetime, Lifetime::Usual) && weight < HEAVY.into()) {
            let metadata = Metadata::new(cx.now, weight, lifetime, timing);
            self.set_metadata(cx, bucket, &metadata);
            return metadata.found((), &self.timing);
        }
        // This is what the general way comes to for most values, in a fraction of the time.
        let (expires, refresh_at) = (cx.now + timing.after_write, cx.now + timing.refresh);
        let fresh_until = expires.min(refresh_at);
        let entry = self.table.at_mut(bucket);
        entry.fresh_until = fresh_until;
        entry.header = Header {
            weight: weight as u16,
            ..Header::default()
        };
        self.table.schedule(bucket, expires + timing.grace);
        debug_assert!({
            let general = Metadata::new(cx.now, weight, lifetime, timing);
            general.fresh_until(timing, Span::ZERO) == fresh_until
                && general.discard_at(timing) == expires + timing.grace
                && general.timestamps == Timestamps::implied_by(fresh_until, timing)
        });
        Found {
            value: (),
            written: cx.now,
            expires,
            refresh_at,
            stale: false,
        }
    }

    /// The timestamps that a value would have had, for the callers of a load that is not stored.
    pub(super) fn timestamps_of_unstored(&self, now: Time, lifetime: Lifetime) -> Found<()> {
        Metadata::new(now, 0, lifetime, &self.timing).found((), &self.timing)
    }

    /// Removes a value, and judges whether it was live at `now`.
    #[inline]
    pub(super) fn remove(
        &mut self,
        cx: &mut Context<'_, K, V>,
        bucket: usize,
        now: Time,
    ) -> (Removed<K, V>, Usage) {
        let entry = self.table.remove(bucket);
        if self.timing.reports_reads {
            self.set_shared_key(cx, bucket, None);
        }
        let removed = Removed {
            weight: self.weight_of(&entry, bucket),
            death: self.death_of(&entry, bucket, now, &cx.shared.weakness),
            key: entry.key,
            value: entry.value,
        };
        (removed, entry.usage.get())
    }

    /// See [`Table::rebuild`].
    pub(super) fn rebuild(
        &mut self,
        now: Time,
        additional: usize,
        hash: impl Fn(&K) -> u64,
    ) -> Moves {
        let moves = self.table.rebuild(now, additional, hash);
        if let Some(columns) = &mut self.columns {
            let (buckets, header) = (self.table.buckets(), |to| &self.table.at(to).header);
            let timed = |to| header(to).has(TIMESTAMPS_IN_COLUMN);
            columns.timestamps.relocate(&moves, buckets, timed);
            (columns.backoffs).relocate(&moves, buckets, |to| header(to).has(BACKOFF_IN_COLUMN));
            (columns.weights).relocate(&moves, buckets, |to| header(to).weight == HEAVY);
            columns.keys.relocate(&moves, buckets, |_| true);
            columns.reloads.relocate(moves.iter(), buckets);
        }
        moves
    }

    /// Puts the live values under new durations. One that has expired stays expired.
    pub(super) fn retime(&mut self, cx: &Context<'_, K, V>, new: Arc<Timing>) {
        let old = mem::replace(&mut self.timing, new);
        for bucket in self.table.occupied().collect::<Vec<_>>() {
            let mut metadata = self.metadata_of(self.table.at(bucket), bucket, &old);
            if cx.now < metadata.expires() {
                metadata.retime(cx.now, &old, &self.timing);
            }
            self.set_metadata(cx, bucket, &metadata);
        }
    }

    #[inline]
    fn columns(&mut self) -> &mut Columns<K> {
        self.columns.get_or_insert_with(|| {
            Box::new(Columns {
                timestamps: Column(Box::default()),
                weights: Column(Box::default()),
                backoffs: Column(Box::default()),
                keys: Column(Box::default()),
                reloads: Deadlines::default(),
            })
        })
    }
}

impl<K, V: Clone> Values<K, V> {
    /// A copy of a value, unless it has expired or died.
    pub(super) fn copy_if_live(
        &self,
        bucket: usize,
        now: Time,
        weakness: &Weakness<K, V>,
    ) -> Option<Found<V>> {
        let metadata = self.metadata(bucket);
        (now < metadata.expires()).then(|| self.copy(bucket, &metadata, weakness))?
    }

    /// A copy of a value that has expired, and is kept for `stale_if_error`.
    pub(super) fn copy_if_stale(
        &self,
        bucket: usize,
        now: Time,
        weakness: &Weakness<K, V>,
    ) -> Option<Found<V>> {
        let metadata = self.metadata(bucket);
        let stale = (metadata.expires()..metadata.discard_at(&self.timing)).contains(&now);
        let found = stale.then(|| self.copy(bucket, &metadata, weakness))??;
        Some(Found { stale, ..found })
    }

    fn copy(
        &self,
        bucket: usize,
        metadata: &Metadata,
        weakness: &Weakness<K, V>,
    ) -> Option<Found<V>> {
        let entry = self.table.at(bucket);
        if weakness.is_dead_key(&entry.key) {
            return None;
        }
        Some(metadata.found(weakness.copy(&entry.value)?, &self.timing))
    }
}
