use std::cell::Cell;
use std::collections::BTreeMap;

use fastrand::Rng;

use super::queues::Space;
use super::*;

/// A cache of bare keys, each of which is its own id.
struct Model {
    policy: Eviction,
    entries: Entries,
}

#[derive(Default)]
struct Entries {
    /// Usage word and weight.
    held: BTreeMap<EntryId, (Cell<u32>, u64)>,
    /// Acts as readers who hit every entry just before the policy looks at it.
    always_hit: bool,
}

fn hash_of(id: EntryId) -> u64 {
    Rng::with_seed(id.into()).u64(..)
}

impl Residents for Entries {
    fn hash(&self, id: EntryId) -> u64 {
        hash_of(id)
    }

    fn visit(&self, id: EntryId, update: &mut dyn FnMut(u32) -> u32) -> bool {
        let Some((word, _)) = self.held.get(&id) else {
            return false;
        };
        if self.always_hit {
            word.update(|word| Usage::from_word(word).after_hit(0).word());
        }
        word.update(update);
        true
    }
}

impl Model {
    fn new(maximum: u64) -> Self {
        Self {
            policy: Eviction::new(maximum),
            entries: Entries::default(),
        }
    }

    fn holds(&self, id: EntryId) -> bool {
        self.entries.held.contains_key(&id)
    }

    /// Inserts or overwrites, and returns whether the key was held.
    fn write(&mut self, id: EntryId, weight: u64) -> bool {
        let now = self.policy.now();
        let old = self
            .entries
            .held
            .get(&id)
            .map(|(word, _)| Usage::from_word(word.get()));
        let usage = old.map_or(Usage::new(now), |old| old.after_hit(now));
        self.entries
            .held
            .insert(id, (Cell::new(usage.word()), weight));
        if hash_of(id) < self.policy.sample_threshold() {
            self.policy.observe(hash_of(id));
        }
        self.policy.write(id, weight);
        old.is_some()
    }

    fn next_victim(&mut self) -> Victim {
        (0..self.policy.spaces.patience(Space::Main) + 4)
            .find_map(|_| self.policy.step(&self.entries))
            .expect("a victim in time")
    }

    fn settle(&mut self) {
        while self.policy.is_over() {
            let victim = self.next_victim();
            let (_, weight) = self.entries.held.remove(&victim.id).expect("a held victim");
            assert_eq!(victim.weight, weight);
            assert_ne!(weight, 0);
        }
    }

    /// Returns the share of the accesses that hit.
    fn replay(&mut self, ids: impl IntoIterator<Item = EntryId>) -> f64 {
        let (mut hits, mut accesses) = (0, 0);
        for id in ids {
            hits += u32::from(self.write(id, 1));
            accesses += 1;
            self.settle();
        }
        f64::from(hits) / f64::from(accesses)
    }

    fn check(&self, maximum: u64) {
        self.policy.check_invariants();
        let weights = self
            .entries
            .held
            .iter()
            .map(|(&id, &(_, weight))| (id, weight));
        let total: u128 = weights.clone().map(|(_, weight)| u128::from(weight)).sum();
        assert_eq!(self.policy.is_over(), total > u128::from(maximum));

        let mut listed: Vec<_> = self.policy.entries().collect();
        listed.sort_unstable();
        assert!(
            weights
                .filter(|&(_, weight)| weight > 0)
                .map(|(id, _)| id)
                .eq(listed)
        );
    }
}

