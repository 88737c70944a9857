//! Changes that are collected now and applied later, through the caches' public methods.

mod commit;
mod error;

use std::fmt;
use std::hash::{BuildHasher, Hash};

use self::commit::Step;
pub use self::error::CommitError;
use crate::cache::Cache;
use crate::error::{Error, ErrorKind};

/// Changes to any number of caches, held back until [`commit`](Self::commit).
///
/// Fill one beside a database transaction, and commit it after the database has committed. If it is
/// dropped or rolled back, no cache is touched.
///
/// ```
/// use cortado::{Cache, Transaction};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), cortado::BoxError> {
/// let names: Cache<u64, String> = Cache::builder().build()?;
/// let searches: Cache<String, Vec<u64>> = Cache::builder().build()?;
///
/// let mut changes = Transaction::new();
/// changes.insert(&names, 7, "Ada".to_owned());
/// changes.invalidate_all(&searches);
/// assert_eq!(names.peek(&7), None);
///
/// changes.commit().await?;
/// assert_eq!(names.peek(&7).as_deref(), Some("Ada"));
/// # Ok(())
/// # }
/// ```
///
/// # What is atomic
///
/// The decision is: either every step is attempted, in order, or none is. Each step is as atomic as
/// the cache method of the same name.
///
/// The steps together are not. A reader may see some applied and others not yet, other writes may
/// fall between them, and one that fails undoes none before it. Nothing is locked, and reads do not
/// see a step before the commit.
#[derive(Default)]
#[must_use = "a transaction changes nothing until it is committed"]
pub struct Transaction {
    steps: Vec<Step>,
}

impl Transaction {
    /// Returns a transaction with no steps.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a [`Cache::insert`]. If it fails, the key is invalidated, in a shared tier too, since
    /// what is cached predates the transaction.
    pub fn insert<K, V, S>(&mut self, cache: &Cache<K, V, S>, key: K, value: V)
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        self.push(cache, |cache| async move {
            let outcome = cache.insert(key.clone(), value).await;
            or_invalidate(outcome, &cache, &key).await
        });
    }

    /// Adds a [`Cache::remove`]. If it fails, the key is invalidated as for an insert.
    pub fn remove<K, V, S>(&mut self, cache: &Cache<K, V, S>, key: K)
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        self.push(cache, |cache| async move {
            let outcome = cache.remove(&key).await.map(drop);
            or_invalidate(outcome, &cache, &key).await
        });
    }

    /// Adds a [`Cache::invalidate`].
    pub fn invalidate<K, V, S>(&mut self, cache: &Cache<K, V, S>, key: K)
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        self.push(cache, |cache| async move {
            cache.invalidate(&key).await.map(drop)
        });
    }

    /// Adds a [`Cache::invalidate_all`].
    pub fn invalidate_all<K, V, S>(&mut self, cache: &Cache<K, V, S>)
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        self.push(cache, |cache| async move {
            cache.invalidate_all().await.map(drop)
        });
    }

    /// Returns the number of steps, which is also the position of the next.
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Returns whether there are no steps.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Applies the steps in the order in which they were added.
    ///
    /// # Errors
    ///
    /// If any step fails. The later ones are still applied: the database has committed by now, and
    /// an invalidation left out would leave a stale value. The error lists the failures.
    ///
    /// Outside a tokio runtime, every step fails with [`NoRuntime`](crate::ErrorKind::NoRuntime).
    /// If the runtime ends, the unfinished ones fail with [`Shutdown`](crate::ErrorKind::Shutdown).
    ///
    /// # Cancel safety
    ///
    /// Dropped before its first poll, it applies nothing. After that the steps run to the end in a
    /// task of their own, and failures that nobody waits for are logged.
    pub async fn commit(self) -> Result<(), CommitError> {
        commit::commit(self.steps).await
    }

    /// Discards the steps. It is the same as dropping the transaction.
    pub fn rollback(self) {}

    fn push<K, V, S, F>(
        &mut self,
        cache: &Cache<K, V, S>,
        apply: impl FnOnce(Cache<K, V, S>) -> F + Send + Sync + 'static,
    ) where
        K: crate::bounds::Key,
        V: crate::bounds::Value,
        S: BuildHasher + Clone + Send + Sync + 'static,
        F: Future<Output = Result<(), Error>> + Send + 'static,
    {
        let cache = cache.clone();
        self.steps.push(Step {
            cache: cache.name().to_owned(),
            apply: Box::new(move || Box::pin(apply(cache))),
        });
    }
}

async fn or_invalidate<K, V, S>(
    outcome: Result<(), Error>,
    cache: &Cache<K, V, S>,
    key: &K,
) -> Result<(), Error>
where
    K: crate::bounds::Key,
    V: crate::bounds::Value,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    if let Err(error) = &outcome {
        // A change that was not shared already owes the tier its invalidation.
        if error.kind() != ErrorKind::NotShared {
            _ = cache.invalidate(key).await;
        }
        // This works even where that is refused, as after a shutdown.
        cache.local().invalidate(key);
    }
    outcome
}

/// Shows the cache of each step, and no key or value.
impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Transaction ")?;
        let caches = self.steps.iter().map(|step| &step.cache);
        f.debug_list().entries(caches).finish()
    }
}
