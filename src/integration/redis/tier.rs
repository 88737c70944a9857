//! The tier as the core sees it: typed keys and values over the [`Link`].

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use async_trait::async_trait;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

use super::codec::Codec;
use super::lease::{Hold, Role};
use super::link::{Link, Pass};
use super::record::{self, Body};
use super::script::{Reply, Standing};
use super::search::search;
use super::token::Token;
use super::{supervisor, unavailable};
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::panics::catch;
use crate::stats::StatsEvent;
use crate::tier::{Content, Fetched, Host, Lease, Record, Tier, Verdict, Want};

const MIN_POLL: Duration = Duration::from_millis(2);
const MAX_POLL: Duration = Duration::from_millis(250);
/// A result that is not to be cached stays this long, for those who poll for its lease alone.
const LINGER: Duration = Duration::from_secs(2);

pub(super) struct Redis<K, V>(Arc<Inner<K, V>>);

pub(super) struct Inner<K, V> {
    pub(super) link: Arc<Link>,
    keys: Arc<dyn Codec<K>>,
    values: Arc<dyn Codec<V>>,
    host: OnceLock<Weak<dyn Host<K>>>,
}

impl<K, V> Redis<K, V> {
    pub(super) fn new(link: Arc<Link>, keys: Arc<dyn Codec<K>>, values: Arc<dyn Codec<V>>) -> Self {
        Self(Arc::new(Inner {
            link,
            keys,
            values,
            host: OnceLock::new(),
        }))
    }
}

impl<K, V> Drop for Redis<K, V> {
    fn drop(&mut self) {
        self.0.link.closed.send_replace(true);
    }
}

#[async_trait]
impl<K: Key, V: Value> Tier<K, V> for Redis<K, V> {
    fn attach(&self, host: Weak<dyn Host<K>>) {
        _ = self.0.host.set(Weak::clone(&host));
        let keys = Arc::clone(&self.0.keys);
        _ = self.0.link.memory.set(Box::new(move |bytes| {
            // Bytes that are no key of ours cannot stand for one that is shared.
            let key = bytes.map(|bytes| keys.decode(bytes)).transpose();
            if let (Some(host), Ok(key)) = (host.upgrade(), key) {
                host.forget(key.as_ref());
            }
        }));
    }

    fn start(&self, runtime: &Handle) {
        supervisor::start(&self.0.link, runtime);
    }

    async fn fetch(&self, key: &K, want: Want) -> Fetched<V> {
        let Ok(key) = self.0.encode_key(key) else {
            return Fetched::Failed;
        };
        search(&self.0, key, want).await
    }

    async fn lock(&self, key: &K, read: bool) -> Result<(Box<dyn Lease<V>>, Option<V>), Error> {
        let (tier, link, began) = (&self.0, &self.0.link, Instant::now());
        let key = tier.encode_key(key)?;
        loop {
            let pass = tier.admit(Role::Write).await?;
            if link.backlog.covers(&key) {
                link.backlog.repay(pass.wire()).await?;
            }
            let hold = Hold::new(link, &key, Role::Write);
            let reply = pass.wire().lock(&key, &hold.token, read).await?;
            drop(pass);
            if let Standing::Granted { generation } = reply.standing {
                let found = tier.decode(&reply);
                if reply.unreadable || (found.is_none() && !reply.record.is_empty()) {
                    tier.count_unreadable();
                }
                let lease = tier.lease(hold, generation, Role::Write);
                return Ok((lease, found.and_then(|found| found.value)));
            }
            hold.end();
            let held_up = "another instance was changing the key for longer than max_lease_wait";
            sleep(next_poll(link, began).ok_or_else(|| unavailable(held_up))?).await;
        }
    }

    async fn invalidate(&self, key: Option<&K>) -> Result<(), Error> {
        let key = key.map(|key| self.0.encode_key(key)).transpose()?;
        let pass = self.0.admit(Role::Write).await?;
        match key {
            Some(key) => pass.wire().invalidate(&key).await,
            None => pass.wire().invalidate_all().await,
        }
    }

    fn invalidate_later(&self, key: Option<&K>) {
        // A key with no encoding has no record.
        if let Ok(key) = key.map(|key| self.0.encode_key(key)).transpose() {
            self.0.link.owe(key);
        }
    }

    async fn close(&self) {
        supervisor::stop(&self.0.link).await;
    }
}

/// The pause before asking again, if there is time. It adds at most a quarter to a long wait.
pub(super) fn next_poll(link: &Link, began: Instant) -> Option<Duration> {
    let waited = began.elapsed();
    let pause = (waited / 4).clamp(MIN_POLL, MAX_POLL);
    (waited < link.limits.max_lease_wait).then(|| pause.mul_f64(0.5 + fastrand::f64() / 2.0))
}

impl<K: Key, V: Value> Inner<K, V> {
    pub(super) async fn admit(&self, role: Role) -> Result<Pass<'_>, Error> {
        // The supervisor's runtime may have ended since the core last started it.
        if !*self.link.running.borrow()
            && let Ok(runtime) = Handle::try_current()
        {
            supervisor::start(&self.link, &runtime);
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

    fn encode_key(&self, key: &K) -> Result<Arc<[u8]>, Error> {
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
    tier: Arc<Inner<K, V>>,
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
