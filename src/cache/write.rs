//! The async methods that write.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::Cache;
use crate::error::Error;

/// # Writes
///
/// A write beats a load. Once one of these methods returns, no load of the key that began earlier
/// is stored, and no later caller joins it.
///
/// They wait only while the removal listener is far behind, and then before they change anything.
/// So all are cancel-safe: a dropped write has happened wholly or not at all.
impl<K, V, S> Cache<K, V, S>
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
    pub async fn insert(&self, key: K, value: V) -> Result<(), Error> {
        self.writable().await;
        self.engine.insert(self.hash(&key), key, value, None)
    }

    /// Like [`insert`](Self::insert), but the value expires after `lifetime`, whatever
    /// `expire_after_write` or `expire_after` say. Jitter and `expire_after_access` still apply.
    ///
    /// The lifetime belongs to this value. The next that is loaded or inserted gets the usual one.
    ///
    /// # Errors
    ///
    /// As for `insert`.
    pub async fn insert_with_lifetime(
        &self,
        key: K,
        value: V,
        lifetime: Duration,
    ) -> Result<(), Error> {
        self.writable().await;
        self.engine
            .insert(self.hash(&key), key, value, Some(lifetime))
    }

    /// Stores a value unless the key has one, which is then returned and counts as accessed.
    /// A running load is not a value: it is superseded.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub async fn insert_if_absent(&self, key: K, value: V) -> Result<Option<V>, Error> {
        self.writable().await;
        let hash = self.hash(&key);
        let terms = self.engine.terms(hash, &key, &value, None)?;
        Ok(self
            .engine
            .edit(|edit| edit.insert_if_absent(hash, key, value, terms)))
    }

    /// Deletes a key's data, and returns the value that it had.
    ///
    /// # Errors
    ///
    /// None from a cache that is only memory.
    pub async fn remove<Q>(&self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.writable().await;
        Ok(self.engine.edit(|edit| edit.remove(self.hash(key), key)))
    }

    /// Forgets the cached copy of a key, and tells whether there was one. A stale value and a
    /// remembered absence or error are forgotten too, but do not count as one.
    ///
    /// # Errors
    ///
    /// None from a cache that is only memory.
    pub async fn invalidate<Q>(&self, key: &Q) -> Result<bool, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.writable().await;
        Ok(self.local().invalidate(key))
    }

    /// Forgets every key, and tells whether any had a value. It takes time in proportion to their
    /// number.
    ///
    /// # Errors
    ///
    /// None from a cache that is only memory.
    pub async fn invalidate_all(&self) -> Result<bool, Error> {
        self.writable().await;
        Ok(self.local().invalidate_all())
    }

    #[inline]
    async fn writable(&self) {
        if self.attended().must_wait_for_listener() {
            Box::pin(self.engine.listener_room()).await;
        }
    }
}
