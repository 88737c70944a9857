//! The synchronous view.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::Cache;
use super::loaded::{Loaded, answer};
use crate::engine::{Sharing, block_on};
use crate::error::Error;
use crate::hasher::DefaultHashBuilder;
use crate::store::Runner;

/// A cache's memory, for code that cannot await. Get one with [`Cache::local`].
///
/// Its writes never wait, so they work in any code: outside a runtime, in a `Drop`, or while the removal
/// listener is behind. Like every write, they beat loads that began earlier. Neither a
/// [`Writer`](crate::Writer) nor a shared tier is used.
pub struct Local<'a, K, V, S = DefaultHashBuilder>(&'a Cache<K, V, S>);

impl<K, V, S> Cache<K, V, S> {
    /// Returns the synchronous, memory-only view of this cache.
    ///
    /// ```
    /// let names = cortado::Cache::<u64, String>::builder().build()?;
    /// names.local().insert(7, "Ada".to_owned())?;
    /// assert!(names.local().invalidate(&7));
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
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
    /// The blocking form of [`Cache::get_or_load`]: returns the key's value, or else calls `load`,
    /// once for all the threads that ask. It needs no runtime.
    ///
    /// It waits only for other blocking loads, since an async one may need this very thread. If the key
    /// has an async load, this one takes its place as the one to be stored. Likewise, under
    /// [`max_concurrent_loads`](crate::Builder::max_concurrent_loads) it waits only while blocking loads
    /// have that many places, and [`stale_if_slow`](crate::Builder::stale_if_slow) does not apply.
    ///
    /// ```
    /// let numbers = cortado::Cache::<String, u64>::builder().maximum_size(100).build()?;
    /// let parse = |text: &str| numbers.local().get_or_load(text, || text.parse::<u64>());
    /// assert_eq!(parse("12"), Ok(12));
    /// assert!(parse("twelve").is_err());
    /// # Ok::<(), cortado::ConfigError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Only that of `load`. If it fails or panics, one waiter takes over.
    #[inline]
    pub fn get_or_load<Q, R: Loaded<V>>(&self, key: &Q, load: impl FnOnce() -> R) -> R
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        (self.0.hit_or_begin(key, Runner::Thread)).unwrap_or_else(|miss| {
            let rest = miss.finish(async { load().into_found() }, Sharing::NONE);
            block_on(rest).map_or_else(|failure| failure, answer)
        })
    }

    /// The blocking form of [`Cache::get_or_load_shared`]: like [`get_or_load`](Self::get_or_load), but
    /// the threads that wait for a load share its failure.
    ///
    /// ```
    /// let numbers = cortado::Cache::<String, u64>::new(100);
    /// let parsed = numbers.local().get_or_load_shared("twelve", || "twelve".parse::<u64>());
    /// let error: std::sync::Arc<std::num::ParseIntError> = parsed.unwrap_err();
    /// ```
    ///
    /// # Errors
    ///
    /// That of `load`, or that of a load which it joined, if that too was begun by a `get_or_load_shared`
    /// with the same error type.
    #[inline]
    #[doc(alias("try_get_with", "try_get_with_by_ref"))]
    pub fn get_or_load_shared<Q, T, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        Result<T, E>: Loaded<V>,
        E: Send + Sync + 'static,
    {
        block_on(self.0.load_shared(key, async { load() }, Runner::Thread))
    }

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
    /// If the key alone can tell, [`invalidate_keys_if`](Self::invalidate_keys_if) disturbs less.
    ///
    /// ```
    /// let stock = cortado::Cache::<String, u64>::builder().build()?;
    /// stock.local().insert("beans".to_owned(), 0)?;
    /// assert_eq!(stock.local().invalidate_if(|_, left| *left == 0)?, 1);
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Panicked`](crate::ErrorKind::Panicked) if the predicate panics. The value that it was
    /// testing is kept, and all the others are still tested.
    #[doc(alias("invalidate_entries_if"))]
    pub fn invalidate_if(&self, mut predicate: impl FnMut(&K, &V) -> bool) -> Result<usize, Error> {
        self.0.started().invalidate_if(&mut predicate)
    }

    /// Invalidates the keys for which `predicate` holds, and returns how many had a value.
    ///
    /// Each key of which the cache knows anything is tested once, even if it is still loading, or has
    /// only a stale value or a remembered absence or error. The other keys keep all that they have, and
    /// their loads are stored. The predicate runs on copies, with no lock held. With a shared tier, a
    /// record that is already there may come back.
    ///
    /// ```
    /// let pages = cortado::Cache::<String, u64>::builder().build()?;
    /// pages.local().insert("acme/home".to_owned(), 1)?;
    /// pages.local().insert("zenith/home".to_owned(), 2)?;
    /// assert_eq!(pages.local().invalidate_keys_if(|key| key.starts_with("acme/"))?, 1);
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Panicked`](crate::ErrorKind::Panicked) if the predicate panics. The key that it was testing is
    /// kept, and all the others are still tested.
    pub fn invalidate_keys_if(
        &self,
        mut predicate: impl FnMut(&K) -> bool,
    ) -> Result<usize, Error> {
        self.0.started().invalidate_keys_if(&mut predicate)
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
