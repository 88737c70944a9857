//! Iteration.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;

use super::Cache;
use crate::store::{Store, Walk};

/// Copies of a cache's keys and values, from [`Cache::iter`].
pub struct Iter<'a, K, V> {
    store: &'a Store<K, V>,
    shards: Walk,
    /// Values are looked up as they are reached, so none is yielded after it has gone.
    keys: std::vec::IntoIter<K>,
}

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Iterates over copies of the keys and values held, in no particular order.
    ///
    /// It holds no lock between items, so the loop may call the cache or await. A key held
    /// throughout is yielded exactly once; one that comes or goes meanwhile, at most once. Like
    /// [`peek`](Self::peek), it has no effect on eviction, timers or statistics.
    pub fn iter(&self) -> Iter<'_, K, V> {
        let store = &self.started().store;
        Iter {
            store,
            shards: store.walk(),
            keys: Vec::new().into_iter(),
        }
    }
}

impl<'a, K, V, S> IntoIterator for &'a Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

impl<K, V> Iterator for Iter<'_, K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        let store = self.store;
        loop {
            for key in self.keys.by_ref() {
                let (hash, now) = ((store.shared.hash)(&key), store.shared.timer.now());
                if let Some(found) = store.read(hash, |shard| shard.peek(&key, now)) {
                    return Some((key, found.value));
                }
            }
            self.keys = store
                .read(self.shards.next()?, |shard| shard.keys())
                .into_iter();
        }
    }
}

impl<K, V> FusedIterator for Iter<'_, K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
