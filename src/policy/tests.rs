//! Tests of the eviction policy on its own, with no store around it.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;

/// A cache of bare keys, each of which is its own slot.
struct Model {
    maximum: u64,
    ticker: Ticker,
    eviction: Eviction,
    tuner: Tuner,
    /// The index of the tuner's choice.
    strategy: usize,
    entries: Entries,
}

#[derive(Default)]
struct Entries {
    held: Vec<Option<(Usage, u64)>>,
    /// Acts as readers who hit every entry just before the policy looks at it.
    always_hit: bool,
}

fn hash_of(slot: Slot) -> u64 {
    Rng::with_seed(slot as u64).u64(..)
}

impl Slots for Entries {
    fn usage(&self, slot: Slot) -> Option<Usage> {
        let (usage, _) = (*self.held.get(slot)?)?;
        Some(if self.always_hit {
            usage.after_hit(0)
        } else {
            usage
        })
    }

    fn set_usage(&mut self, slot: Slot, usage: Usage) {
        self.held[slot].as_mut().unwrap().0 = usage;
    }

    fn weight(&self, slot: Slot) -> u64 {
        self.held[slot].unwrap().1
    }
}

impl Model {
    fn new(maximum: u64) -> Self {
        let mut entries = Entries::default();
        entries.held.resize(12_000, None);
        Self {
            maximum,
            ticker: Ticker::default(),
            eviction: Eviction::new(),
            // It sees every key, so its miniatures are of the full size.
            tuner: Tuner::new(maximum.clamp(1, 2_000) as usize, 0),
            strategy: 0,
            entries,
        }
    }

    fn holds(&self, slot: Slot) -> bool {
        self.entries.held[slot].is_some()
    }

    /// Inserts or overwrites, and returns whether the key was held.
    fn write(&mut self, slot: Slot, weight: u64) -> bool {
        let (now, held) = (self.ticker.now(), self.entries.held[slot]);
        let new = Usage::new(now).with_in_window(weight > 0);
        let usage = held.map_or(new, |(usage, _)| usage.after_hit(now));
        self.entries.held[slot] = Some((usage, weight));
        let (eviction, entries) = (&mut self.eviction, &mut self.entries);
        match held {
            Some((_, old)) if old != weight => eviction.reweigh(entries, slot, hash_of(slot), old),
            None if weight > 0 => eviction.insert(entries, slot, hash_of(slot), weight),
            _ => {}
        }
        self.strategy = self.tuner.observe(hash_of(slot)).unwrap_or(self.strategy);
        if held.is_none() && self.ticker.count_insertion(eviction.len()) {
            eviction.configure(STRATEGIES[self.strategy], Capacity::of(self.maximum));
        }
        held.is_some()
    }

    fn remove(&mut self, slot: Slot) {
        if let Some((usage, weight @ 1..)) = self.entries.held[slot].take() {
            self.eviction.remove(slot, usage, weight);
        }
    }

    fn settle(&mut self) {
        while self.eviction.weight() > self.maximum.into() {
            let (now, entries) = (self.ticker.now(), &mut self.entries);
            let loser = (self.eviction).select(entries, now, |_, slot| Some(hash_of(slot)));
            let loser = loser.or_else(|| self.eviction.coldest(entries, now, None));
            let loser = loser.expect("something to evict");
            assert_ne!(entries.weight(loser), 0);
            self.remove(loser);
        }
    }

    /// Returns the share of the accesses that hit.
    fn replay(&mut self, slots: impl IntoIterator<Item = Slot>) -> f64 {
        let (mut hits, mut accesses) = (0, 0);
        for slot in slots {
            hits += u32::from(self.write(slot, 1));
            accesses += 1;
            self.settle();
        }
        f64::from(hits) / f64::from(accesses)
    }
}

