//! Specs, named caches and transactions, tested through the public API.

#[path = "../cache/support/mod.rs"]
#[allow(dead_code, unused_imports, reason = "shared with other test binaries")]
mod support;

mod disabled;
mod layers;
mod manager;
mod numbers;
mod optional;
mod pasted;
mod properties;
#[cfg(feature = "serde")]
mod serde;
mod spec;
mod store;
mod transaction;

use cortado::{ConfigError, Settings};

use support::Numbers;

/// A spec with every key but `maximumWeight`, exactly as version 0.1 writes it. Users have stored
/// such strings, so add to it, but change nothing that it has.
const STORED: &str = "initialCapacity=16,maximumSize=10000,expireAfterWrite=90m,\
    expireAfterAccess=7d,expiryJitter=0.1,refreshAfterWrite=1h,refreshAhead=30s,\
    loadTimeout=1s500ms,staleIfError=2h,staleIfSlow=250ms,cacheAbsentFor=none,backoffInitial=5us,\
    backoffMax=7001ns,backoffFailedLoads,maxConcurrentLoads=8,maxWaitingLoads=100,batchMaxKeys=50,\
    batchMaxWait=0s,recordStats,weakKeys=false,weakValues=false,softValues=false,enabled";

#[track_caller]
fn settings(spec: &str) -> Settings {
    spec.parse()
        .unwrap_or_else(|error| panic!("{spec:?}: {error}"))
}

#[track_caller]
fn reads_as(spec: &str, expected: &str) {
    assert_eq!(settings(spec).to_string(), expected, "from {spec:?}");
}

/// Checks that the error quotes `item`, wherever it stands, and gives `cause`.
#[track_caller]
fn refused(item: &str, cause: &str) {
    for spec in [item.to_owned(), format!("enabled, {item} ,staleIfSlow=1s")] {
        let error = spec.parse::<Settings>().expect_err(&spec);
        assert_mentions(error, &[&format!("{item:?}"), cause]);
    }
}

#[track_caller]
fn assert_mentions(error: impl ToString, parts: &[&str]) {
    let error = error.to_string();
    for part in parts {
        assert!(error.contains(part), "{part:?} is missing from: {error}");
    }
}

/// How many of 20 values, each of weight 2 if there is a weigher, the cache keeps.
async fn capacity(cache: Result<Numbers, ConfigError>) -> usize {
    let cache = cache.unwrap();
    for key in 0..20 {
        cache.insert(key, 2).await.unwrap();
    }
    cache.run_pending_tasks().await;
    cache.len()
}
