//! What a scenario may ask of a cache.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use cortado::async_trait;
use futures_util::future::BoxFuture;

pub(crate) type Key = u64;
/// In an `Arc`, so that a scenario can count the copies that a cache still has.
pub(crate) type Value = Arc<str>;
/// An error is reduced to its message.
pub(crate) type Answer = Result<Value, String>;
/// Each caller brings one. It reaches the source only if the cache polls it.
pub(crate) type Load = BoxFuture<'static, Answer>;

/// Far more than any scenario stores, so that nothing is evicted or refused for size.
pub(crate) const CAPACITY: usize = 10_000;

#[async_trait]
pub(crate) trait Subject: Send + Sync {
    /// The key's value, through the cache's own way of sharing one load among callers.
    async fn get(&self, key: Key, load: Load) -> Answer;
    /// The value held, with no load.
    async fn held(&self, key: Key) -> Option<Value>;
    async fn insert(&self, key: Key, value: Value);
    async fn invalidate(&self, key: Key);
    async fn clear(&self);
}

pub(crate) type Shared = Arc<dyn Subject>;

/// A cache, used in one way.
#[derive(Clone, Copy)]
pub(crate) struct Entrant {
    pub(crate) name: &'static str,
    pub(crate) plain: fn() -> Shared,
    /// `None` if it has no expiry.
    pub(crate) expiring: Option<fn(Expiry) -> Shared>,
}

/// A time to live, and a count for the cache's listener to keep.
#[derive(Clone)]
pub(crate) struct Expiry {
    pub(crate) after: Duration,
    pub(crate) reports: Counter,
}

/// Clones are the same counter.
#[derive(Clone, Default)]
pub(crate) struct Counter(Arc<AtomicUsize>);

impl Counter {
    pub(crate) fn add_one(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}
