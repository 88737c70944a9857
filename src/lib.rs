//! An async loading cache for tokio. Ask it for a key: it answers from memory, or runs your load
//! once however many callers are waiting.
//!
//! ```
//! use std::time::Duration;
//!
//! # async fn fetch_name(id: u64) -> std::io::Result<String> { Ok(format!("user {id}")) }
//! # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
//! let names = cortado::Cache::<u64, String>::builder()
//!     .maximum_size(10_000)
//!     .expire_after_write(Duration::from_secs(300))
//!     .build()?;
//! assert_eq!(names.get_or_load(&7, fetch_name(7)).await?, "user 7");
//! # Ok(()) }
//! ```
//!
//! A write beats any load that began before it. Writers evict as they go, and a background task
//! expires and refreshes.
//!
//! # Which read call
//!
//! | On a miss | Call |
//! | --- | --- |
//! | await my future, which may borrow, and return its output | [`get_or_load`](Cache::get_or_load); for many keys, [`get_all_or_load`](Cache::get_all_or_load) |
//! | the same, and share a failure with all who wait | [`get_or_load_shared`](Cache::get_or_load_shared) |
//! | run my closure, in code that cannot await | [`local().get_or_load`](Local::get_or_load), [`local().get_or_load_shared`](Local::get_or_load_shared) |
//! | run the builder's [`Loader`] in a task that outlives its callers | [`get`](Cache::get), [`get_entry`](Cache::get_entry), [`get_all`](Cache::get_all) |
//! | run my `'static` future in such a task | [`get_with`](Cache::get_with) |
//! | return `None` | [`get_if_present`](Cache::get_if_present), [`get_equivalent`](Cache::get_equivalent) |
//! | return `None`, and never count as an access | [`peek`](Cache::peek), [`peek_entry`](Cache::peek_entry) |
//!
//! # The manual
//!
//! Start with the [guide], or with the page for those who come [from moka](guide::from_moka) or
//! [from Java](guide::from_java). The [guarantees](guide::guarantees) say what holds under races and
//! faults, and [performance](guide::performance) has the measurements.
//!
//! | To | Read | Use |
//! | --- | --- | --- |
//! | bound a cache, in code or from a file | [configuration](guide::configuration) | [`Builder`], [`Settings`], [`CacheManager`], [`Policy`] |
//! | ride out a slow or failing source | [resilience](guide::resilience) | [`Builder`], [`Error`] |
//! | keep in step with a database | [writes](guide::writes) | [`Writer`], [`Transaction`], [`Local`] |
//! | watch a running cache | [observability](guide::observability) | [`Stats`], [`StatsSink`], [`Removal`] |
//! | serve with axum, tonic or tower | [integrations](guide::integrations) | the features below |
//! | share a cache between instances | [Redis](guide::redis) | the `redis` feature |
//!
//! # Features
//!
//! All are off by default.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `macros` | the attributes `#[cached]` and `#[invalidates]` |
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
#[cfg(any(doc, doctest))]
pub mod guide;
mod hasher;
mod integration;
mod log;
#[cfg(feature = "macros")]
mod macros;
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
#[cfg(feature = "macros")]
#[doc = include_str!("macros/cached.md")]
pub use cortado_macros::cached;
#[cfg(feature = "macros")]
#[doc = include_str!("macros/invalidates.md")]
pub use cortado_macros::invalidates;
pub use engine::Update;
pub use error::{BoxError, Error, ErrorKind};
pub use hasher::DefaultHashBuilder;
#[cfg(feature = "metrics")]
pub use integration::metrics::publish_metrics;
#[cfg(feature = "tower")]
pub use integration::tower::{CacheFuture, CacheLayer, CacheService, ServiceLoader};
#[cfg(feature = "macros")]
#[doc(hidden)]
pub use macros::support as __macros;
pub use manager::CacheManager;
pub use memory::{MemoryGauge, MemoryUsage};
pub use stats::{LoadOutcome, Stats, StatsEvent, StatsSink};
#[cfg(feature = "redis")]
pub use tier::redis::{Codec, JsonCodec, RedisTier};
pub use time::Clock;
pub use transaction::{CommitError, Transaction};
pub use weak::{WeakKey, WeakValue};
