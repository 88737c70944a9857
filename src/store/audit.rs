//! The invariant checker, which exists only in tests. No thread may be inside a call to the store.

use std::collections::BTreeSet;
use std::ptr;
use std::sync::Arc;

use super::Store;
use super::key_lock::Hold;
use super::shard::Shard;
use super::shards::shard_of;
use super::tables::Place;
use crate::bounds::{Key, Value};
use crate::policy::Slots;
use crate::time::Time;

/// What the shards hold between them.
#[derive(Default)]
pub(crate) struct Inventory {
    pub(crate) shards: usize,
    pub(crate) values: usize,
    pub(crate) negatives: usize,
    pub(crate) flights: usize,
    pub(crate) lock_users: usize,
    weight: u128,
    /// Something is due to be expired, reloaded, reported or evicted.
    pub(crate) has_work: bool,
    /// Something will be due before the background task expects it.
    pub(crate) oversleeps: bool,
}

/// What is kept for one key. The value may have expired.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Holding {
    pub(crate) value: bool,
    pub(crate) negative: bool,
    pub(crate) flight: bool,
    /// That flight runs in its caller, and a waiter has given up on it.
    pub(crate) overdue: bool,
}

pub(crate) fn holding<K: Key, V: Value>(store: &Store<K, V>, key: &K) -> Holding {
    let hash = (store.shared.hash)(key);
    let entries = &store.shards.read(hash).entries;
    let flight = entries.flights.get(hash, key);
    Holding {
        value: entries.tables.values.table.find(hash, key).is_some(),
        negative: entries.tables.negatives.table.find(hash, key).is_some(),
        flight: flight.is_some(),
        overdue: flight.is_some_and(|flight| flight.is_overdue()),
    }
}

/// Panics unless the tables, the eviction orders, the deadlines and the totals all agree.
pub(crate) fn audit<K: Key, V: Value>(store: &Store<K, V>, now: Time) -> Inventory {
    let (mut inventory, budget) = (Inventory::default(), &store.shared.budget);
    let mut ordered = 0;
    for at in store.walk() {
        let shard = &*store.shards.read(at);
        let hash_here = |key: &K| {
            let (hash, count) = ((store.shared.hash)(key), store.shards.count());
            let is_here = shard_of(hash, count) == shard_of(at, count);
            assert!(is_here, "audit: a key is in the wrong shard");
            hash
        };
        inventory.shards += 1;
        ordered += shard.entries.eviction.len();
        assert!(shard.scans.0.is_empty(), "audit: a scan never ended");
        assert!(!shard.drops.any(), "audit: a removal was never dropped");
        audit_entries(store, shard, now, hash_here, &mut inventory);
        audit_work(shard, hash_here, &mut inventory);
        inventory.has_work |= !shard.entries.cleared.is_empty();
        inventory.oversleeps |= shard.entries.next_maintenance() < store.shared.next_maintenance();
    }
    let (values, negatives) = (inventory.values, inventory.negatives);
    assert_eq!(
        (budget.len(), budget.entries(), budget.used() as u128),
        (
            values,
            values + negatives,
            inventory.weight + negatives as u128
        ),
        "audit: the totals differ from the shards'"
    );
    if budget.bounded {
        assert_eq!(
            budget.with_weight(),
            ordered as isize,
            "audit: the weightless are miscounted"
        );
    }
    inventory.has_work |= budget.is_exceeded();
    inventory.oversleeps |= budget.is_exceeded() && store.shared.next_maintenance() > now;
    inventory
}

