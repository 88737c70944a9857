//! Audits the wheel's lists.

use std::collections::BTreeMap;

use super::{BASE, Link, REACHED, UNLINKED, Wheel, digit, level_between};
use crate::policy::{EntryId, ID_LIMIT};

impl Wheel {
    /// Returns the deadline of every timer.
    pub(crate) fn audit(&self) -> BTreeMap<EntryId, u64> {
        let mut timers = BTreeMap::new();
        for (head, first) in (ID_LIMIT..).zip(&self.heads) {
            let (mut prev, mut id) = (head, first.next);
            while id != head {
                let link = self.timers[id];
                assert_eq!(link.prev, prev, "audit: timer {id} is badly linked");
                let other = timers.insert(id, link.deadline);
                assert!(other.is_none(), "audit: timer {id} is filed twice");
                assert!(
                    head == REACHED || self.is_filed_under(head, link),
                    "audit: timer {id} would fire late"
                );
                (prev, id) = (id, link.next);
            }
            assert_eq!(first.prev, prev, "audit: a bucket has lost its last timer");
            let bucket = (head - ID_LIMIT) as usize;
            assert!(
                head == REACHED
                    || (self.occupied[bucket / BASE] >> (bucket % BASE) & 1 == 1) == (prev != head),
                "audit: bucket {bucket} differs from its bit"
            );
        }
        let linked = self.timers.iter().filter(|link| link.prev != UNLINKED);
        assert_eq!(linked.count(), timers.len(), "audit: a timer is in no list");
        timers
    }

    fn is_filed_under(&self, head: EntryId, Link { deadline, .. }: Link) -> bool {
        let bucket = (head - ID_LIMIT) as usize;
        deadline > self.now
            && self.heads[bucket].deadline <= deadline
            && level_between(self.now, deadline) == bucket / BASE
            && digit(deadline, bucket / BASE) == bucket % BASE
    }
}
