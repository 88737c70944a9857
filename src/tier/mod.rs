//! What the core knows of a tier that several instances of a cache share.
//!
//! A tier holds records, and for each key at most one lease: the right to store its next record.
//! A load gets one from [`Tier::fetch`] and a write from [`Tier::lock`]. Both end with
//! [`Lease::commit`], which the tier refuses if the lease is no longer good.
//!
//! The core keeps one order throughout: **the tier first, memory second**. A load gives its key a
//! flight before it fetches, and a write takes its key lock before the lease. So news that reaches
//! the [`Host`] in between finds something to supersede, and later news finds the value.

#[cfg(feature = "redis")]
pub(crate) mod redis;

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use tokio::runtime::Handle;

use crate::config::ConfigError;
use crate::error::Error;
use crate::log::Log;
use crate::stats::StatsEvent;

/// Whether this build has any kind of tier. If not, the steps that serve one are left out of every
/// program, since they are all behind a test of this.
pub(crate) const IS_POSSIBLE: bool = cfg!(feature = "redis");

/// How many of one call's keys are put to the tier at a time.
const WINDOW: usize = 64;

/// Runs a bulk call's requests, so that they neither time each other out nor hold up other calls.
pub(crate) fn windowed<F: Future>(requests: Vec<F>) -> impl Future<Output = Vec<F::Output>> {
    stream::iter(requests).buffered(WINDOW).collect()
}

/// Makes a tier for each cache that a builder builds. It starts nothing.
pub(crate) type TierFactory<K, V> =
    Arc<dyn Fn(Log) -> Result<Box<dyn Tier<K, V>>, ConfigError> + Send + Sync>;

/// No method waits without bound or lets a callback's panic out. Dropping a tier ends its tasks.
#[async_trait]
pub(crate) trait Tier<K, V>: Send + Sync {
    /// Called once, before anything else.
    fn attach(&self, host: Weak<dyn Host<K>>);

    /// Starts the tier's background work, unless it is running.
    fn start(&self, runtime: &Handle);

    /// Finds a key's record, or else takes the lease to load it.
    async fn fetch(&self, key: &K, want: Want) -> Fetched<V>;

    /// Takes a key's lease for a write: from a load at once, from another write once that ends.
    /// With `read`, it also returns the value that the tier holds.
    async fn lock(&self, key: &K, read: bool) -> Result<(Box<dyn Lease<V>>, Option<V>), Error>;

    /// Deletes the key's record, or with `None` every record. It revokes the leases on them and
    /// tells the other instances.
    async fn invalidate(&self, key: Option<&K>) -> Result<(), Error>;

    /// Owes such an invalidation. Until it is made, this instance does not use those records.
    fn invalidate_later(&self, key: Option<&K>);

    /// Makes a last try at what is owed, and ends the background work for good.
    async fn close(&self);
}

/// The cache that a tier serves.
pub(crate) trait Host<K>: Send + Sync {
    /// Drops a key, or with `None` every key, from memory, and supersedes its load.
    fn forget(self: Arc<Self>, key: Option<&K>);

    fn count(&self, event: StatsEvent);
}

/// What a load would take from the tier in place of calling its loader. The result of a load that
/// it has waited for will always do.
#[derive(Clone, Copy)]
pub(crate) struct Want {
    /// Any other record must be younger than this.
    pub(crate) younger_than: Duration,
    /// Whether "not found" is an answer.
    pub(crate) takes_absence: bool,
    /// Whether there is a loader to take a lease for.
    pub(crate) loads: bool,
    /// Whether the other instances should drop their copies once the load is stored, be it this
    /// one or one that it waits for.
    pub(crate) announces: bool,
}

pub(crate) enum Fetched<V> {
    Found(Record<V>),
    /// There is no record. Without a lease, what is loaded stays on this instance.
    Missing(Option<Box<dyn Lease<V>>>),
    /// Somebody else has the lease. The future pauses, and fetches again.
    Busy(BoxFuture<'static, Fetched<V>>),
    Failed,
}

pub(crate) struct Record<V> {
    /// `None` if the key was not found.
    pub(crate) value: Option<V>,
    pub(crate) age: Duration,
    /// From its writing to its expiry. [`Duration::MAX`] is for ever.
    pub(crate) life: Duration,
}

/// Kept alive until it is committed, and given back if it is dropped.
#[async_trait]
pub(crate) trait Lease<V>: Send + Sync {
    /// Replaces the key's record. After an error it is unknown whether that happened.
    async fn commit(self: Box<Self>, content: Content<'_, V>) -> Result<Verdict, Error>;
}

pub(crate) enum Content<'a, V> {
    /// A value, and its life.
    Value(&'a V, Duration),
    /// "Not found", and how long that is remembered.
    Absence(Duration),
    Nothing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Or overridden, by an invalidation that came during a write and of which the host will hear.
    Stored,
    /// The lease was revoked or ran out. The tier is unchanged.
    Lost,
}
