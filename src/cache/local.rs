//! The synchronous view.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::Cache;
use crate::error::Error;
use crate::hasher::DefaultHashBuilder;

/// Writes to a cache's memory that never wait, from [`Cache::local`].
///
/// They work in any code: outside a runtime, in a `Drop`, or while the removal listener is behind.
/// Like every write, they beat loads that began earlier. A [`Writer`](crate::Writer) is not called.
pub struct Local<'a, K, V, S = DefaultHashBuilder>(&'a Cache<K, V, S>);

impl<K, V, S> Cache<K, V, S> {
    /// Returns the synchronous, memory-only view of this cache.
    pub fn local(&self) -> Local<'_, K, V, S> {
        Local(self)
    }
}

impl<K, V, S> Local<'_, K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Stores a value, in place of any that the key has.
    ///
    /// # Errors
    ///
    /// [`Panicked`](crate::ErrorKind::Panicked) if the weigher or an expiry function panics. The
    /// cache is then unchanged.
    pub fn insert(&self, key: K, value: V) -> Result<(), Error> {
        self.0
            .started()
            .insert_locally(self.0.hash(&key), key, value)
    }

    /// Forgets a key, and tells whether it had a value.
    pub fn invalidate<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.0.hash(key);
        self.0
            .started()
            .write(hash, |mut shard| shard.invalidate(key))
    }

    /// Forgets the values for which `predicate` holds, and returns how many.
    ///
    /// What cannot be tested is forgotten too: every running load is superseded, and stale values
    /// and remembered absences and errors are dropped. The predicate runs on copies, with no lock
    /// held. A value written after its key was tested is kept. With a shared tier, a record that
    /// is already there may come back.
    ///
    /// # Errors
    ///
    /// [`Panicked`](crate::ErrorKind::Panicked) if the predicate panics. The value that it was
    /// testing is kept, and all the others are still tested.
    pub fn invalidate_if(&self, mut predicate: impl FnMut(&K, &V) -> bool) -> Result<usize, Error> {
        self.0.started().invalidate_if(&mut predicate)
    }

    /// Forgets every key, and tells whether any had a value.
    pub fn invalidate_all(&self) -> bool {
        self.0.started().invalidate_locally(None)
    }
}

impl<K, V, S> Clone for Local<'_, K, V, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, S> Copy for Local<'_, K, V, S> {}

impl<K, V, S> fmt::Debug for Local<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Local").field(self.0).finish()
    }
}
