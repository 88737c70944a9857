//! What `#[invalidates]` calls.

use std::hash::{BuildHasher, Hash};

use futures_util::FutureExt;

use super::key::AsKey;
use crate::Cache;
use crate::callback::waits::Scope;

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
        self.everywhere().await;
        self.cancel();
    }

    /// Makes it without waiting, as dropping it does.
    pub fn detach(self) {}

    async fn everywhere(&self) {
        let outcome = match &self.target {
            Target::Key(key) => self.cache.invalidate(key).await,
            Target::All => self.cache.invalidate_all().await,
            Target::Nothing => return,
        };
        // The function has no way to return this error, and must not leave the old value in memory.
        if let Err(error) = outcome {
            self.in_memory();
            self.cache.engine.log.failed("#[invalidates]", &error);
        }
    }

    fn in_memory(&self) {
        match &self.target {
            Target::Key(key) => _ = self.cache.local().invalidate(key),
            Target::All => _ = self.cache.local().invalidate_all(),
            Target::Nothing => {}
        }
    }
}

impl<K, V, S> Drop for Invalidation<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone,
{
    fn drop(&mut self) {
        if matches!(self.target, Target::Nothing) {
            return;
        }
        // In a callback's scope, a write does not wait for the listener. So one poll either ends the
        // invalidation, or hands it to a task that tells the tier and logs its own failure.
        let make = || {
            let ended = Scope::detached().run(self.everywhere()).now_or_never();
            ended.unwrap_or_else(|| self.in_memory());
        };
        // This may run during a panic, when a second would abort the process.
        self.cache.engine.log.contain("Hash, Eq or Clone", make);
    }
}
