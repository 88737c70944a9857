//! Finds the buckets of a table whose entries are due, with no record for each entry.
//!
//! It keeps the earliest deadline of each *run* of 16 buckets, in the leaves of a tree whose every
//! node is the minimum of its two children. Removing an entry or moving its deadline later changes
//! nothing here. The run then comes due too soon, which costs one look that sets it right.

use std::ops::Range;

use crate::time::Time;

const RUN: usize = 16;

/// The root is at 1, and the children of `n` at `2n` and `2n + 1`. It is empty until it is needed.
#[derive(Default)]
pub(super) struct Deadlines(Box<[Time]>);

impl Deadlines {
    /// `buckets` is a power of two.
    #[inline]
    pub(super) fn allocate(&mut self, buckets: usize) {
        if self.0.is_empty() {
            self.0 = vec![Time::NEVER; 2 * buckets.div_ceil(RUN)].into();
        }
    }

    /// Nothing is due before this.
    #[inline]
    pub(super) fn earliest(&self) -> Time {
        self.0.get(1).copied().unwrap_or(Time::NEVER)
    }

    /// The entry in this bucket is not due before this.
    #[inline]
    pub(super) fn of_bucket(&self, bucket: usize) -> Time {
        (self.0.get(self.leaf(bucket)).copied()).unwrap_or(Time::NEVER)
    }

    /// Sees to it that a bucket is looked at by `due`.
    #[inline]
    pub(super) fn lower(&mut self, bucket: usize, due: Time) {
        let mut node = self.leaf(bucket);
        while node > 0 && due < self.0[node] {
            self.0[node] = due;
            node /= 2;
        }
    }

    /// The buckets of the earliest run, if it is due. The caller must [`reset`](Self::reset) it.
    #[inline]
    pub(super) fn due_run(&self, now: Time) -> Option<Range<usize>> {
        if now < self.earliest() {
            return None;
        }
        let (mut node, leaves) = (1, self.0.len() / 2);
        while node < leaves {
            node = 2 * node + usize::from(self.0[2 * node + 1] < self.0[2 * node]);
        }
        Some((node - leaves) * RUN..(node - leaves + 1) * RUN)
    }

    /// Records the true earliest deadline of a run.
    pub(super) fn reset(&mut self, run: Range<usize>, due: Time) {
        let mut node = self.leaf(run.start);
        self.0[node] = due;
        while node > 1 {
            node /= 2;
            self.0[node] = self.0[2 * node].min(self.0[2 * node + 1]);
        }
    }

    /// Follows the entries from their old buckets to new ones, in a table of so many.
    pub(super) fn relocate(&mut self, moves: impl Iterator<Item = (usize, usize)>, buckets: usize) {
        let old = std::mem::take(self);
        for (from, to) in moves.filter(|_| !old.0.is_empty()) {
            self.allocate(buckets);
            self.lower(to, old.of_bucket(from));
        }
    }

    #[inline]
    fn leaf(&self, bucket: usize) -> usize {
        self.0.len() / 2 + bucket / RUN
    }
}
