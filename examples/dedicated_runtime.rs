//! Loads and refreshes on a runtime of their own, away from the threads that serve requests:
//! `cargo run --example dedicated_runtime`.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use cortado::{BoxError, Cache, Loader, async_trait};
use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};

const REFRESH_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Clone, Debug)]
struct Settings {
    version: u32,
    loaded_on: String,
}

/// Stands in for a slow service that has a new version each time it is asked.
#[derive(Default)]
struct SettingsLoader {
    versions: AtomicU32,
}

#[async_trait]
impl Loader<String, Settings> for SettingsLoader {
    async fn load(&self, _tenant: &String) -> Result<Option<Settings>, BoxError> {
        sleep(Duration::from_millis(50)).await;
        Ok(Some(Settings {
            version: self.versions.fetch_add(1, Ordering::Relaxed) + 1,
            loaded_on: std::thread::current().name().unwrap_or("").to_owned(),
        }))
    }
}

// Not `#[tokio::main]`: tokio does not allow a runtime to be dropped inside async code.
fn main() -> Result<(), BoxError> {
    let loads = Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("cache-loads")
        .enable_all()
        .build()?;

    let settings: Cache<String, Settings> = Cache::builder()
        .refresh_after_write(REFRESH_INTERVAL)
        .loader(SettingsLoader::default())
        .runtime(loads.handle().clone())
        .build()?;

    Runtime::new()?.block_on(serve(settings))
}

async fn serve(settings: Cache<String, Settings>) -> Result<(), BoxError> {
    let read = async || -> Result<Settings, BoxError> {
        let found = settings.get("acme").await?.ok_or("no such tenant")?;
        println!("read {found:?}");
        assert_eq!(found.loaded_on, "cache-loads");
        Ok(found)
    };

    // Only the first read waits for the loader.
    assert_eq!(read().await?.version, 1);

    // Once the value is due, a read starts the refresh and returns the old value at once.
    sleep(2 * REFRESH_INTERVAL).await;
    assert_eq!(read().await?.version, 1);

    // Reads go on getting the old value until the new one has arrived.
    timeout(Duration::from_secs(10), async {
        while read().await?.version == 1 {
            sleep(Duration::from_millis(20)).await;
        }
        Ok(())
    })
    .await?
}
