//! Audits the table of unusual lives.

use std::collections::BTreeSet;

use super::{Lives, hash_of};
use crate::policy::EntryId;

impl<K, V> Lives<K, V> {
    pub(in crate::store) fn is_empty(&self) -> bool {
        self.unusual.is_empty()
    }

    /// Checks the table against the numbers of its shard's values.
    pub(in crate::store) fn audit(&self, mut values: BTreeSet<EntryId>) {
        for (id, life) in &self.unusual {
            assert!(
                values.remove(id),
                "audit: life {id} has no value, or is held twice"
            );
            let found = self.unusual.find(hash_of(*id), |(held, _)| held == id);
            assert!(found.is_some(), "audit: life {id} cannot be found");
            assert!(
                !life.is_ordinary(&self.timing),
                "audit: life {id} is ordinary, yet takes up memory"
            );
        }
        assert!(
            values.is_empty() || !self.timing.attends_reads() && self.timing.lead.is_none(),
            "audit: values {values:?} have lost their lives"
        );
    }
}
