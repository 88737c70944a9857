//! Explicit writes to one key. Each supersedes the key's load.

use std::borrow::Borrow;

use super::edit::Origin;
use super::shard::{Shard, has_key};
use super::{Edit, Terms};
use crate::bounds::{Key, Value};
use crate::removal::RemovalCause;

impl<K: Key, V: Value> Edit<'_, K, V> {
    pub(crate) fn insert(&mut self, hash: u64, key: K, value: V, terms: Terms) {
        let shard = &mut *self.store.shard(hash).write();
        self.supersede(shard, hash, &key);
        self.put(shard, hash, (key, value), terms, Origin::Write);
    }

    /// Returns the live value that is there, as an access, or else stores this one.
    pub(crate) fn insert_if_absent(
        &mut self,
        hash: u64,
        key: K,
        value: V,
        terms: Terms,
    ) -> Option<V> {
        let shard = &mut *self.store.shard(hash).write();
        if let Some(entry) = shard.values.find(hash, has_key(&key))
            && shard
                .lives
                .get(&entry.slot)
                .renew(self.now, &shard.lives.timing)
        {
            self.store.accesses.on_hit(hash, &entry.slot.usage);
            self.drop_later(key, value);
            return Some(entry.value.clone());
        }
        self.supersede(shard, hash, &key);
        self.put(shard, hash, (key, value), terms, Origin::Write);
        None
    }

    /// Forgets all that is known of a key, and returns its value if that was live.
    pub(crate) fn remove<Q>(&mut self, hash: u64, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let shard = &mut *self.store.shard(hash).write();
        let value = (shard.values.find(hash, has_key(key)))
            .filter(|entry| shard.lives.get(&entry.slot).is_live(self.now))
            .map(|entry| entry.value.clone());
        self.forget(shard, hash, key);
        value
    }

    /// Forgets all that is known of a key, and tells whether it had a live value.
    pub(crate) fn invalidate<Q>(&mut self, hash: u64, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.forget(&mut self.store.shard(hash).write(), hash, key)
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