fn audit_entries<K: Key, V: Value>(
    store: &Store<K, V>,
    shard: &Shard<K, V>,
    now: Time,
    hash_here: impl Fn(&K) -> u64,
    inventory: &mut Inventory,
) {
    let (tables, timing) = (&shard.entries.tables, &shard.values().timing);
    let (values, negatives) = (&tables.values, &tables.negatives.table);
    let mut ordered = BTreeSet::new();
    let mut check_due = |due: Time, scheduled: Time| {
        assert!(
            due.is_never() || (shard.entries.next_maintenance() <= scheduled && scheduled <= due),
            "audit: an entry is due at {due:?}, but is scheduled for {scheduled:?}"
        );
        inventory.has_work |= due <= now;
    };
    for place in tables.places() {
        let key = tables.get(place).unwrap().0;
        let hash = hash_here(key);
        let found = (
            values.table.bucket_of(hash, key),
            negatives.bucket_of(hash, key),
        );
        let (expected, due, scheduled) = match place {
            Place::Value(bucket) => {
                let (metadata, entry) = (values.metadata(bucket), values.table.at(bucket));
                let latest = metadata.fresh_until(timing, timing.allowance);
                assert!(
                    entry.fresh_until <= latest,
                    "audit: a hit would skip its checks"
                );
                assert_eq!(values.shared_key(bucket).is_some(), timing.reports_reads);
                inventory.values += 1;
                inventory.weight += u128::from(metadata.weight);
                // No reload ahead of expiry can start, and the end of a flight schedules one again.
                let is_dead = values.death(bucket, now, &store.shared.weakness).is_some();
                if !is_dead && shard.entries.flights.get(hash, key).is_none() {
                    let scheduled = values.reloads().map(|it| it.of_bucket(bucket));
                    check_due(
                        metadata.reload_due(now, timing),
                        scheduled.unwrap_or(Time::NEVER),
                    );
                }
                (
                    (Some(bucket), None),
                    metadata.discard_at(timing),
                    values.table.deadlines.of_bucket(bucket),
                )
            }
            Place::Negative(bucket) => {
                let (entry, scheduled) =
                    (negatives.at(bucket), negatives.deadlines.of_bucket(bucket));
                assert!(entry.fresh_until <= entry.value.discard_at);
                inventory.negatives += 1;
                ((None, Some(bucket)), entry.value.discard_at, scheduled)
            }
        };
        assert_eq!(found, expected, "audit: a key is lost, or is there twice");
        check_due(due, scheduled);
        if store.shared.budget.bounded && tables.weight(place.slot()) > 0 {
            ordered.insert(place.slot());
        }
    }
    let audited = shard.entries.eviction.audit(tables);
    assert_eq!(
        audited, ordered,
        "audit: the eviction order has other entries"
    );
}

fn audit_work<K: Key, V: Value>(
    shard: &Shard<K, V>,
    hash_here: impl Fn(&K) -> u64,
    inventory: &mut Inventory,
) {
    let flights = &shard.entries.flights;
    for flight in flights.0.iter() {
        assert_eq!(flight.hash, hash_here(&flight.key));
        let found = flights.get(flight.hash, &flight.key);
        assert!(
            found.is_some_and(|it| ptr::eq(it, flight)),
            "audit: a key has two flights"
        );
        assert!(
            !flight.outcome.initialized() && !flight.is_abandoned(),
            "audit: a flight that has ended can still be joined"
        );
        inventory.flights += 1;
    }
    for state in &shard.key_locks.0 {
        let lock = &state.lock;
        assert_eq!(lock.hash, hash_here(&lock.key));
        let found = shard
            .key_locks
            .0
            .find(lock.hash, |it| it.lock.key == lock.key);
        assert!(
            found.is_some_and(|it| ptr::eq(it, state)),
            "audit: a key has two locks"
        );
        assert!(
            (1..Arc::strong_count(lock)).contains(&state.users),
            "audit: a key lock has outlived its users, or counts one who has gone"
        );
        // The holder's guard refers to the mutex.
        assert!(
            state.hold == Hold::Free || Arc::strong_count(&lock.mutex) > 1,
            "audit: a key lock is held by nobody"
        );
        inventory.lock_users += state.users;
    }
}
