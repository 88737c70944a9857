//! Fixtures shared by the test modules.
//!
//! A typical test runs in [`paused`], builds a cache over a [`Script`], begins a call with
//! [`start`], acts while the load is held, and then answers it:
//!
//! ```ignore
//! paused(async || {
//!     let script = Script::new();
//!     let cache = script.builder().build().unwrap();
//!     let get = start(cache.get(&1));
//!     script.next().await.answer(10);
//!     assert_eq!(get.await.unwrap(), Some(10));
//! });
//! ```

mod clock;
mod colliding;
mod gate;
mod logs;
mod recorder;
mod run;
mod script;
mod settings;
mod stores;
mod tracker;

use std::time::Duration;

use cortado::{Builder, Cache};

pub(crate) use clock::ManualClock;
pub(crate) use colliding::Colliding;
pub(crate) use gate::Gate;
pub(crate) use logs::Logs;
pub(crate) use recorder::Recorder;
pub(crate) use run::{
    immediately, paused, paused_runtime, settle, start, threaded, threaded_runtime, watched,
};
pub(crate) use script::{Request, Script, SourceDown};
pub(crate) use settings::{QUIET, every_expiry, every_setting, few_settings};
pub(crate) use stores::Store;
pub(crate) use tracker::{Tracked, Tracker};

/// The cache that most tests use.
pub(crate) type Numbers = Cache<u64, u64>;

/// A builder for [`Numbers`] with nothing set.
pub(crate) fn numbers() -> Builder<u64, u64> {
    Cache::builder()
}

/// A builder for [`Numbers`] in which each value is its own weight.
pub(crate) fn weighed(maximum: u64) -> Builder<u64, u64> {
    numbers().maximum_weight(maximum).weigher(|_, value| *value)
}

/// What the cache holds, in key order, read without counting as an access.
pub(crate) fn entries(cache: &Numbers) -> Vec<(u64, u64)> {
    sorted(cache.iter())
}

/// Collects items whose order the contract leaves open.
pub(crate) fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().collect();
    items.sort();
    items
}

pub(crate) const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) const fn millis(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}
