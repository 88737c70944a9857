//! The tables that `invalidate_all` swapped out of a shard, whose entries have yet to be reported
//! and dropped. No read sees them, and no total counts them.

use super::context::Context;
use super::negatives::Negatives;
use super::values::Values;
use crate::callback::RemovalCause;
use crate::time::Time;

/// The latest tables are emptied first. Each write empties some, so there are only ever a few.
pub(super) struct Cleared<K, V>(Vec<Retired<K, V>>);

struct Retired<K, V> {
    values: Values<K, V>,
    negatives: Negatives<K>,
    cleared_at: Time,
    /// `invalidate_all` has returned, so a weak reference that is dead may have died since.
    is_late: bool,
    /// The buckets before this one are empty.
    bucket: usize,
}

impl<K, V> Cleared<K, V> {
    pub(super) const fn new() -> Self {
        Self(Vec::new())
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn push(&mut self, values: Values<K, V>, negatives: Negatives<K>, now: Time) {
        if values.table.len() + negatives.table.len() > 0 {
            self.0.push(Retired {
                values,
                negatives,
                cleared_at: now,
                is_late: false,
                bucket: 0,
            });
        }
    }

    /// Reports up to about `limit` entries.
    pub(super) fn drain(&mut self, cx: &mut Context<'_, K, V>, limit: usize) {
        let end = cx.steps.saturating_add(limit);
        while let Some(tables) = self.0.last_mut() {
            while tables.values.table.len() + tables.negatives.table.len() > 0 {
                if cx.steps >= end {
                    tables.is_late = true;
                    return;
                }
                let bucket = tables.bucket;
                tables.bucket += 1;
                if tables.values.table.get(bucket).is_some() {
                    tables.report(cx, bucket);
                }
                if tables.negatives.table.get(bucket).is_some() {
                    cx.discard_negative(tables.negatives.remove(bucket));
                }
                // A table may be nearly empty, and then the search is most of the work.
                cx.steps += usize::from(bucket % 64 == 63);
            }
            // Freeing a large table takes time too.
            cx.steps += tables.values.table.buckets() / 64;
            self.0.pop();
        }
        self.0 = Vec::new();
    }

    /// Reports a key's value now, so that the listener hears of it before the key's next value.
    pub(super) fn report_key(&mut self, cx: &mut Context<'_, K, V>, hash: u64, key: &K)
    where
        K: Eq,
    {
        for tables in &mut self.0 {
            if let Some(bucket) = tables.values.table.bucket_of(hash, key) {
                tables.report(cx, bucket);
            }
        }
    }
}

impl<K, V> Retired<K, V> {
    fn report(&mut self, cx: &mut Context<'_, K, V>, bucket: usize) {
        let (mut removed, _) = self.values.remove(cx, bucket, self.cleared_at);
        (removed.death).take_if(|cause| self.is_late && *cause == RemovalCause::Collected);
        cx.report(removed, RemovalCause::Explicit, false);
    }
}
