//! A failed refresh is logged. Keys and values never are, and need not be `Debug`.

use cortado::Cache;
use tokio::time::advance;

use crate::support::*;

/// Fails the automatic refresh of `keys` keys in a new cache.
async fn fail_refreshes(name: &'static str, keys: u64) {
    let builder = numbers().name(name).refresh_after_write(secs(10));
    let builder = builder.loader_fn(|_| async { Err(SourceDown.into()) });
    let cache = builder.build().unwrap();
    for key in 0..keys {
        cache.insert(key, key).await.unwrap();
    }
    advance(secs(11)).await;
    cache.get_all(0..keys).await.unwrap();
    settle().await;
}

#[test]
fn a_failed_refresh_is_logged_with_the_name_of_the_cache_and_the_error() {
    paused(async || {
        let logs = Logs::capture();
        fail_refreshes("prices", 1).await;
        let warnings = logs.warnings();
        assert_eq!(warnings.len(), 1, "{warnings:?}");
        assert!(warnings[0].contains("prices"), "{warnings:?}");
        assert!(
            warnings[0].contains(&SourceDown.to_string()),
            "{warnings:?}"
        );
    });
}

#[test]
fn repeated_warnings_are_throttled_for_each_cache() {
    paused(async || {
        let logs = Logs::capture();
        fail_refreshes("prices", 100).await;
        fail_refreshes("stock", 100).await;
        let warnings = logs.warnings();
        assert!(warnings.len() <= 10, "{} warnings", warnings.len());
        assert!(warnings.iter().any(|line| line.contains("stock")));
    });
}

#[test]
fn keys_and_values_reach_neither_the_log_nor_an_error() {
    paused(async || {
        let logs = Logs::capture();
        let cache: Cache<String, String> = Cache::builder()
            .maximum_weight(100)
            .weigher(|_, value: &String| match value.len() {
                7 => panic!("the weigher broke"),
                length => length as u64,
            })
            .refresh_after_write(secs(10))
            .loader_fn(|_| async { Err(SourceDown.into()) })
            .removal_listener(|_| async { panic!("the listener broke") })
            .build()
            .unwrap();
        let insert = |value: &str| cache.insert("secret key".to_owned(), value.to_owned());

        let load_error = cache.get("secret key").await.unwrap_err();
        let weigher_error = insert("secret!").await.unwrap_err();
        insert(&"secret".repeat(100)).await.unwrap();
        insert("secret value").await.unwrap();
        advance(secs(11)).await;
        cache.get("secret key").await.unwrap();
        settle().await;

        assert!(logs.warnings().len() >= 2, "{}", logs.text());
        let shown = format!(
            "{} {load_error} {load_error:?} {weigher_error} {weigher_error:?} {cache:?}",
            logs.text()
        );
        assert!(!shown.contains("secret"), "{shown}");
    });
}

#[test]
fn ordinary_use_logs_no_warning_and_needs_no_debug() {
    paused(async || {
        let (logs, objects) = (Logs::capture(), Tracker::default());
        let builder = Cache::builder().name("opaque").maximum_size(2);
        let builder = builder.loader_fn(|key: Tracked| async { Ok(Some(key)) });
        let (cache, removals) = Recorder::build(builder);
        let keys = (0..5).map(|id| objects.track(id));
        assert_eq!(cache.get_all(keys).await.unwrap().len(), 5);
        assert_eq!(removals.drain(&cache).await.len(), 3);
        assert!(format!("{cache:?}").contains("opaque"));
        assert_eq!(logs.warnings(), [""; 0]);
    });
}
