//! A tokio program that uses one type of cache, or ten, from the crate that a feature names.
//!
//! Each cache has a size bound and a TTL, and is read through, written and invalidated. With no
//! feature the same values are only made and printed, which gives the size to subtract.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

const CAPACITY: u64 = 10_000;
const TTL: Duration = Duration::from_secs(60);

/// A size of its own for each `N` keeps the compiler from merging their code.
#[derive(Clone, Debug, Default)]
struct Row<const N: usize>(Option<(Arc<str>, [u64; N])>);

#[cfg(feature = "cortado")]
async fn with_cortado<const N: usize>(key: u64) -> Result<Option<Row<N>>, cortado::BoxError> {
    let cache = cortado::Cache::builder()
        .maximum_size(CAPACITY)
        .expire_after_write(TTL)
        .loader_fn(|_: u64| async { Ok(Some(Row::default())) })
        .build()?;
    cache.insert(key, Row::default()).await?;
    cache.invalidate(&key).await?;
    Ok(cache.get(&key).await?)
}

#[cfg(feature = "moka")]
async fn with_moka<const N: usize>(key: u64) -> Result<Row<N>, Arc<std::io::Error>> {
    let cache = moka::future::Cache::builder()
        .max_capacity(CAPACITY)
        .time_to_live(TTL)
        .build();
    cache.insert(key, Row::default()).await;
    cache.invalidate(&key).await;
    cache.try_get_with(key, async { Ok(Row::default()) }).await
}

async fn exercise<const N: usize>() {
    let key = black_box(CAPACITY);
    println!("{key} {TTL:?} {:?}", black_box(Row::<N>::default()).0);
    #[cfg(feature = "cortado")]
    println!("{:?}", with_cortado::<N>(key).await);
    #[cfg(feature = "moka")]
    println!("{:?}", with_moka::<N>(key).await);
}

#[tokio::main]
async fn main() -> Result<(), tokio::task::JoinError> {
    // Any service has tasks and timers, so their code is not the cache's doing.
    tokio::spawn(tokio::time::sleep(Duration::ZERO)).await?;
    exercise::<1>().await;
    #[cfg(feature = "ten")]
    {
        exercise::<2>().await;
        exercise::<3>().await;
        exercise::<4>().await;
        exercise::<5>().await;
        exercise::<6>().await;
        exercise::<7>().await;
        exercise::<8>().await;
        exercise::<9>().await;
        exercise::<10>().await;
    }
    Ok(())
}
