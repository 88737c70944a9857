//! Moves a cache's entries to another number of shards. [`shards`](super::shards) says when and why.

use std::sync::Arc;

use super::context::Context;
use super::entries::Entries;
use super::lock::WriteGuard;
use super::shard::Shard;
use super::shards::shard_of;
use super::tables::Place;
use crate::bounds::{Key, Value};
use crate::policy::Slots;
use crate::time::Time;

/// Moves all that the `old` shards hold to `count` new ones, unless that has to wait.
pub(super) fn redistribute<K: Key, V: Value>(
    cx: &mut Context<'_, K, V>,
    old: &mut [WriteGuard<'_, Shard<K, V>>],
    count: usize,
) -> Option<Vec<Shard<K, V>>> {
    if old.iter().any(|shard| !shard.entries.cleared.is_empty()) {
        return None;
    }
    // `Hash` may panic, so it is done with before anything moves.
    let (mut moving, mut sizes) = (Vec::new(), vec![(0, 0); count]);
    cx.contain(|cx| {
        for (from, shard) in old.iter().enumerate() {
            for place in shard.entries.tables.places() {
                let hash = (cx.shared.hash)(shard.entries.tables.get(place)?.0);
                match place {
                    Place::Value(_) => sizes[shard_of(hash, count)].0 += 1,
                    Place::Negative(_) => sizes[shard_of(hash, count)].1 += 1,
                }
                moving.push((from, place, hash));
            }
        }
        Some(())
    })??;
    cx.steps += moving.len();
    let timing = Arc::clone(&old[0].values().timing);
    let shard = |(values, negatives)| Shard::new(Arc::clone(&timing), values, negatives);
    // A weighed cache gets here as it first fills, with the room of `initial_capacity` still to use.
    let reserved = old.iter().map(|shard| shard.values().table.reserved());
    let most = (cx.shared.budget.entries_when_full()).map_or(usize::MAX, |it| it.saturating_mul(2));
    let reserved = reserved.sum::<usize>().min(most) / count;
    let with_reserve = |(values, negatives)| shard((reserved.max(values), negatives));
    let mut new: Vec<_> = sizes.into_iter().map(with_reserve).collect();
    for (from, place, hash) in moving {
        let to = &mut new[shard_of(hash, count)].entries;
        transfer(cx, hash, place, &mut old[from].entries, to);
    }
    // No scan is under way, since each is part of a walk.
    for emptied in old {
        let mut emptied = std::mem::replace(&mut **emptied, shard((0, 0)));
        for flight in emptied.entries.flights.extract(|_| true) {
            (new[shard_of(flight.hash, count)].entries.flights).insert(flight);
        }
        for state in emptied.key_locks.0 {
            (new[shard_of(state.lock.hash, count)].key_locks).insert(state);
        }
        emptied.drops.bequeath(&mut new[0].drops);
    }
    cx.shards = count;
    for Shard { entries, .. } in &mut new {
        if reserved == 0 {
            entries.tables.values.table.unreserve();
        }
        entries.configure_eviction(cx);
        entries.schedule_overweight(cx);
    }
    cx.duties.wake_maintenance |= cx.shared.schedule(Time::EARLIEST);
    Some(new)
}

/// Moves an entry, as it is, to a shard that has room for it. The eviction order of the shard that it
/// leaves is not told, so that shard is then fit only to be dropped.
fn transfer<K: Key, V: Value>(
    cx: &mut Context<'_, K, V>,
    hash: u64,
    place: Place,
    from: &mut Entries<K, V>,
    to: &mut Entries<K, V>,
) {
    let (old_tick, tick) = (from.ticker.now(), to.ticker.now());
    let place = match place {
        Place::Value(bucket) => {
            let (old, new) = (&mut from.tables.values, &mut to.tables.values);
            let (metadata, shared_key) = (old.metadata(bucket), old.take_shared_key(bucket));
            let entry = old.table.remove(bucket);
            let usage = entry.usage.get().transferred(old_tick, tick);
            let bucket = new.insert(hash, entry.key, entry.value, usage);
            new.set_metadata(cx, bucket, &metadata);
            if shared_key.is_some() {
                new.set_shared_key(cx, bucket, shared_key);
            }
            Place::Value(bucket)
        }
        Place::Negative(bucket) => {
            let entry = from.tables.negatives.remove(bucket);
            (entry.usage).set(entry.usage.get().transferred(old_tick, tick));
            Place::Negative(to.tables.negatives.insert(hash, entry))
        }
    };
    let (slot, weight) = (place.slot(), to.tables.weight(place.slot()));
    if weight > 0 && hash == cx.shared.budget.newest() {
        // It arrives as if it had just gained its weight, which makes it the newest there too.
        to.eviction.reweigh(&mut to.tables, slot, hash, 0);
    } else if weight > 0 {
        to.eviction.add_to_main(&mut to.tables, slot);
    }
}