#[test]
fn random_operations_keep_the_invariants() {
    const MAXIMA: [u64; 8] = [0, 1, 2, 10, 50, 1_000, u64::MAX / 2, u64::MAX];
    const WEIGHTS: [u64; 9] = [0, 1, 1, 1, 1, 7, 300, u64::MAX / 3, u64::MAX];
    for seed in 0..16 {
        let mut rng = Rng::with_seed(seed);
        let mut maximum = MAXIMA[seed as usize % MAXIMA.len()];
        let mut model = Model::new(maximum);
        for _ in 0..2_000 {
            let id = rng.u32(..100);
            match rng.u32(..100) {
                0 => {
                    maximum = rng.choice(MAXIMA).unwrap();
                    model.policy.set_maximum(maximum);
                }
                1..10 => {
                    model.entries.held.remove(&id);
                    model.policy.remove(id);
                }
                10..30 => model.settle(),
                30..40 => _ = model.write(id, rng.choice(WEIGHTS).unwrap()),
                _ => _ = model.write(id, 1),
            }
            model.check(maximum);
        }
    }
}

#[test]
fn the_whole_maximum_is_used() {
    for maximum in (0..=20).chain([100, 1_000]) {
        let mut model = Model::new(maximum);
        model.replay(0..3 * maximum as u32 + 1);
        assert_eq!(model.entries.held.len() as u64, maximum);
    }
}

#[test]
fn the_newest_entry_is_never_the_victim_if_it_fits() {
    for maximum in [1, 2, 3, 10, 200] {
        let mut rng = Rng::with_seed(maximum);
        let mut model = Model::new(maximum);
        for new in 1_000..1_500 {
            model.replay((0..20).map(|_| rng.u32(..maximum as u32)));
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
    assert_eq!(model.entries.held.len(), 1_000);
}

#[test]
fn an_entry_that_has_left_the_cache_is_the_first_victim() {
    let mut model = Model::new(10);
    model.replay(0..10);
    model.entries.held.remove(&0);
    model.write(10, 1);
    assert_eq!(model.next_victim().id, 0);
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
        let mut model = Model::new(maximum.into());
        model.replay((0..40 * maximum).map(|_| rng.u32(..maximum + maximum / 2)));
        let new_set = 10_000..10_000 + maximum;
        model.replay(new_set.clone().cycle().take(8 * maximum as usize));
        assert!(model.replay(new_set) > 0.9, "at maximum {maximum}");
    }
}

#[test]
fn the_window_grows_and_shrinks_with_the_workload() {
    let mut model = Model::new(200);
    let twice_each = (1_000..5_000).flat_map(|id| [id, id - 30]);
    assert!(model.replay(twice_each) > 0.45);
    assert!(model.replay((0..400).cycle().take(16_000)) > 0.42);
}

#[test]
fn the_clock_may_wrap() {
    let mut model = Model::new(8);
    model.replay((0..16).cycle().take(100_000));
    let before = model.policy.now();
    assert!(model.replay((100..116).cycle().take(30_000)) > 0.4);
    assert!(model.policy.now() < before, "the clock did not wrap");
}

#[test]
fn sampling_runs_only_from_half_full() {
    let mut model = Model::new(8_000);
    model.replay(0..3_900);
    assert_eq!(model.policy.sample_threshold(), 0);
    model.replay(3_900..5_000);
    assert_eq!(model.policy.sample_threshold(), u64::MAX / 8_000 * 500);
    model.policy.set_maximum(u64::MAX);
    model.replay(5_000..6_000);
    assert_eq!(model.policy.sample_threshold(), 0);
}

#[test]
fn looking_ahead_follows_the_excess_and_changes_no_choice() {
    const WEIGHT: u64 = 10;
    let victims = |looks_ahead: bool| {
        let (mut model, mut rng) = (Model::new(5_000 * WEIGHT), Rng::with_seed(1));
        let (mut victims, mut furthest) = (Vec::new(), 0);
        for _ in 0..4_000 {
            (0..5).for_each(|_| _ = model.write(rng.u32(..20_000), WEIGHT));
            while model.policy.is_over() {
                if looks_ahead {
                    furthest = model.policy.look_ahead(&model.entries).max(furthest);
                }
                victims.push(model.next_victim().id);
                model.entries.held.remove(victims.last().unwrap());
            }
        }
        (victims, furthest)
    };
    assert_eq!(victims(true), (victims(false).0, 5));
}
