//! Drives a store with no engine and no runtime. The time is whatever a test says.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::audit::audit;
use super::*;
use crate::hasher::spread;
use crate::log::Log;

type Numbers = Store<u64, u64>;

fn store(spec: &str) -> Numbers {
    let parts = Parts {
        timer: Timer::new(None, &Log::new(String::new())),
        hash: Box::new(|key| spread(spread(*key))),
        weakness: Weakness::NONE,
        counts_events: false,
        reports_removals: true,
        reports_reads: false,
    };
    Store::new(&spec.parse().unwrap(), parts)
}

/// Far enough ahead that the real clock never catches up with it.
fn at(second: u64) -> Time {
    Time::ORIGIN + Duration::from_secs(1_000_000 + second).into()
}

fn insert(store: &Numbers, now: Time, key: u64, weight: u64, lifetime: Lifetime) {
    let new = NewValue {
        value: weight,
        weight,
        lifetime,
    };
    let (hash, cx) = ((store.shared.hash)(&key), &mut store.context(now));
    store.write(cx, hash, |shard| shard.insert(key, new));
    let debt = Debt { hash, weight: 0 };
    while Shedder::for_write(store, &debt).step(store, &mut store.context(now)) {}
    store.adapt(cx);
}

fn fill(store: &Numbers, now: Time, keys: std::ops::Range<u64>) {
    keys.for_each(|key| insert(store, now, key, 1, Lifetime::Usual));
}

fn peek(store: &Numbers, now: Time, key: u64) -> Option<Found<u64>> {
    store.read((store.shared.hash)(&key), |shard| shard.peek(&key, now))
}

fn maintain(store: &Numbers, now: Time) {
    let mut pass = Pass::rescheduling(store, now);
    while pass.step(store, &mut store.context(now)) {}
    while Shedder::for_maintenance(store).step(store, &mut store.context(now)) {}
    store.adapt(&mut store.context(now));
}

fn buckets(store: &Numbers) -> usize {
    let of_shard = |hash| store.shards.read(hash).values().table.buckets();
    store.walk().map(of_shard).sum()
}

#[test]
fn an_entry_of_two_words_is_half_a_cache_line() {
    assert_eq!(size_of::<table::Entry<u64, u64, values::Header>>(), 32);
}

#[test]
fn metadata_survives_rebuilds_and_changes_of_layout() {
    let (store, mut rng) = (store("maximumWeight=1000000000000"), Rng::with_seed(1));
    let (mut expected, mut layouts) = (BTreeMap::new(), Vec::new());
    for second in 0..40 {
        let now = at(second);
        for _ in 0..300 {
            let (key, life) = (rng.u64(..3_000), rng.u64(1..20));
            let weight = rng.choice([0, 1, 65_534, 65_535, 1 << 20]).unwrap();
            let (lifetime, expires) = match rng.bool() {
                true => (Lifetime::Until(at(second + life)), Some(at(second + life))),
                false => (Lifetime::Usual, None),
            };
            insert(&store, now, key, weight, lifetime);
            expected.insert(key, (weight, now, expires));
        }
        // Each is room for all, but the lower is room for few more, and so takes fewer shards.
        let maximum = rng.choice([700_000_000, 1_000_000_000_000]).unwrap();
        store.shared.budget.set_maximum(maximum);
        maintain(&store, now);
        layouts.push(store.shards.count());
        expected.retain(|_, (.., expires)| expires.is_none_or(|it| now < it));
        assert_eq!(audit(&store, now).values, expected.len());
        for (key, expected) in &expected {
            let found = peek(&store, now, *key).unwrap();
            let expires = Some(found.expires).filter(|it| !it.is_never());
            assert_eq!((found.value, found.written, expires), *expected);
        }
        let weight: u64 = expected.values().map(|(weight, ..)| weight).sum();
        assert_eq!(store.shared.budget.weight(), weight);
    }
    assert!(layouts.contains(&1) && layouts.contains(&shards::MOST_SHARDS));
}

#[test]
fn churn_does_not_grow_a_table_that_is_only_full_of_tombstones() {
    let store = store("maximumSize=1600");
    fill(&store, at(0), 0..30_000);
    assert_eq!(buckets(&store), 2_048);
}

#[test]
fn a_table_does_not_grow_while_it_holds_expired_entries() {
    let store = store("maximumSize=2000,expireAfterWrite=1s");
    for second in 0..10 {
        fill(&store, at(second), second * 890..(second + 1) * 890);
        assert!(buckets(&store) <= 1_024, "{}", buckets(&store));
    }
}

