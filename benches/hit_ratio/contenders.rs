//! The caches, and how a trace is replayed through each.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use quick_cache::sync::DefaultLifecycle;
use quick_cache::{DefaultHashBuilder, OptionsBuilder, UnitWeighter};

use crate::baselines;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contender {
    Cortado,
    ReadThrough,
    Lru,
    QuickCache,
    Moka,
    Optimal,
}

impl Contender {
    pub(crate) const ALL: [Self; 6] = [
        Self::Cortado,
        Self::ReadThrough,
        Self::Lru,
        Self::QuickCache,
        Self::Moka,
        Self::Optimal,
    ];

    /// Its name on the command line, in the table and in `peers.csv`.
    pub(crate) fn id(self) -> &'static str {
        match self {
            Self::Cortado => "cortado",
            Self::ReadThrough => "cortado_get",
            Self::Lru => "lru",
            Self::QuickCache => "quick_cache",
            Self::Moka => "moka",
            Self::Optimal => "optimal",
        }
    }

    pub(crate) fn from_id(id: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|contender| contender.id() == id)
    }

    pub(crate) fn hits(self, keys: &[u32], capacity: usize) -> usize {
        // A larger cache would hit no more often, and some allocate their capacity up front.
        let capacity = capacity.min(keys.len());
        match self {
            Self::Cortado => block_on(settled(keys, capacity)),
            Self::ReadThrough => block_on(read_through(keys, capacity)),
            Self::Lru => baselines::lru(keys, capacity),
            Self::QuickCache => quick_cache(keys, capacity),
            Self::Moka => block_on(moka(keys, capacity)),
            Self::Optimal => baselines::optimal(keys, capacity),
        }
    }
}

fn block_on<T>(replay: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build();
    runtime.expect("a runtime").block_on(replay)
}

/// Evicts after every insert, so the cache never holds more than its capacity at a look-up.
async fn settled(keys: &[u32], capacity: usize) -> usize {
    let builder = cortado::Cache::builder().maximum_size(capacity as u64);
    let cache = builder.build().expect("valid settings");
    let mut hits = 0;
    for &key in keys {
        if cache.get_if_present(&key).is_some() {
            hits += 1;
        } else {
            cache.insert(key, ()).await.expect("nothing to fail");
            cache.run_pending_tasks().await;
        }
    }
    hits
}

/// Reads as an application does: through `get` with a loader, never asking for maintenance.
async fn read_through(keys: &[u32], capacity: usize) -> usize {
    let loads = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&loads);
    let cache = cortado::Cache::<u32, ()>::builder()
        .maximum_size(capacity as u64)
        .loader_fn(move |_| {
            counter.fetch_add(1, Relaxed);
            async { Ok(Some(())) }
        })
        .build()
        .expect("valid settings");
    for key in keys {
        cache.get(key).await.expect("nothing to fail");
    }
    keys.len() - loads.load(Relaxed)
}

/// With one shard, which is its best case: no capacity is lost to uneven shards.
fn quick_cache(keys: &[u32], capacity: usize) -> usize {
    let options = OptionsBuilder::new()
        .shards(1)
        .estimated_items_capacity(capacity)
        .weight_capacity(capacity as u64)
        .build()
        .expect("valid settings");
    let cache = quick_cache::sync::Cache::with_options(
        options,
        UnitWeighter,
        DefaultHashBuilder::default(),
        DefaultLifecycle::default(),
    );
    let mut hits = 0;
    for &key in keys {
        match cache.get(&key) {
            Some(()) => hits += 1,
            None => cache.insert(key, ()),
        }
    }
    hits
}

/// Its hits reach its policy only through maintenance, so that runs after hits too. It is slow, and
/// a large cache loses nothing by running it less often.
async fn moka(keys: &[u32], capacity: usize) -> usize {
    let settle_every = if capacity < 5_000 { 1 } else { 16 };
    let cache = moka::future::Cache::new(capacity as u64);
    let mut hits = 0;
    for chunk in keys.chunks(settle_every) {
        for &key in chunk {
            match cache.get(&key).await {
                Some(()) => hits += 1,
                None => cache.insert(key, ()).await,
            }
        }
        cache.run_pending_tasks().await;
    }
    hits
}
