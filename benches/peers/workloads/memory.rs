//! Heap bytes, including the 16 of each key and value.

use crate::contenders::Contender;
use crate::heap::Meter;
use crate::report::{Better, Table};
use crate::rounds::{Rounds, Turn, Workload};
use crate::setup::Setup;
use crate::source::Numbers;
use crate::tasks::Callers;

static PER_ENTRY: Table = Table {
    file: "memory",
    title: "Memory after churn",
    unit: "Heap bytes an entry, with u64 keys and values",
    better: Better::Lower,
    decimals: 1,
};

static TOTAL: Table = Table {
    file: "memory-small",
    title: "Memory of a small cache",
    unit: "Thousand heap bytes in all",
    better: Better::Lower,
    decimals: 1,
};

/// Two capacities of new keys follow the fill: enough for ghost lists and tombstones to build up.
pub(super) fn run_per_entry(rounds: Rounds<'_>) {
    let keys = 3 * rounds.setup.capacity;
    rounds.run(Memory { keys, total: false });
}

pub(super) fn run_one_key(rounds: Rounds<'_>) {
    run_total(rounds, 1);
}

/// Enough keys to fill a cache's fixed buffers too.
pub(super) fn run_churned(rounds: Rounds<'_>) {
    run_total(rounds, 100_000);
}

fn run_total(mut rounds: Rounds<'_>, keys: u64) {
    // The smallest that a peer can be.
    rounds.setup.shards.get_or_insert(1);
    rounds.run(Memory { keys, total: true });
}

struct Memory {
    /// How many distinct keys are inserted.
    keys: u64,
    total: bool,
}

impl Workload for Memory {
    type Source = Numbers;

    fn prepare<'a, C: Contender<Numbers>>(&'a self, label: &'a str, setup: Setup) -> Turn<'a> {
        let measure = async move || {
            // What a library allocates once, or has yet to free, is not the next cache's.
            let earlier = C::new(&setup);
            earlier.insert_ids(0..1).await;
            collect_garbage(&earlier).await;

            let meter = Meter::start();
            let cache = C::new(&setup);
            cache.insert_ids(0..self.keys).await;
            collect_garbage(&cache).await;
            let bytes = meter.bytes() as f64;
            if self.keys > setup.capacity {
                cache.assert_full(&setup);
            }
            match self.total {
                true => TOTAL.figure(label, bytes / 1e3),
                false => PER_ENTRY.figure(label, bytes / cache.len() as f64),
            }
        };
        Box::new(move || vec![Callers::CURRENT_THREAD.runtime().block_on(measure())])
    }
}

/// moka frees memory by epochs, a few steps at each call. Its garbage is not its size.
async fn collect_garbage(cache: &impl Contender<Numbers>) {
    for _ in 0..256 {
        cache.settle().await;
        tokio::task::yield_now().await;
    }
}
