#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod bounds;
mod builder;
mod cache;
mod clock;
mod config;
mod error;
mod hasher;
mod integration;
mod load;
mod loader;
mod log;
mod maintenance;
mod manager;
mod memory;
mod panics;
mod policy;
mod removal;
mod runtime;
mod stats;
mod store;
mod stripes;
#[cfg_attr(
    not(feature = "redis"),
    allow(dead_code, reason = "nothing else is a tier")
)]
mod tier;
mod transaction;
mod waits;
mod weak;
mod work;
mod write;
mod writer;

/// Lets an `impl` of [`Loader`], [`Writer`] or [`Clock`] use `async fn`.
pub use async_trait::async_trait;

pub use builder::Builder;
pub use cache::{Cache, Entry, Iter, Local, Policy, WeakCache};
pub use clock::Clock;
pub use config::{ConfigError, Settings};
pub use error::{BoxError, Error, ErrorKind};
pub use hasher::DefaultHashBuilder;
#[cfg(feature = "metrics")]
pub use integration::metrics::publish_metrics;
#[cfg(feature = "redis")]
pub use integration::redis::{Codec, JsonCodec, RedisTier};
#[cfg(feature = "tower")]
pub use integration::tower::{CacheFuture, CacheLayer, CacheService, ServiceLoader};
pub use loader::Loader;
pub use manager::CacheManager;
pub use memory::{MemoryGauge, MemoryUsage};
pub use removal::{Removal, RemovalCause};
pub use stats::{LoadOutcome, Stats, StatsEvent, StatsSink};
pub use transaction::{CommitError, Transaction};
pub use weak::{WeakKey, WeakValue};
pub use write::Update;
pub use writer::Writer;

/// Compiles and runs the code in the manual.
#[cfg(doctest)]
mod manual {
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
