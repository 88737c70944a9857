//! Seeded workloads, each of which defeats some simple policy.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Distribution, Zipf};

use crate::traces::{Cell, Trace, select};

const LENGTH: u32 = 300_000;
const CAPACITIES: [usize; 2] = [500, 4_000];
/// How many keys the skewed workloads draw from.
const POPULATION: u32 = 50_000;

type Workload = fn() -> Vec<u32>;

pub(crate) fn generate(only: &[String]) -> Result<Vec<Trace>, String> {
    let mut workloads: Vec<(&str, Workload)> = vec![
        ("zipf", steady),
        ("scans", with_scans),
        ("loop", looping),
        ("shifting", shifting),
        ("latest", latest),
        ("phases", phases),
    ];
    select(&mut workloads, only)?;
    let trace = |(name, workload): (&str, Workload)| Trace {
        name: name.to_owned(),
        keys: workload(),
        cells: CAPACITIES.map(Cell::new).into(),
    };
    Ok(workloads.into_iter().map(trace).collect())
}

/// Each access's position, and a popularity rank below `POPULATION`.
fn ranks() -> impl Iterator<Item = (u32, u32)> {
    let zipf = Zipf::new(f64::from(POPULATION), 0.9).expect("valid parameters");
    let draws = zipf.sample_iter(Xoshiro256PlusPlus::seed_from_u64(1));
    (0..LENGTH).zip(draws.map(|rank| rank as u32 - 1))
}

fn steady() -> Vec<u32> {
    ranks().map(|(_, rank)| rank).collect()
}

/// A third of the accesses are long runs of keys that never return.
fn with_scans() -> Vec<u32> {
    let key = |(at, rank)| {
        if at / 10_000 % 3 == 2 {
            POPULATION + at
        } else {
            rank
        }
    };
    ranks().map(key).collect()
}

/// Longer than either capacity.
fn looping() -> Vec<u32> {
    (0..LENGTH).map(|at| at % 5_000).collect()
}

/// The popular keys are all replaced, five times.
fn shifting() -> Vec<u32> {
    ranks()
        .map(|(at, rank)| at / (LENGTH / 6) * POPULATION + rank)
        .collect()
}

/// New keys keep arriving, and the newest are the most popular.
fn latest() -> Vec<u32> {
    ranks()
        .map(|(at, rank)| POPULATION + at / 10 - rank)
        .collect()
}

/// Alternates between keys used just twice, which need a large window, and a loop, which needs a
/// small one.
fn phases() -> Vec<u32> {
    let key = |at: u32| match at / (LENGTH / 4) % 2 {
        0 => POPULATION + at / 2 - at % 2 * 100,
        _ => at % 5_000,
    };
    (0..LENGTH).map(key).collect()
}
