//! A cache in front of a slow look-up: `cargo run --example quick_start`.

use std::time::Duration;

use cortado::{BoxError, Cache};

/// Stands in for a database query. `None` means that there is no such user.
async fn fetch_name(id: u64) -> Result<Option<String>, BoxError> {
    println!("loading user {id}");
    tokio::time::sleep(Duration::from_millis(50)).await;
    Ok((id < 100).then(|| format!("user {id}")))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let names: Cache<u64, String> = Cache::builder()
        .maximum_size(10_000)
        .expire_after_write(Duration::from_secs(300))
        .record_stats()
        .build()?;
    let name = async |id| names.get_or_load(&id, fetch_name(id)).await;

    // Callers that ask at the same time share one load, and later ones hit.
    let (first, second) = tokio::try_join!(name(7), name(7))?;
    assert_eq!(first, second);
    assert_eq!(name(7).await?.as_deref(), Some("user 7"));
    assert_eq!(names.stats().load_successes, 1);

    // "Not found" is an answer, not an error.
    assert_eq!(name(404).await?, None);

    // When the source changes, forget the copy. The next read loads it again.
    names.invalidate(&7).await?;
    assert_eq!(name(7).await?.as_deref(), Some("user 7"));

    let stats = names.stats();
    println!("hits: {}, misses: {}", stats.hits, stats.misses);
    Ok(())
}
