//! An async loading cache for tokio. Ask it for a key: it answers from memory, or runs your loader
//! once however many callers are waiting.
//!
//! ```
//! use std::time::Duration;
//!
//! # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
//! let squares = cortado::Cache::builder()
//!     .maximum_size(10_000)
//!     .expire_after_write(Duration::from_secs(300))
//!     .loader_fn(|n: u64| async move { Ok(n.checked_mul(n)) })
//!     .build()?;
//! assert_eq!(squares.get(&12).await?, Some(144));
//! # Ok(()) }
//! ```
//!
//! A load is a task of its own, so a caller that gives up harms nobody, and a write beats any load
//! that began before it. Writers evict as they go, and a background task expires and refreshes.
//!
//! # Where to look
//!
//! | To | See |
//! | --- | --- |
//! | bound a cache, and set its timers and limits | [`Builder`] |
//! | read and write | [`Cache`], and [`Local`] in code that cannot await |
//! | load one key or many, and reload | [`Loader`] |
//! | write through to a database | [`Writer`], [`Transaction`] |
//! | handle a failure | [`Error`], [`ErrorKind`] |
//! | configure from a string or a file | [`Settings`], [`CacheManager`] |
//! | watch or tune a running cache | [`Stats`], [`StatsSink`], [`Removal`], [`Policy`] |
//!
//! The manual, with the full list of guarantees, is in the package's `docs` directory.
//!
//! # Features
//!
//! All are off by default.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `axum`, `tonic` | conversions of [`Error`] into a response and a `Status` |
//! | `tower` | `CacheLayer` and `ServiceLoader` |
//! | `metrics` | `Builder::record_metrics` and `publish_metrics` |
//! | `redis`, `redis-tls` | `Builder::redis`, `RedisTier` and `Codec` |
//! | `serde` | `Serialize` and `Deserialize` for [`Settings`] |

#![forbid(unsafe_code)]
#![warn(missing_debug_implementations, clippy::missing_errors_doc)]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod bounds;
mod builder;
mod cache;
mod callback;
mod config;
mod engine;
mod error;
mod hasher;
mod integration;
mod log;
mod manager;
mod memory;
// It is compiled here so that it can audit what is private.
#[cfg(test)]
#[path = "../tests/model/mod.rs"]
mod model;
mod panics;
mod policy;
mod stats;
mod store;
mod stripes;
#[cfg_attr(
    not(feature = "redis"),
    allow(dead_code, reason = "nothing else is a tier")
)]
mod tier;
mod time;
mod transaction;
mod weak;

/// Lets an `impl` of [`Loader`], [`Writer`] or [`Clock`] use `async fn`.
pub use async_trait::async_trait;
/// Lets [`Cache::get_equivalent`] look a key up by another type.
pub use equivalent::Equivalent;

pub use builder::Builder;
pub use cache::{Cache, Entry, Iter, Loaded, Local, Policy, WeakCache};
pub use callback::{Loader, Removal, RemovalCause, Writer};
pub use config::{ConfigError, Settings};
pub use engine::Update;
pub use error::{BoxError, Error, ErrorKind};
pub use hasher::DefaultHashBuilder;
#[cfg(feature = "metrics")]
pub use integration::metrics::publish_metrics;
#[cfg(feature = "tower")]
pub use integration::tower::{CacheFuture, CacheLayer, CacheService, ServiceLoader};
pub use manager::CacheManager;
pub use memory::{MemoryGauge, MemoryUsage};
pub use stats::{LoadOutcome, Stats, StatsEvent, StatsSink};
#[cfg(feature = "redis")]
pub use tier::redis::{Codec, JsonCodec, RedisTier};
pub use time::Clock;
pub use transaction::{CommitError, Transaction};
pub use weak::{WeakKey, WeakValue};

/// Compiles and runs the code in the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    mod readme {}
    #[cfg(all(feature = "axum", feature = "tonic", feature = "tower"))]
    #[doc = include_str!("../docs/integrations.md")]
    mod integrations {}
    #[cfg(feature = "metrics")]
    #[doc = include_str!("../docs/observability.md")]
    mod observability {}
    #[doc = include_str!("../docs/guide.md")]
    mod guide {}
    #[doc = include_str!("../docs/from-moka.md")]
    mod from_moka {}
    #[doc = include_str!("../docs/from-java.md")]
    mod from_java {}
    #[doc = include_str!("../docs/memory.md")]
    mod memory {}
    #[doc = include_str!("../docs/writes.md")]
    mod writes {}
    #[doc = include_str!("../docs/configuration.md")]
    mod configuration {}
    #[cfg(feature = "redis")]
    #[doc = include_str!("../docs/redis.md")]
    mod redis {}
    #[doc = include_str!("../docs/resilience.md")]
    mod resilience {}
    #[doc = include_str!("../docs/transactions.md")]
    mod transactions {}
}
