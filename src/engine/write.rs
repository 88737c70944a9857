//! Async writes.
//!
//! One that needs only memory, to a key that nobody is changing, is a single change of its shard.
//! Any other takes the key's lock, and is committed through a [`KeyGuard`].

use std::future::{Ready, ready};
use std::sync::Arc;
use std::time::Duration;

use equivalent::Equivalent;
use futures_util::future::{BoxFuture, Either};

use super::Engine;
use super::handle::TaskHandle;
use super::key_guard::KeyGuard;
use super::listener::Listener;
use super::read::after_read;
use super::report::Report;
use super::runtime::detach;
use super::tier_invalidation::TierInvalidation;
use super::work::Running;
use crate::bounds::{Key, Value};
use crate::callback::waits::Scope;
use crate::error::{BoxError, Error, ErrorKind};
use crate::panics::catch;
use crate::store::{Locked, NewValue, Tried};

/// What [`Cache::compute`](crate::Cache::compute) should do with a key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Update<V> {
    /// Leave it as it is.
    Keep,
    /// Store this value, as [`insert`](crate::Cache::insert) does.
    Insert(V),
    /// Delete it, as [`remove`](crate::Cache::remove) does.
    Remove,
}

type Inserting<'a> = Either<Ready<Result<(), Error>>, BoxFuture<'a, Result<(), Error>>>;

/// A write that has been let in. A shutdown waits until it is dropped.
pub(crate) struct Write<'a, K, V> {
    engine: &'a Arc<Engine<K, V>>,

    _running: Option<Running<'a>>,
}

impl<'a, K: Key, V: Value> Write<'a, K, V> {
    /// Nothing has changed until this returns.
    pub(crate) async fn begin(engine: &'a Arc<Engine<K, V>>) -> Result<Self, Error> {
        let write = Self::admit(engine)?;
        if let Some(listener) = write.held_back_by() {
            Box::pin(listener.room(&engine.spawner)).await;
        }
        Ok(write)
    }

    #[inline]
    fn admit(engine: &'a Arc<Engine<K, V>>) -> Result<Self, Error> {
        engine.start();

        // A write that nobody else hears of leaves a shutdown nothing to wait for.
        let is_heard = engine.is_backed() || engine.listener.is_some();
        let _running = is_heard.then(|| engine.work.running());
        engine.work.admit()?;
        Ok(Self { engine, _running })
    }

