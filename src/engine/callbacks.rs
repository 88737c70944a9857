//! Asks the user's callbacks what a value weighs and how long it lives. No lock is held meanwhile.

use std::sync::Arc;
use std::time::Duration;

use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::log::Log;
use crate::panics::catch;
use crate::store::{Lifetime, NewValue, Store};
use crate::time::Span;

type OfEntry<K, V, R> = Option<Arc<dyn Fn(&K, &V) -> R + Send + Sync>>;
/// From the life that is left to the life that should be.
type Revision<K, V> = Option<Arc<dyn Fn(&K, &V, Duration) -> Duration + Send + Sync>>;

/// Each is the argument of the builder's setter with its name.
#[derive(Clone)]
pub(crate) struct EntryCallbacks<K, V> {
    pub(crate) weigher: OfEntry<K, V, u64>,
    pub(crate) expire_after: OfEntry<K, V, Duration>,
    pub(crate) expire_after_update: Revision<K, V>,
    pub(crate) expire_after_read: Revision<K, V>,
}

impl<K, V> Default for EntryCallbacks<K, V> {
    fn default() -> Self {
        Self {
            weigher: None,
            expire_after: None,
            expire_after_update: None,
            expire_after_read: None,
        }
    }
}

impl<K: Key, V: Value> EntryCallbacks<K, V> {
    /// A `lifetime` that is given with the value overrides the callbacks'.
    #[inline]
    pub(super) fn prepare(
        &self,
        store: &Store<K, V>,
        hash: u64,
        key: &K,
        value: V,
        lifetime: Option<Duration>,
    ) -> Result<NewValue<V>, Error> {
        let weight = match &self.weigher {
            Some(weigher) => catch("the weigher", || weigher(key, &value))?,
            None => 1,
        };
        let lifetime = match lifetime {
            Some(given) => Lifetime::Given(given.into()),
            None if self.expire_after.is_none() && self.expire_after_update.is_none() => {
                Lifetime::Usual
            }
            None => self.lifetime(store, hash, key, &value)?,
        };
        Ok(NewValue {
            value,
            weight,
            lifetime,
        })
    }

    /// Asks for the lifetime again, after a wait in which the key's value may have changed.
    pub(super) fn recompute_lifetime(
        &self,
        store: &Store<K, V>,
        hash: u64,
        key: &K,
        new: &mut NewValue<V>,
    ) -> Result<(), Error> {
        if self.expire_after_update.is_some() && !matches!(new.lifetime, Lifetime::Given(_)) {
            new.lifetime = self.lifetime(store, hash, key, &new.value)?;
        }
        Ok(())
    }

    fn lifetime(
        &self,
        store: &Store<K, V>,
        hash: u64,
        key: &K,
        value: &V,
    ) -> Result<Lifetime, Error> {
        if let Some(revise) = &self.expire_after_update {
            let now = store.shared.timer.now();
            if let Some(ends) = store.read(hash, |shard| shard.end_of_life(key, now)) {
                let left = ends.since(now).into();
                let revised = catch("expire_after_update", || revise(key, value, left))?;
                // A writer may take long. That must neither use up a new life nor lengthen a kept one.
                return Ok(match revised == left {
                    true => Lifetime::Until(ends),
                    false => Lifetime::Exactly(revised.into()),
                });
            }
        }
        Ok(match &self.expire_after {
            Some(lifetime) => Lifetime::For(catch("expire_after", || lifetime(key, value))?.into()),
            None => Lifetime::Usual,
        })
    }

    /// What `expire_after_read` makes of the life that a value has `left`, if it changes it.
    pub(super) fn after_read(&self, key: &K, value: &V, left: Span, log: &Log) -> Option<Span> {
        let (revise, left) = (self.expire_after_read.as_ref()?, left.into());
        let revised = log.contain("expire_after_read", || revise(key, value, left))?;
        (revised != left).then(|| revised.into())
    }
}
