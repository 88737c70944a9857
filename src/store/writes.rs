//! Explicit writes to one key that finish at once. Each supersedes the key's load.
//!
//! The `try_` forms are for async writes: they give way if the key has a [turn](super::turns).

use std::borrow::Borrow;

use super::entry::has_key;
use super::shard::Shard;
use super::steps::Origin;
use super::{Edit, Terms};
use crate::bounds::{Key, Value};
use crate::removal::RemovalCause;

/// The key has a turn. This is what the caller gave, to bring back once it has queued.
pub(crate) struct Busy<T>(pub(crate) T);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum When {
    Always,
    Absent,
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    pub(crate) fn insert(&mut self, hash: u64, key: K, value: V, terms: Terms) {
        let shard = &mut *self.store.shard(hash).write();
        self.supersede(shard, hash, &key);
        self.put(shard, hash, (key, value), terms, Origin::Write);
    }

    /// Returns the live value that kept this one out, if any, and counts that as an access.
    pub(crate) fn try_insert(
        &mut self,
        hash: u64,
        (key, value): (K, V),
        terms: Terms,
        when: When,
    ) -> Result<Option<V>, Busy<(K, V)>> {
        let shard = &mut *self.store.shard(hash).write();
        if shard.turn(hash, &key).is_some() {
            return Err(Busy((key, value)));
        }
        if when == When::Absent {
            if let Some(held) = self.store.access(shard, hash, &key, self.now) {
                self.drop_later(key, value);
                return Ok(Some(held));
            }
        }
        self.supersede(shard, hash, &key);
        self.put(shard, hash, (key, value), terms, Origin::Write);
        Ok(None)
    }

    /// Forgets all that is known of a key, and returns its value if that was live.
    pub(crate) fn try_remove<Q>(&mut self, hash: u64, key: &Q) -> Result<Option<V>, Busy<()>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let shard = &mut *self.store.shard(hash).write();
        match shard.turn(hash, key) {
            Some(_) => Err(Busy(())),
            None => Ok(self.take_value(shard, hash, key)),
        }
    }

    /// Forgets all that is known of a key, and tells whether it had a live value.
    pub(crate) fn invalidate<Q>(&mut self, hash: u64, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.forget(&mut self.store.shard(hash).write(), hash, key)
    }

    pub(super) fn take_value<Q>(&mut self, shard: &mut Shard<K, V>, hash: u64, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let value = (shard.values.find(hash, has_key(key)))
            .and_then(|entry| Some(shard.lives.copy_if_live(entry, self.now)?.value));
        self.forget(shard, hash, key);
        value
    }

    pub(super) fn forget<Q>(&mut self, shard: &mut Shard<K, V>, hash: u64, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.supersede(shard, hash, key);
        self.remove_note(shard, hash, key);
        self.remove_value(shard, hash, key, RemovalCause::Explicit)
    }
}
