//! Redis as a shared tier.
//!
//! # What Redis holds
//!
//! A key has a [record] and, while somebody loads or writes it, a [lease]. A namespace is cut into
//! [buckets](names), each in one Cluster slot with a *generation*: a random token that its records
//! and leases repeat, and without which they are void. Every step that reads or changes these is
//! one run of `script.lua`, and so atomic. Redis tells of changes by [notices](notice).
//!
//! # The rule for each race
//!
//! - **Load against load.** A fetch finds a record or takes the lease in one step. The others poll.
//!   The holder renews the lease, so it runs out only if the holder has died or stalled. Waiting is
//!   bounded, since loads on two instances may need each other.
//! - **Write against load.** A write takes the lease away, and an invalidation deletes it. A commit
//!   needs its lease, so the load's is refused, and the core keeps its value out of memory too.
//!   A write to memory alone revokes nothing, so the core does not commit a superseded load.
//! - **Write against write.** Every write locks the key with a lease, for which other writes wait,
//!   and then commits. So the writer's store, Redis and `compute` all see one order. It also makes
//!   a command harmless if it arrives late, after its sender gave up: a late lock is only a delay,
//!   and a late commit has lost its lease or been overridden.
//! - **Invalidation against write.** An invalidation does not wait. It marks the lock, which stays
//!   exclusive, and the commit then deletes the record instead of storing one.
//! - **Notice against a fill or a local store.** A notice is published by the step that makes the
//!   change, so it follows every reply that shows the old state. It may still overtake that reply
//!   on its own connection; the core's order, tier first and memory second, covers that. Notices
//!   only ever drop values, so a late one costs a fetch. An instance ignores its own.
//! - **`invalidate_all` against everything.** It deletes each generation, and only then publishes.
//!   A load that was running fails its commit, or has committed a record that is now void. Whatever
//!   was filled before the last deletion is dropped by the notice. A generation that Redis evicts
//!   is an invalidation too, and never a resurrection, since no token is used twice.
//! - **Refresh against refresh.** An automatic refresh takes any record that is younger than its
//!   own copy, and so only the first instance reloads. Nothing is published: the other copies have
//!   the same age, and fall due by themselves. An explicit refresh takes only the result of a lease
//!   that it found held, and marks that lease so that its commit publishes. Those who wait for it
//!   heed the notice too, since their next poll may never come. If it cannot be shared, it owes an
//!   invalidation like a write.
//! - **Clock against clock.** No clock is compared with another. A record states the TTL that it
//!   was given, so its age is that less the TTL that remains.
//! - **Notice against a broken subscription.** On one connection, notices are lost only if it ends.
//!   So when it ends, is silent or is replaced, the [session](supervisor) is made anew, and memory
//!   is dropped after subscribing and before Redis is read again. Under Cluster each bucket has a
//!   sharded channel, so that a notice never crosses the cluster bus, where it could be lost unseen.
//! - **A failed change against this instance's own reads.** The key joins the [backlog] before
//!   memory changes, and while it is there no fetch or commit of it goes to Redis. A full backlog
//!   becomes one `invalidate_all`, so nothing is forgotten.

mod backlog;
mod codec;
mod config;
mod hold;
mod lease;
mod link;
mod maintenance;
mod names;
mod notice;
mod record;
mod script;
mod search;
mod server;
mod supervisor;
mod tier;
mod token;
mod typed;

use std::sync::Arc;

pub use codec::{Codec, JsonCodec};
pub use config::RedisTier;

use super::TierFactory;
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};

pub(crate) fn factory<K: Key, V: Value, C: Codec<K> + Codec<V>>(
    tier: RedisTier<C>,
) -> TierFactory<K, V> {
    let (options, codec) = (tier.options, Arc::new(tier.codec));
    Arc::new(move |log| {
        let link = link::Link::new(&options, log)?;
        let (keys, values) = (Arc::clone(&codec), Arc::clone(&codec));
        Ok(Box::new(tier::Redis::new(link, keys, values)))
    })
}

/// Why something could not be done in Redis.
fn unavailable(cause: impl Into<Box<str>>) -> Error {
    Error::new(ErrorKind::TierUnavailable, cause)
}
