//! What `#[invalidates]` calls.

use std::hash::{BuildHasher, Hash};

use super::key::AsKey;
use crate::Cache;

/// An invalidation that is prepared before a function's body runs. Unless it is cancelled, it is made,
/// at the latest when it is dropped.
#[derive(Debug)]
pub struct Invalidation<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone,
{
    cache: Cache<K, V, S>,
    target: Target<K>,
}

#[derive(Debug)]
enum Target<K> {
    Key(K),
    All,
    /// It has been made or cancelled.
    Nothing,
}

impl<K, V, S> Invalidation<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone,
{
    /// Of one key.
    pub fn of_key<Route>(cache: &Cache<K, V, S>, key: &(impl AsKey<K, Route> + ?Sized)) -> Self {
        let (cache, target) = (cache.clone(), Target::Key(key.to_key()));
        Self { cache, target }
    }

    /// Of every key.
    pub fn of_all(cache: &Cache<K, V, S>) -> Self {
        let (cache, target) = (cache.clone(), Target::All);
        Self { cache, target }
    }

    /// Leaves the cache as it is.
    pub fn cancel(mut self) {
        self.target = Target::Nothing;
    }

    /// Makes it, and waits for a shared tier.
    pub async fn finish(self) {
        let outcome = match &self.target {
            Target::Key(key) => self.cache.invalidate(key).await,
            Target::All => self.cache.invalidate_all().await,
            Target::Nothing => return,
        };
        match outcome {
            Ok(_) => self.cancel(),
            // The function has no way to return this error, so the invalidation is left to the drop.
            Err(error) => self.cache.engine.log.failed("#[invalidates]", &error),
        }
    }

    /// Makes it without waiting, as dropping it does.
    pub fn detach(self) {}
}

impl<K, V, S> Drop for Invalidation<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone,
{
    fn drop(&mut self) {
        let key = match &self.target {
            Target::Key(key) => Some(key),
            Target::All => None,
            Target::Nothing => return,
        };
        self.cache.engine.start();
        self.cache.engine.invalidate_and_owe(key);
    }
}
