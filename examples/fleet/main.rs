//! Several instances of one cache, sharing a Redis that this program starts and stops.
//!
//! Run it with `cargo run --release --features redis --example fleet`. It needs `redis-server` on
//! the path. Each instance has its own memory and connections, as it would in its own process.

mod process;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use cortado::{BoxError, Cache, ErrorKind, RedisTier};
use futures_util::future::try_join_all;
use process::Process;

const INSTANCES: usize = 8;
const KEYS: u64 = 100;
const WRITES: usize = 1000;
const PATIENCE: Duration = Duration::from_secs(60);

type Prices = Cache<u64, u64>;

/// Makes the instances, and the count of their loads.
fn fleet(tier: Option<RedisTier>) -> Result<(Vec<Prices>, Arc<AtomicU64>), BoxError> {
    let loads = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&loads);
    let mut builder = Cache::builder()
        .expire_after_write(Duration::from_secs(300))
        .loader_fn(move |id: u64| {
            counter.fetch_add(1, Relaxed);
            async move {
                tokio::time::sleep(Duration::from_millis(20)).await;
                Ok(Some(id * 100))
            }
        });
    if let Some(tier) = tier {
        builder = builder.redis(tier);
    }
    let instances = (0..INSTANCES).map(|_| builder.clone().build());
    Ok((instances.collect::<Result<_, _>>()?, loads))
}

/// Asks every instance for every key at once, and returns the loads per key.
async fn stampede(instances: &[Prices], loads: &AtomicU64) -> Result<f64, BoxError> {
    let ask = |cache| (0..KEYS).map(move |id| async move { Prices::get(cache, &id).await });
    try_join_all(instances.iter().flat_map(ask)).await?;
    Ok(loads.load(Relaxed) as f64 / KEYS as f64)
}

/// Times a change from its call on one instance until none of the others holds the old value.
async fn delay(
    others: &[Prices],
    change: impl Future<Output = Result<(), cortado::Error>>,
) -> Result<Duration, BoxError> {
    try_join_all(others.iter().map(|cache| cache.get(&0))).await?;
    let began = Instant::now();
    let heard = async {
        while others.iter().any(|cache| cache.contains_key(&0)) {
            assert!(began.elapsed() < PATIENCE, "an instance never heard");
            tokio::task::yield_now().await;
        }
        began.elapsed()
    };
    let (changed, delay) = tokio::join!(change, heard);
    changed?;
    Ok(delay)
}

fn report(what: &str, mut delays: Vec<Duration>) {
    delays.sort();
    let at = |percent: usize| delays[(delays.len() - 1) * percent / 100];
    let (median, p99, most) = (at(50), at(99), at(100));
    println!("  {what:<11} median {median:.0?}, p99 {p99:.0?}, longest {most:.1?}");
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let mut server = Process::start(|port| format!("--port {port}"));
    let url = format!("redis://127.0.0.1:{}", server.port);

    println!("Loads per key when {INSTANCES} instances ask for {KEYS} cold keys at once:");
    let (instances, loads) = fleet(None)?;
    println!("  memory only {}", stampede(&instances, &loads).await?);
    // The long timeout keeps a busy machine from looking like an outage.
    let tier = RedisTier::new(url, "prices").timeout(Duration::from_secs(3));
    let (instances, loads) = fleet(Some(tier))?;
    let per_key = stampede(&instances, &loads).await?;
    println!("  with Redis  {per_key}");
    assert_eq!(per_key, 1.0);

    let (first, others) = instances.split_first().ok_or("no instances")?;
    let (mut inserts, mut invalidations) = (Vec::new(), Vec::new());
    for price in 0..WRITES as u64 {
        let invalidate = async { first.invalidate(&0).await.map(drop) };
        invalidations.push(delay(others, invalidate).await?);
        first.get_with(&0, || async { Ok(0) }).await?;
        inserts.push(delay(others, first.insert(0, price)).await?);
        assert_eq!(others[0].get(&0).await?, Some(price));
    }
    println!("Delay until every other instance has dropped its copy, over {WRITES} changes:");
    report("invalidate", invalidations);
    report("insert", inserts);

    println!("With Redis frozen:");
    server.signal("STOP");
    println!("  get gives {:?}", first.get(&KEYS).await?);
    let error = first.insert(1, 7).await.expect_err("Redis cannot answer");
    println!("  insert says: {error}");
    assert_eq!(error.kind(), ErrorKind::NotShared);
    Ok(())
}