    #[inline]
    fn held_back_by(&self) -> Option<&'a Arc<Listener<K, V>>> {
        (self.engine.congested_listener()).filter(|_| !Scope::is_active())
    }

    /// Begins and makes an insert.
    ///
    /// Most inserts have nothing to wait for, and nested futures would take a good part of their time.
    /// So this does at once all that it can, and only the rest is left to the future.
    #[inline]
    pub(crate) fn insert(
        engine: &'a Arc<Engine<K, V>>,
        hash: u64,
        pair: (K, V),
        lifetime: Option<Duration>,
    ) -> Inserting<'a> {
        let write = match Self::admit(engine) {
            Ok(write) => write,
            Err(refusal) => return Either::Left(ready(Err(refusal))),
        };
        match write.held_back_by() {
            None => write.insert_now(hash, pair, lifetime),
            Some(listener) => Either::Right(Box::pin(async move {
                listener.room(&engine.spawner).await;
                write.insert_now(hash, pair, lifetime).await
            })),
        }
    }

    fn insert_now(
        self,
        hash: u64,
        (key, value): (K, V),
        lifetime: Option<Duration>,
    ) -> Inserting<'a> {
        let new = self.engine.prepare(hash, &key, value, lifetime);
        match new.map(|new| self.try_insert(hash, key, new, false)) {
            Ok(Ok(_)) => Either::Left(ready(Ok(()))),
            Err(panic) => Either::Left(ready(Err(panic))),
            Ok(Err(Locked((key, new)))) => Either::Right(Box::pin(async move {
                let write = self;
                insert_locked(write.engine, hash, key, new).await
            })),
        }
    }

    #[inline]
    fn try_insert(
        &self,
        hash: u64,
        key: K,
        new: NewValue<V>,
        if_absent: bool,
    ) -> Tried<K, V, NewValue<V>> {
        match self.engine.is_backed() {
            true => Err(Locked((key, new))),
            false => (self.engine).write(hash, |shard| shard.try_insert(key, new, if_absent)),
        }
    }

    /// Gives the value that kept this one out, if any.
    pub(crate) async fn insert_if_absent(
        self,
        hash: u64,
        key: K,
        value: V,
    ) -> Result<Option<V>, Error> {
        let engine = self.engine;
        let (key, value) = match self.try_insert_if_absent(hash, key, value)? {
            Ok(held) => {
                return Ok(
                    held.map(|hit| after_read(engine, hash, hit, || engine.now()).found.value)
                );
            }
            Err(Locked(pair)) => pair,
        };
        let insert = async {
            let mut guard = KeyGuard::lock(engine, hash, key).await?;
            let Some(held) = guard.current().await? else {
                let new = engine.prepare(hash, guard.key(), value, None)?;
                return guard.commit(Some(new)).await.map(|_| None);
            };
            if engine.callbacks.expire_after_read.is_some() {
                let (key, now) = (guard.key(), engine.now());
                if let Some(hit) = engine.store.read(hash, |it| it.read_renewed(key, now)) {
                    after_read(engine, hash, hit, || now);
                }
            }
            Ok(Some(held))
        };
        Box::pin(insert).await
    }

    /// It looks before it asks the callbacks, so that only in a race are they asked about a value that
    /// is then left out.
    fn try_insert_if_absent(&self, hash: u64, key: K, value: V) -> Result<Tried<K, V, V>, Error> {
        let look = || self.engine.write(hash, |shard| shard.try_access(&key));
        Ok(match (!self.engine.is_backed()).then(look) {
            None | Some(Err(Locked(()))) => Err(Locked((key, value))),
            Some(Ok(Some(held))) => Ok(Some(held)),
            Some(Ok(None)) => {
                let new = self.engine.prepare(hash, &key, value, None)?;
                (self.try_insert(hash, key, new, true))
                    .map_err(|Locked((key, new))| Locked((key, new.value)))
            }
        })
    }

    pub(crate) async fn insert_all(self, pairs: Vec<(K, V)>) -> Result<(), Error> {
        // The callbacks are asked about every pair first, so that a panic changes nothing.
        let prepare = |(key, value): (K, V)| {
            let hash = self.engine.hash(&key);
            (self.engine.prepare(hash, &key, value, None)).map(|new| (hash, key, new))
        };
        let prepared: Result<Vec<_>, _> = pairs.into_iter().map(prepare).collect();
        let mut rest = prepared?.into_iter();
        let first_locked = rest.find_map(|(hash, key, new)| {
            let Locked((key, new)) = self.try_insert(hash, key, new, false).err()?;
            Some((hash, key, new))
        });
        let Some(first_locked) = first_locked else {
            return Ok(());
        };
        // From here on there is waiting, which a dropped caller must not leave half done.
        let (engine, runtime) = (TaskHandle::new(self.engine), self.engine.spawner.runtime()?);
        let log = engine.log.clone();
        drop(self);
        let insert_rest = async move {
            let mut shared = Ok(());
            for (hash, key, new) in std::iter::once(first_locked).chain(rest) {
                match insert_locked(&engine, hash, key, new).await {
                    // That pair was inserted, and the rest must be too.
                    Err(error) if error.kind() == ErrorKind::NotShared => shared = Err(error),
                    inserted => inserted?,
                }
            }
            shared
        };
        let reported = Report::of(log, Box::pin(insert_rest));
        detach(runtime, reported).await?.receive()
    }

    pub(crate) async fn remove<Q>(self, hash: u64, key: &Q) -> Result<Option<V>, Error>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        if !self.engine.is_backed() {
            if let Ok(removed) = self.engine.write(hash, |shard| shard.try_remove(key)) {
                return Ok(removed);
            }
        }
        let remove = async {
            let guard = KeyGuard::lock(self.engine, hash, key.to_owned()).await?;
            guard.commit(None).await
        };
        Box::pin(remove).await
    }

    pub(crate) async fn invalidate<Q>(self, hash: u64, key: &Q) -> Result<bool, Error>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        Ok(match self.engine.tier() {
            Some(_) => TierInvalidation::spawn(self.engine, vec![Some(key.to_owned())]).await? > 0,
            None => self.engine.write(hash, |mut shard| shard.invalidate(key)),
        })
    }

    /// Invalidates each key, or for `None` every key. Returns how many of those found a value.
    pub(crate) async fn invalidate_each(self, keys: Vec<Option<K>>) -> Result<usize, Error> {
        let had_value = |key: &&Option<K>| self.engine.invalidate_locally(key.as_ref());
        match self.engine.tier() {
            Some(_) => TierInvalidation::spawn(self.engine, keys).await,
            None => Ok(keys.iter().filter(had_value).count()),
        }
    }

    pub(crate) async fn compute<F>(
        self,
        hash: u64,
        key: K,
        decide: impl FnOnce(Option<V>) -> F,
    ) -> Result<Option<V>, Error>
    where
        F: Future<Output = Result<Update<V>, BoxError>>,
    {
        let mut guard = KeyGuard::lock(self.engine, hash, key).await?;
        let current = guard.current().await?;
        let decision = async { decide(current.clone()).await };
        let decision = guard.call("the compute function", decision).await?;
        let failed = |it| Error::caused_by(ErrorKind::Compute, "the compute function failed", it);
        match decision.map_err(failed)? {
            Update::Keep => Ok(current),
            Update::Insert(value) => {
                let new = self.engine.prepare(hash, guard.key(), value, None)?;
                guard.commit(Some(new.clone())).await?;
                Ok(Some(new.value))
            }
            Update::Remove => guard.commit(None).await.map(|_| None),
        }
    }

    pub(crate) async fn replace_if(
        self,
        hash: u64,
        (key, value): (K, V),
        condition: impl FnOnce(&V) -> bool,
    ) -> Result<bool, Error> {
        let mut guard = KeyGuard::lock(self.engine, hash, key).await?;
        let current = guard.current().await?;
        if !catch("the condition", || current.is_some_and(|it| condition(&it)))? {
            return Ok(false);
        }
        let new = self.engine.prepare(hash, guard.key(), value, None)?;
        guard.commit(Some(new)).await.map(|_| true)
    }
}

async fn insert_locked<K: Key, V: Value>(
    engine: &Arc<Engine<K, V>>,
    hash: u64,
    key: K,
    mut new: NewValue<V>,
) -> Result<(), Error> {
    let guard = KeyGuard::lock(engine, hash, key).await?;
    (engine.callbacks).recompute_lifetime(&engine.store, hash, guard.key(), &mut new)?;
    guard.commit(Some(new)).await.map(drop)
}
