//! Audits the policy, the timers and the numbers against the map.
//!
//! Maintenance may be behind. So the changes that it has yet to apply are applied to a copy of what
//! it knows, and it is the copy that must agree with the map.

use std::collections::BTreeMap;

use super::State;
use crate::policy::EntryId;
use crate::store::{Change, Inventory};

/// What maintenance knows, or will once it has caught up.
struct Knowledge {
    /// Those that are newer than the table's.
    hashes: BTreeMap<EntryId, u64>,
    weights: BTreeMap<EntryId, u64>,
    timers: BTreeMap<EntryId, u64>,
    free_ids: Vec<EntryId>,
}

impl Knowledge {
    fn learn(&mut self, change: &Change) {
        match *change {
            Change::Written {
                id,
                hash,
                weight,
                due,
            } => {
                self.hashes.insert(id, hash);
                match weight {
                    0 => self.weights.remove(&id),
                    _ => self.weights.insert(id, weight),
                };
                let timer = self.timers.remove(&id).unwrap_or(u64::MAX);
                if !due.is_never() {
                    self.timers.insert(id, timer.min(due.nanos()));
                }
            }
            Change::Removed { id } | Change::Released { id } => {
                self.weights.remove(&id);
                self.free_ids.push(id);
            }
        }
    }
}

impl State {
    /// Tells whether maintenance has nothing left to do.
    pub(in crate::maintenance) fn audit(&self, inventory: &Inventory) -> bool {
        let (ledger, residents) = (&inventory.ledger, &inventory.residents);
        let finished = self.batches_finished == self.batches_taken;
        let unapplied = &self.batch.changes[self.applied..];
        assert!(
            !finished || unapplied.is_empty() && !ledger.counts_taken,
            "audit: a finished batch is not all applied, or still counts as backlog"
        );
        let mut known = Knowledge {
            hashes: BTreeMap::new(),
            weights: self.eviction.iter().flat_map(|e| e.audit()).collect(),
            timers: self.wheel.audit(),
            free_ids: [&ledger.free_ids[..], &self.freed].concat(),
        };
        // An evicted entry leaves its timer behind, so a free number may have one.
        for &id in known.timers.keys() {
            assert!(
                id < ledger.next_id && self.hashes.get(id).is_some(),
                "audit: timer {id} never had an entry"
            );
        }
        let pending = || unapplied.iter().chain(&ledger.changes);
        pending().for_each(|change| known.learn(change));

        let mut ids: Vec<_> = residents.keys().chain(&known.free_ids).copied().collect();
        ids.sort_unstable();
        assert!(
            ids.iter().copied().eq(0..ledger.next_id),
            "audit: a number below {} is lost or held twice: {ids:?}",
            ledger.next_id
        );
        for (id, resident) in residents {
            assert_eq!(
                known.hashes.get(id).or(self.hashes.get(*id)),
                Some(&resident.hash),
                "audit: maintenance could not find entry {id}"
            );
            let timer = known.timers.get(id);
            assert!(
                resident.due.is_never() || timer.is_some_and(|&at| at <= resident.due.nanos()),
                "audit: entry {id} is due at {:?}, but its timer is {timer:?}",
                resident.due
            );
        }
        let weights: BTreeMap<_, _> = (residents.iter())
            .filter(|(_, resident)| resident.weight > 0)
            .map(|(id, resident)| (*id, resident.weight))
            .collect();
        if self.eviction.is_some() {
            assert_eq!(
                known.weights, weights,
                "audit: the policy's entries differ from the map's"
            );
        }

        let weight: u128 = weights.values().copied().map(u128::from).sum();
        finished
            && pending().all(|change| matches!(change, Change::Released { .. }))
            && (self.eviction.is_none() || weight <= ledger.limit.into())
            && (residents.values()).all(|resident| resident.due > inventory.now)
    }
}