#[test]
fn random_operations_keep_the_invariants() {
    const MAXIMA: [u64; 8] = [0, 1, 2, 10, 50, 1_000, u64::MAX / 2, u64::MAX];
    const WEIGHTS: [u64; 9] = [0, 1, 1, 1, 1, 7, 300, u64::MAX / 3, u64::MAX];
    const KEYS: usize = 100;
    for seed in 0..16 {
        let mut rng = Rng::with_seed(seed);
        let mut model = Model::new(MAXIMA[seed as usize % MAXIMA.len()]);
        for _ in 0..1_000 {
            let slot = rng.usize(..KEYS);
            match rng.u32(..100) {
                0 => model.maximum = rng.choice(MAXIMA).unwrap(),
                1 => {
                    model.entries.held[..KEYS].reverse();
                    let is_held = |slot: &Slot| model.entries.held[*slot].is_some();
                    (model.eviction).relocate(|slot| Some(KEYS - 1 - slot).filter(is_held));
                }
                2..30 => model.remove(slot),
                30..45 => model.settle(),
                45..55 => _ = model.write(slot, rng.choice(WEIGHTS).unwrap()),
                _ => _ = model.write(slot, 1),
            }
            let has_weight = |slot: &Slot| model.holds(*slot) && model.entries.weight(*slot) > 0;
            let expected: BTreeSet<_> = (0..KEYS).filter(has_weight).collect();
            assert_eq!(model.eviction.audit(&model.entries), expected);
        }
    }
}

#[test]
fn the_whole_maximum_is_used() {
    for maximum in (0..=20).chain([100, 1_000]) {
        let mut model = Model::new(maximum as u64);
        model.replay(0..3 * maximum + 1);
        assert_eq!(model.eviction.len(), maximum);
    }
}

#[test]
fn the_newest_entry_is_never_the_victim_if_it_fits() {
    for maximum in [1, 2, 3, 10, 200] {
        let mut rng = Rng::with_seed(maximum);
        let mut model = Model::new(maximum);
        for new in 1_000..1_500 {
            model.replay((0..20).map(|_| rng.usize(..maximum as usize)));
            model.write(new, rng.u64(1..=maximum));
            model.settle();
            assert!(model.holds(new), "key {new} at maximum {maximum}");
        }
    }
}

#[test]
fn readers_cannot_hold_off_eviction() {
    let mut model = Model::new(1_000);
    model.entries.always_hit = true;
    model.replay(0..1_200);
    assert_eq!(model.eviction.len(), 1_000);
}

#[test]
fn a_scan_leaves_the_working_set_alone() {
    let mut model = Model::new(200);
    model.replay((0..150).cycle().take(600));
    model.replay(1_000..3_000);
    assert!(model.replay(0..150) > 0.95);
}

#[test]
fn a_loop_too_long_for_the_cache_still_hits() {
    let mut model = Model::new(200);
    assert!(model.replay((0..400).cycle().take(8_000)) > 0.44);
}

#[test]
fn a_new_working_set_replaces_a_popular_one() {
    for maximum in [1, 2, 5, 20, 500] {
        let mut rng = Rng::with_seed(1);
        let mut model = Model::new(maximum as u64);
        // The two sets are mixed, as they would be in a hash table.
        model.replay((0..40 * maximum).map(|_| 2 * rng.usize(..maximum + maximum / 2)));
        let new_set = (0..maximum).map(|key| (3 * key) | 1);
        model.replay(new_set.clone().cycle().take(8 * maximum));
        assert!(model.replay(new_set) > 0.9, "at maximum {maximum}");
    }
}

#[test]
fn a_mass_eviction_spares_the_entries_in_use() {
    let mut model = Model::new(2_000);
    let in_use = || (0..2_000).step_by(40);
    model.replay((0..2_000).chain(in_use()));
    while model.eviction.len() > 200 {
        let coldest = (model.eviction).coldest(&mut model.entries, model.ticker.now(), None);
        model.remove(coldest.unwrap());
    }
    assert!(in_use().all(|slot| model.holds(slot)));
}

#[test]
fn the_clock_may_wrap() {
    let mut model = Model::new(8);
    model.replay((0..16).cycle().take(100_000));
    let before = model.ticker.now();
    assert!(model.replay((100..116).cycle().take(30_000)) > 0.4);
    assert!(model.ticker.now() < before, "the clock did not wrap");
}

#[test]
fn the_tuner_widens_and_narrows_the_window_with_the_workload() {
    let mut tuner = Tuner::new(200, 0);
    let mut window_after = |keys: &mut dyn Iterator<Item = Slot>| {
        let leader = keys.filter_map(|key| tuner.observe(hash_of(key))).last();
        STRATEGIES[leader.expect("a new leader")].window_percent
    };
    assert!(window_after(&mut (1_000..5_000).flat_map(|key| [key, key - 30])) >= 20);
    assert!(window_after(&mut (0..400).cycle().take(16_000)) <= 5);
}
