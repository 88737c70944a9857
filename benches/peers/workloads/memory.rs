//! Heap bytes an entry, including the 16 of its key and value.
//!
//! A hash table's share swings by a factor of two between one doubling and the next, hence the
//! mean over three sizes.

use crate::contenders::{Contender, Setup};
use crate::heap::Meter;
use crate::report::{Better, Figure, Table};
use crate::rounds::{Turn, Workload};
use crate::source::{Numbers, Source};
use crate::tasks::Callers;

static TABLE: Table = Table {
    file: "memory",
    title: "Memory",
    unit: "Heap bytes an entry, with u64 keys and values",
    better: Better::Lower,
    decimals: 1,
};

const SIZES: [(u64, &str); 3] = [
    (100_000, "100,000"),
    (300_000, "300,000"),
    (1_000_000, "1,000,000"),
];

/// New keys after the fill, in capacities: enough for ghost lists and tombstones to build up.
const CHURN: u64 = 2;

pub(super) struct Memory;

impl Workload for Memory {
    type Source = Numbers;

    fn prepare<C: Contender<Numbers>>(&self, mut setup: Setup) -> Turn<'_> {
        Box::new(move || {
            let by_size = SIZES.map(|(capacity, _)| {
                setup.capacity = capacity;
                measure::<C>(&setup)
            });
            let mut figures = rows("filled", by_size.map(|(filled, _)| filled));
            figures.extend(rows("after churn", by_size.map(|(_, churned)| churned)));
            figures
        })
    }
}

fn rows(state: &str, bytes: [f64; SIZES.len()]) -> Vec<Figure> {
    let mean = bytes.iter().sum::<f64>() / bytes.len() as f64;
    let by_size = SIZES.iter().zip(bytes);
    by_size
        .map(|((_, size), bytes)| TABLE.figure(format!("{state}, {size} entries"), bytes))
        .chain([TABLE.figure(format!("{state}, mean"), mean)])
        .collect()
}

/// Bytes an entry when freshly filled, and after churn.
fn measure<C: Contender<Numbers>>(setup: &Setup) -> (f64, f64) {
    let capacity = setup.capacity;
    let runtime = Callers::CurrentThread.runtime();
    let meter = Meter::start();
    let cache = C::filled(&runtime, setup);
    let bytes_an_entry = async || {
        // moka frees memory by epochs, a few steps at each call. Its garbage is not its size.
        for _ in 0..256 {
            cache.settle().await;
        }
        meter.bytes() as f64 / cache.len() as f64
    };
    runtime.block_on(async {
        let filled = bytes_an_entry().await;
        for id in capacity..capacity * (1 + CHURN) {
            cache.insert_ids(id..id + 1).await;
            cache.make_room(&Numbers::key(id - capacity));
        }
        let churned = bytes_an_entry().await;
        cache.assert_full(capacity);
        (filled, churned)
    })
}
