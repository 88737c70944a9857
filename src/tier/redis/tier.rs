//! The tier as the core sees it.

use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

use super::codec::Codec;
use super::hold::Hold;
use super::lease::Role;
use super::link::Link;
use super::script::Standing;
use super::search::search;
use super::typed::{Typed, next_poll};
use super::{supervisor, unavailable};
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::tier::{Fetched, Host, Lease, Tier, Want};

pub(super) struct Redis<K, V>(Arc<Typed<K, V>>);

impl<K, V> Redis<K, V> {
    pub(super) fn new(link: Arc<Link>, keys: Arc<dyn Codec<K>>, values: Arc<dyn Codec<V>>) -> Self {
        Self(Arc::new(Typed {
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
                pass.wire().repay().await?;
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
