//! Typed keys, values and leases over the [`Link`].

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use async_trait::async_trait;
use tokio::runtime::Handle;
use tokio::time::Instant;

use super::codec::Codec;
use super::hold::Hold;
use super::lease::Role;
use super::link::{Link, Pass};
use super::record::{self, Body};
use super::script::Reply;
use super::token::Token;
use super::{supervisor, unavailable};
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::panics::catch;
use crate::stats::StatsEvent;
use crate::tier::{Content, Host, Lease, Record, Verdict};

const MIN_POLL: Duration = Duration::from_millis(2);
const MAX_POLL: Duration = Duration::from_millis(250);
/// A result that is not to be cached stays this long, for those who poll for its lease alone.
const LINGER: Duration = Duration::from_secs(2);

pub(super) struct Typed<K, V> {
    pub(super) link: Arc<Link>,
    pub(super) keys: Arc<dyn Codec<K>>,
    pub(super) values: Arc<dyn Codec<V>>,
    pub(super) host: OnceLock<Weak<dyn Host<K>>>,
}

/// The pause before asking again, if there is time. It adds at most a quarter to a long wait.
pub(super) fn next_poll(link: &Link, began: Instant) -> Option<Duration> {
    let waited = began.elapsed();
    let pause = (waited / 4).clamp(MIN_POLL, MAX_POLL);
    (waited < link.limits.max_lease_wait).then(|| pause.mul_f64(0.5 + fastrand::f64() / 2.0))
}

impl<K: Key, V: Value> Typed<K, V> {
    pub(super) async fn admit(&self, role: Role) -> Result<Pass<'_>, Error> {
        // The supervisor's runtime may have ended since the core last started it.
        if !*self.link.running.borrow() {
            if let Ok(runtime) = Handle::try_current() {
                supervisor::start(&self.link, &runtime);
            }
        }
        self.link.admit(role).await
    }

    fn encode<T: 'static>(&self, codec: &dyn Codec<T>, item: &T) -> Result<Vec<u8>, Error> {
        let limit = self.link.limits.max_encoded_size;
        match catch("the codec", || {
            codec.encode(item).map_err(|e| e.to_string())
        }) {
            Ok(Ok(bytes)) if bytes.len() <= limit => Ok(bytes),
            Ok(Ok(bytes)) => Err(format!(
                "an encoding of {} bytes is over the max_encoded_size of {limit}",
                bytes.len()
            )),
            Ok(Err(error)) => Err(format!("the codec failed: {error}")),
            Err(panic) => Err(panic.to_string()),
        }
        .map_err(|cause| self.unshareable(&cause))
    }

    pub(super) fn encode_key(&self, key: &K) -> Result<Arc<[u8]>, Error> {
        let bytes = self.encode(&*self.keys, key)?;
        let comes_back = || self.keys.decode(&bytes).is_ok_and(|back| back == *key);
        match catch("the codec", comes_back) {
            Ok(true) => Ok(bytes.into()),
            _ => Err(self.unshareable("the codec does not decode the key to an equal one")),
        }
    }

    fn unshareable(&self, cause: &str) -> Error {
        let error = unavailable(cause);
        self.link.log.failed("encoding for Redis", &error);
        error
    }

    pub(super) fn decode(&self, reply: &Reply) -> Option<Record<V>> {
        let Body { payload, life } = record::read(&reply.record)?;
        let decode = || payload.map(|bytes| self.values.decode(bytes)).transpose();
        Some(Record {
            value: catch("the codec", decode).ok()?.ok()?,
            age: reply.age,
            life,
        })
    }

    pub(super) fn count_unreadable(&self) {
        let cause = "it is foreign, oversized, of another version or refused by the codec";
        (self.link.log).failed("reading a Redis record", &unavailable(cause));
        if let Some(host) = self.host.get().and_then(Weak::upgrade) {
            host.count(StatsEvent::TierUnreadable);
        }
    }

    pub(super) fn lease(
        self: &Arc<Self>,
        hold: Hold,
        generation: Token,
        role: Role,
    ) -> Box<dyn Lease<V>> {
        Box::new(Granted {
            tier: Arc::clone(self),
            hold,
            generation,
            role,
        })
    }
}

struct Granted<K, V> {
    tier: Arc<Typed<K, V>>,
    hold: Hold,
    generation: Token,
    role: Role,
}

#[async_trait]
impl<K: Key, V: Value> Lease<V> for Granted<K, V> {
    async fn commit(self: Box<Self>, content: Content<'_, V>) -> Result<Verdict, Error> {
        let (tier, Hold { link, key, token }) = (&self.tier, &self.hold);
        let stored = match content {
            Content::Value(value, life) => Some((Some(tier.encode(&*tier.values, value)?), life)),
            Content::Absence(life) => Some((None, life)),
            Content::Nothing => None,
        };
        let (bytes, ttl) = stored.map_or_else(Default::default, |(payload, life)| {
            let ttl = if life.is_zero() { LINGER } else { life }.min(link.limits.max_ttl);
            let payload = payload.as_deref();
            let bytes = record::write(&Body { payload, life }, &self.generation, token, ttl);
            (bytes, ttl)
        });
        let pass = tier.admit(self.role).await?;
        if link.backlog.covers(key) {
            return Err(unavailable(
                "an invalidation of the key has yet to reach Redis",
            ));
        }
        let commit = pass.wire().commit(key, token, (&bytes, ttl), self.role);
        commit.await.inspect(|_| self.hold.end())
    }
}
