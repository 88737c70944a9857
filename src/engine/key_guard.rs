//! Holding a key's lock, and committing a change under it.
//!
//! Waiting for the lock changes nothing, so the caller does it and may be dropped. A change that is
//! written through is then handed, with the lock, to a task of its own. That task locks the key in
//! the shared tier, calls the writer, commits to the tier, and changes memory last.

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::OwnedMutexGuard;

use super::Engine;
use super::handle::TaskHandle;
use super::report::Report;
use super::runtime::spawn_and_wait;
use super::tier_store::{fix_lifetime, not_shared, refused};
use crate::bounds::{Key, Value};
use crate::callback::waits::{Edge, Scope};
use crate::error::{Error, ErrorKind};
use crate::panics::catch_async;
use crate::store::{KeyLock, NewValue};
use crate::tier::{Content, Lease, Tier, Verdict};

/// A place in the queue for a key's lock, and then the lock.
pub(super) struct KeyGuard<K: Key, V: Value> {
    engine: TaskHandle<K, V>,
    lock: Arc<KeyLock<K>>,
    /// The key's lock in the shared tier, if the change depends on the value there.
    lease: Option<Box<dyn Lease<V>>>,
    held: Option<OwnedMutexGuard<()>>,
    /// If the caller is a callback, it waits for whatever the lock's holder waits for.
    edge: Option<Edge>,
    /// The store behind the cache may or may not have taken a change.
    in_doubt: bool,
}

impl<K: Key, V: Value> KeyGuard<K, V> {
    pub(super) async fn lock(engine: &Arc<Engine<K, V>>, hash: u64, key: K) -> Result<Self, Error> {
        let new = KeyLock::new(hash, key);
        let mut guard = Self {
            lock: engine.store.key_locks(hash, |locks| locks.join(&new)),
            engine: TaskHandle::new(engine),
            lease: None,
            held: None,
            edge: None,
            in_doubt: false,
        };
        drop(new);
        let wait = |caller: Scope| caller.wait_for(Arc::clone(&guard.lock) as _);
        guard.edge = Scope::current().map(wait).transpose()?;
        guard.held = Some(Arc::clone(&guard.lock.mutex).lock_owned().await);
        engine.store.key_locks(hash, |it| it.begin(&guard.lock));
        Ok(guard)
    }

    pub(super) fn key(&self) -> &K {
        &self.lock.key
    }

    /// The value that a conditional change starts from, as an access. Memory may lag behind a shared
    /// tier, so with one it has no say.
    pub(super) async fn current(&mut self) -> Result<Option<V>, Error> {
        let (engine, lock) = (&self.engine, &self.lock);
        let Some(tier) = engine.tier() else {
            return Ok(engine.write(lock.hash, |shard| shard.read_locked(lock)));
        };
        let locked = tier.lock(&lock.key, true).await;
        let (lease, current) = locked.map_err(|cause| refused(engine, &cause))?;
        self.lease = Some(lease);
        Ok(current)
    }

    /// Runs user code that others who want the lock are waiting for.
    pub(super) fn call<F: Future>(
        &self,
        who: &'static str,
        callback: F,
    ) -> impl Future<Output = Result<F::Output, Error>> {
        Scope::new(Arc::clone(&self.lock) as _, None).run(catch_async(who, callback))
    }

    /// Stores a value, or with `None` removes the key, and unlocks. Returns the live value that a
    /// removal found.
    pub(super) async fn commit(mut self, change: Option<NewValue<V>>) -> Result<Option<V>, Error> {
        if !self.engine.is_backed() {
            return Ok(self.apply(change, false));
        }
        // The wait is the caller's, and ends if it is dropped.
        let _edge = self.edge.take();
        let (runtime, log) = (self.engine.spawner.runtime()?, self.engine.log.clone());
        let reported = Report::of(log, Box::pin(self.write_through(change)));
        spawn_and_wait(runtime, reported).await?.receive()
    }

    async fn write_through(mut self, change: Option<NewValue<V>>) -> Result<Option<V>, Error> {
        self.in_doubt = true;
        let engine = Arc::clone(&self.engine);
        let result = match engine.tier() {
            Some(tier) => self.write_to_tier(tier, change).boxed().await,
            None => (self.call_writer(&change).await).map(|()| self.apply(change, true)),
        };
        self.in_doubt = false;
        result
    }

    /// If the tier fails, an invalidation is owed to it before memory changes, so that no read in
    /// between can bring the old record back.
    async fn write_to_tier(
        &mut self,
        tier: &dyn Tier<K, V>,
        mut change: Option<NewValue<V>>,
    ) -> Result<Option<V>, Error> {
        let conditional = self.lease.is_some();
        let locked = match self.lease.take() {
            Some(lease) => Ok((lease, None)),
            None => tier.lock(self.key(), change.is_none()).await,
        };
        self.call_writer(&change).await?;
        let content = change.as_mut().map_or(Content::Nothing, |new| {
            let life = fix_lifetime(&self.engine, new);
            Content::Value(&new.value, life.into())
        });
        let lost = || {
            let text = "the key's lease ran out before the change was committed";
            Error::new(ErrorKind::TierUnavailable, text)
        };
        let shared = match locked {
            Ok((lease, previous)) => match lease.commit(content).await {
                Ok(Verdict::Stored) => Ok(previous),
                // What was decided from a value that may since have changed is best not done at all.
                Ok(Verdict::Lost) if conditional && self.engine.writer.is_none() => {
                    return Err(refused(&self.engine, &lost()));
                }
                Ok(Verdict::Lost) => Err(lost()),
                Err(cause) => Err(cause),
            },
            Err(cause) => Err(cause),
        };
        if shared.is_err() {
            tier.invalidate_later(Some(self.key()));
        }
        let held = self.apply(change, true);
        let previous = shared.map_err(|cause| not_shared(&self.engine, &cause))?;
        Ok(previous.or(held))
    }

    async fn call_writer(&self, change: &Option<NewValue<V>>) -> Result<(), Error> {
        let Some(writer) = &self.engine.writer else {
            return Ok(());
        };
        let call = async {
            match change {
                Some(new) => writer.write(self.key(), &new.value).await,
                None => writer.delete(self.key()).await,
            }
        };
        let failed = |source| Error::caused_by(ErrorKind::Write, "the writer failed", source);
        self.call("the writer", call).await?.map_err(failed)
    }

    fn apply(&self, change: Option<NewValue<V>>, written_through: bool) -> Option<V> {
        let (lock, change) = (&self.lock, change.map(|new| (self.key().clone(), new)));
        (self.engine).write(lock.hash, |shard| {
            shard.commit(lock, change, written_through)
        })
    }
}

impl<K: Key, V: Value> Drop for KeyGuard<K, V> {
    #[inline(never)]
    fn drop(&mut self) {
        let (engine, lock) = (&self.engine, &self.lock);
        if self.in_doubt {
            if let Some(tier) = engine.tier() {
                tier.invalidate_later(Some(&lock.key));
            }
            let forget = || engine.write(lock.hash, |mut shard| shard.invalidate(&lock.key));
            engine.log.contain("Hash, Eq or Clone", forget);
        }
        (engine.store).key_locks(lock.hash, |locks| locks.leave(lock, self.held.is_some()));
    }
}
