//! The maximum, and the totals of all the shards, which are measured against it.
//!
//! A shard adds its net change once, just before it is unlocked. In a full cache of equal weights
//! an insertion and its eviction cancel out, so the totals are only read.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicIsize, AtomicU64};

use crossbeam_utils::CachePadded;

use crate::callback::RemovalCause;
use crate::config::Settings;
use crate::policy::Capacity;

pub(crate) struct Budget {
    /// Whether anything is ever evicted. If not, the maximum is `u64::MAX` and reads leave no trace.
    pub(super) bounded: bool,
    pub(super) weighed: bool,
    maximum: AtomicU64,
    /// A lower limit for as long as memory is short.
    ceiling: AtomicU64,
    /// There is excess weight that no writer is dealing with, and maintenance has yet to evict.
    behind: AtomicBool,
    /// The hash of the last write that tried to leave excess. Its entry is evicted last.
    newest: AtomicU64,
    totals: CachePadded<Totals>,
}

#[derive(Default)]
struct Totals {
    values: AtomicIsize,
    negatives: AtomicIsize,
    /// The values that weigh nothing.
    weightless: AtomicIsize,
    /// What counts toward the maximum: the weight of the values, and 1 for each negative entry.
    used: AtomicU64,
    /// How often `used` has wrapped. It is not 0 only while a maximum near `u64::MAX` is exceeded.
    carry: AtomicI64,
}

/// What one hold of a shard's lock has added to the totals.
#[derive(Default)]
pub(super) struct Delta {
    pub(super) values: isize,
    pub(super) negatives: isize,
    pub(super) weightless: isize,
    pub(super) used: i128,
}

impl Budget {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            bounded: settings.maximum().is_some() || settings.soft_values == Some(true),
            weighed: settings.maximum_weight.is_some(),
            maximum: settings.maximum().unwrap_or(u64::MAX).into(),
            ceiling: u64::MAX.into(),
            behind: false.into(),
            newest: 0.into(),
            totals: CachePadded::default(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.totals.values.load(SeqCst) as usize
    }

    pub(crate) fn weight(&self) -> u64 {
        let weight = self.used() - self.totals.negatives.load(SeqCst) as i128;
        weight.clamp(0, u64::MAX.into()) as u64
    }

    /// Values and negative entries.
    pub(super) fn entries(&self) -> usize {
        self.len() + self.totals.negatives.load(SeqCst) as usize
    }

    /// The entries that can be evicted.
    #[inline]
    pub(super) fn with_weight(&self) -> isize {
        self.entries() as isize - self.totals.weightless.load(SeqCst)
    }

    #[inline]
    pub(super) fn used(&self) -> i128 {
        let carry = i128::from(self.totals.carry.load(SeqCst).max(0));
        carry << u64::BITS | i128::from(self.totals.used.load(SeqCst))
    }

    #[inline]
    pub(super) fn apply(&self, delta: &Delta) {
        let totals = &self.totals;
        if delta.values != 0 {
            totals.values.fetch_add(delta.values, SeqCst);
        }
        if delta.negatives != 0 {
            totals.negatives.fetch_add(delta.negatives, SeqCst);
        }
        if delta.weightless != 0 {
            totals.weightless.fetch_add(delta.weightless, SeqCst);
        }
        if delta.used != 0 {
            let before = totals.used.fetch_add(delta.used as u64, SeqCst);
            let carry = (i128::from(before) + delta.used) >> u64::BITS;
            if carry != 0 {
                totals.carry.fetch_add(carry as i64, SeqCst);
            }
        }
    }

    #[inline]
    pub(crate) fn maximum(&self) -> u64 {
        self.maximum.load(SeqCst)
    }

    /// `u64::MAX` if there is none.
    #[inline]
    pub(crate) fn ceiling(&self) -> u64 {
        self.ceiling.load(SeqCst)
    }

    /// The caller must then wake maintenance.
    pub(crate) fn set_maximum(&self, maximum: u64) {
        self.maximum.store(maximum, SeqCst);
        self.update_behind();
    }