#[test]
fn room_that_was_set_aside_is_kept_until_it_has_been_used() {
    let store = store("maximumSize=2000,initialCapacity=1500,expireAfterWrite=1s");
    for (second, keys, left) in [(0, 5, 2_048), (1, 1_500, 1)] {
        fill(&store, at(second), 0..keys);
        maintain(&store, at(second + 1));
        assert_eq!(buckets(&store), left);
    }
}

#[test]
fn the_next_maintenance_is_the_earliest_deadline_of_any_shard() {
    let store = store("");
    for second in (1..=500).rev() {
        insert(&store, at(0), second, 1, Lifetime::Until(at(second)));
    }
    for second in 1..=500 {
        assert!(store.shared.next_maintenance() <= at(second));
        maintain(&store, at(second));
        assert!(store.shared.next_maintenance() > at(second));
        assert_eq!(store.shared.budget.len() as u64, 500 - second);
    }
}

#[test]
fn no_entry_changes_shards_during_a_walk() {
    let store = store("maximumSize=100");
    fill(&store, at(0), 0..100);
    store.shared.budget.set_maximum(10_000);
    let walk = store.walk();
    maintain(&store, at(0));
    assert_eq!(store.shards.count(), 1);
    drop(walk);
    maintain(&store, at(0));
    assert_eq!(
        (store.shards.count(), audit(&store, at(0)).values),
        (32, 100)
    );
}

#[test]
fn a_cleared_value_is_reported_before_its_keys_next_value() {
    let store = store("");
    fill(&store, at(0), 0..10_000);
    assert!(store.clear(&mut store.context(at(0))));
    for weight in [2, 3] {
        (0..100).for_each(|key| insert(&store, at(0), key, weight, Lifetime::Usual));
    }
    maintain(&store, at(0));
    let (queue, mut heard) = (store.shared.removals.as_ref().unwrap(), BTreeMap::new());
    while let Some(Notification { removal, .. }) = queue.begin_delivery() {
        let last = heard.insert(removal.key, removal.value).unwrap_or(0);
        assert_eq!(removal.value, last + 1);
        queue.end_delivery();
    }
    assert_eq!(heard.len(), 10_000);
}

#[test]
fn keys_are_sampled_from_half_full_until_below_a_quarter() {
    let store = store("maximumSize=8000");
    let is_sampling = || store.shared.sampler.record(0);
    for (keys, expected) in [(3_900, false), (4_100, true)] {
        fill(&store, at(0), 0..keys);
        assert_eq!(is_sampling(), expected);
    }
    for (maximum, expected) in [(16_000, true), (17_000, false)] {
        store.shared.budget.set_maximum(maximum);
        maintain(&store, at(0));
        assert_eq!(is_sampling(), expected);
    }
}

#[test]
fn a_value_knows_when_it_was_written_however_long_it_is_to_live() {
    for years in [1, 250, 256, 260, 290, 300] {
        for lead in ["", ",refreshAhead=1m"] {
            let store = store(&format!("expireAfterWrite={}d{lead}", years * 365));
            fill(&store, at(0), 0..1);
            let written = peek(&store, at(1), 0).unwrap().written;
            assert_eq!(written, at(0), "{years} years{lead}");
        }
    }
}

#[test]
fn hits_while_a_reload_is_due_renew_idle_expiry_no_more_often_than_others() {
    // Only on such a runtime is the clock sure to be the real one.
    let runtime = tokio::runtime::Builder::new_multi_thread().build().unwrap();
    let _entered = runtime.enter();
    for reload in ["refreshAhead=90s", "refreshAfterWrite=10s"] {
        let spec = format!("expireAfterWrite=100s,expireAfterAccess=50s,{reload}");
        let (store, now) = (store(&spec), at(20));
        let hash = (store.shared.hash)(&0);
        fill(&store, at(0), 0..1);
        let cx = &mut store.context(now);
        assert!((store.write(cx, hash, |it| it.read(&0))).is_some());
        let must_write = |millis| {
            let later = now + Duration::from_millis(millis).into();
            matches!(store.read(hash, |it| it.read(&0, later)), Lookup::Unsure)
        };
        assert_eq!(
            [1, 100, 250].map(must_write),
            [false, false, true],
            "{reload}"
        );
    }
}
