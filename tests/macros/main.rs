//! `#[cached]` and `#[invalidates]`, as a user writes them. The mistakes that they refuse are tested
//! in the `cortado-macros` package.

#[allow(dead_code, unused_imports, reason = "shared with other test binaries")]
#[path = "../cache/support/mod.rs"]
mod support;

#[cfg(feature = "redis")]
#[allow(
    dead_code,
    clippy::duplicate_mod,
    reason = "shared with other test binaries"
)]
#[path = "../redis/fleet.rs"]
mod fleet;
#[cfg(feature = "redis")]
#[allow(dead_code, reason = "shared with other test binaries")]
#[path = "../../examples/fleet/process.rs"]
mod process;
#[cfg(feature = "redis")]
#[allow(dead_code, reason = "shared with other test binaries")]
#[path = "../redis/server.rs"]
mod server;

mod durations;
mod functions;
pub mod hygiene;
mod invalidates;
mod keys;
mod methods;
mod outputs;
mod own_cache;
#[cfg(feature = "redis")]
mod tier;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Counts the runs of a body.
#[derive(Default)]
struct Runs(AtomicUsize);

impl Runs {
    const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Counts one more, and returns its number, from 1.
    fn next(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

fn cache<K, V>() -> cortado::Cache<K, V>
where
    K: std::hash::Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    cortado::Cache::builder().build().unwrap()
}

fn assert_send<T: Send>(value: T) -> T {
    value
}