    /// The caller must then wake maintenance.
    pub(crate) fn set_ceiling(&self, ceiling: u64) {
        self.ceiling.store(ceiling, SeqCst);
        self.update_behind();
    }

    /// The weight to evict down to.
    #[inline]
    pub(super) fn limit(&self) -> u64 {
        self.maximum().min(self.ceiling())
    }

    #[inline]
    pub(super) fn eviction_cause(&self) -> RemovalCause {
        match self.ceiling() < self.maximum() {
            true => RemovalCause::MemoryPressure,
            false => RemovalCause::Size,
        }
    }

    /// Whether something of this weight may be stored at all.
    #[inline]
    pub(super) fn fits(&self, weight: u64) -> bool {
        weight.max(1) <= self.maximum() && weight <= self.ceiling()
    }

    /// Why something of this weight does not [fit](Self::fits).
    pub(super) fn refusal_cause(&self, weight: u64) -> RemovalCause {
        match weight.max(1) <= self.maximum() {
            true => RemovalCause::MemoryPressure,
            false => RemovalCause::Size,
        }
    }

    /// What is left under the limit. It is negative if that is exceeded.
    #[inline]
    pub(super) fn room(&self) -> i128 {
        i128::from(self.limit()) - self.used()
    }

    pub(super) fn is_exceeded(&self) -> bool {
        self.room() < 0
    }

    #[inline]
    pub(super) fn is_behind(&self) -> bool {
        self.behind.load(SeqCst)
    }

    /// Leaves the excess of the write with this hash to maintenance, which the caller must then wake.
    /// Returns `false` if there was excess waiting already.
    pub(crate) fn fall_behind(&self, hash: u64) -> bool {
        self.newest.store(hash, SeqCst);
        !self.behind.swap(true, SeqCst)
    }

    pub(super) fn update_behind(&self) {
        self.behind.store(self.is_exceeded(), SeqCst);
    }

    pub(super) fn newest(&self) -> u64 {
        self.newest.load(SeqCst)
    }

    /// What one of so many shards would hold in a full cache, with entries like the present ones.
    ///
    /// Hashing spreads the keys evenly, but not their weights. So shards are kept equal in their number
    /// of entries, and one may hold many times its share of the weight.
    #[inline]
    pub(super) fn share(&self, shards: usize) -> Capacity {
        let (limit, totals) = (self.limit(), &self.totals);
        let len = match self.weighed {
            true => {
                let fullness = totals.used.load(SeqCst).max(1) as f64 / limit as f64;
                (self.with_weight() as f64 / fullness) as u64
            }
            false => limit,
        };
        let (len, weight) = (len >> shards.ilog2(), limit >> shards.ilog2());
        let bulky = if self.weighed { weight / 8 } else { u64::MAX };
        Capacity { len, weight, bulky }
    }

    /// A little under a share. A shard with fewer entries takes its room from the others.
    #[inline]
    pub(super) fn floor(&self, shards: usize) -> Capacity {
        let mut share = self.share(shards);
        share.len -= share.len / 16;
        share
    }

    /// The bytes that the negative entries of one of so many shards may take. The maximum may not be
    /// in bytes at all, so they may always take a little.
    pub(super) fn negative_bytes(&self, shards: usize) -> u64 {
        const LEAST: u64 = 256 << 10;
        self.limit().max(LEAST) / shards as u64
    }

    /// How many entries the cache holds when it is full. With a weigher that can only be estimated,
    /// once it holds a few dozen or is half full.
    pub(super) fn entries_when_full(&self) -> Option<usize> {
        let (used, limit) = (self.used().max(1) as u128, u128::from(self.limit()));
        let entries = match self.weighed {
            true => {
                let entries = self.entries() as u128;
                (entries >= 64 || used * 2 >= limit).then(|| entries * limit / used)?
            }
            false => limit,
        };
        Some(entries.try_into().unwrap_or(usize::MAX))
    }
}
