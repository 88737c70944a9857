//! The methods that read.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;
use futures_util::TryFutureExt;

use super::{Cache, Entry};
use crate::engine::{BulkRead, Read, Waiter};
use crate::error::{BoxError, Error};
use crate::stats::StatsEvent;
use crate::store::Source;

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Returns the key's value: the one held, else that of its running load, else the loader's.
    /// `None` means that the loader did not find it, or that there is no loader to ask.
    ///
    /// A hit finishes on its first poll and allocates nothing. Concurrent misses share one load
    /// and its outcome. Neither an error nor `None` is cached unless the builder says so.
    ///
    /// # Errors
    ///
    /// Whatever ended the load: see [`ErrorKind`](crate::ErrorKind).
    ///
    /// # Cancel safety
    ///
    /// Safe. The load is a task of its own: it carries on, and its result is stored.
    #[inline]
    pub async fn get<Q>(&self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hash = self.hash(key);
        if let Some(value) = Read::new(&self.engine, hash, key).get() {
            return Ok(Some(value));
        }
        let loaded = self.engine.load(hash, key).await?;
        Ok(loaded.map(|found| found.value))
    }

    /// Like [`get`](Self::get), but also tells the value's age, its remaining life, and whether
    /// it is stale.
    ///
    /// # Errors
    ///
    /// As for `get`.
    ///
    /// # Cancel safety
    ///
    /// As for `get`.
    pub async fn get_entry<Q>(&self, key: &Q) -> Result<Option<Entry<V>>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (engine, hash) = (self.started(), self.hash(key));
        let found = match Read::new(engine, hash, key).get_entry() {
            Some(found) => Some(found),
            None => engine.load(hash, key).await?,
        };
        Ok(found.map(|found| Entry::new(found, engine.now())))
    }

    /// Like [`get`](Self::get), but loads with `load` in place of the loader.
    ///
    /// The load is a task, so it outlives its caller and cannot borrow. For one that borrows, use
    /// [`get_or_load`](Self::get_or_load).
    ///
    /// `load` is called only if this caller starts the load. If it joins another's load and that
    /// finds nothing, it then runs its own. In a cache with no loader, `load` also refreshes a value
    /// that is past [`refresh_after_write`](crate::Builder::refresh_after_write), in the background.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let lengths = cortado::Cache::<String, usize>::builder().build()?;
    /// let length = lengths.get_with("cortado", || async { Ok("cortado".len()) }).await?;
    /// assert_eq!(length, 7);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Whatever ended the load: see [`ErrorKind`](crate::ErrorKind).
    ///
    /// # Cancel safety
    ///
    /// Safe. The load is a task of its own: it carries on, and its result is stored.
    #[inline]
    pub fn get_with<Q, F>(
        &self,
        key: &Q,
        load: impl FnOnce() -> F,
    ) -> impl Future<Output = Result<V, Error>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        F: Future<Output = Result<V, BoxError>> + Send + 'static,
    {
        // An `async fn` would hold the closure twice: as its argument and as a local.
        let mut load = Some(load);
        async move {
            let hash = self.hash(key);
            let mut make = || load.take().map(|load| Box::pin(load().map_ok(Some)) as _);
            if let Some((value, is_due)) = Read::new(&self.engine, hash, key).get_or_due() {
                if is_due {
                    Read::new(&self.engine, hash, key).reload(Some(&mut make));
                }
                return Ok(value);
            }
            let mut waiter = Waiter::new(Some(Source::CLOSURE));
            loop {
                let loaded = self.engine.load_own(hash, key, &mut waiter, &mut make);
                if let Some(result) = loaded.await {
                    return result;
                }
            }
        }
    }

    /// Returns the values of many keys. Those that do not exist are left out.
    ///
    /// Duplicates are dropped, held values are served and running loads are joined. The rest go
    /// to one call of [`Loader::load_all`](crate::Loader::load_all), or each to its own concurrent
    /// load if the loader has none.
    ///
    /// # Errors
    ///
    /// The first error of any of those loads. A failed bulk call stores nothing.
    ///
    /// # Cancel safety
    ///
    /// Safe. The loads carry on, and their results are stored.
    pub async fn get_all(&self, keys: impl IntoIterator<Item = K>) -> Result<HashMap<K, V>, Error> {
        let keys = keys.into_iter().collect();
        BulkRead::get_all(&self.engine, keys).await
    }

    /// Returns the value held, without waiting for a load or starting one.
    ///
    /// It is an access: it counts in the statistics and for eviction, renews
    /// `expire_after_access`, and starts a refresh that is due.
    #[inline]
    pub fn get_if_present<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let found = Read::new(&self.engine, self.hash(key), key).get();
        if found.is_none() {
            self.engine.stats.record(StatsEvent::Miss);
        }
        found
    }

    /// Returns the value held for the key that `key` is [equivalent](Equivalent) to. Put it before a
    /// loading call, so that only a miss has to build the real key.
    ///
    /// It is an access, like [`get_if_present`](Self::get_if_present), but it counts only a hit: the
    /// call that follows counts the miss. In a cache with no loader, it gives `None` for a value that is
    /// due for a refresh, so that the call that follows makes it; that is no access. `key` must hash as
    /// the real key does.
    ///
    /// ```
    /// use cortado::{Cache, Equivalent};
    ///
    /// #[derive(Hash)]
    /// struct Pair<'a>(&'a str, &'a str);
    ///
    /// impl Equivalent<(String, String)> for Pair<'_> {
    ///     fn equivalent(&self, key: &(String, String)) -> bool {
    ///         self.0 == key.0 && self.1 == key.1
    ///     }
    /// }
    ///
    /// async fn rate(rates: &Cache<(String, String), f64>, from: &str, to: &str) -> f64 {
    ///     match rates.get_equivalent(&Pair(from, to)) {
    ///         Some(rate) => rate,
    ///         None => rates.get_or_load(&(from.into(), to.into()), async { 1.25 }).await,
    ///     }
    /// }
    /// ```
    #[inline]
    pub fn get_equivalent<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        Read::new(&self.engine, self.hash(key), key).get_before_load(false)
    }

    /// Returns the value held, with no effect on eviction, timers or statistics.
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.peek_entry(key).map(|entry| entry.value)
    }

    /// Like [`peek`](Self::peek), but also tells the value's age and remaining life.
    pub fn peek_entry<Q>(&self, key: &Q) -> Option<Entry<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let store = &self.started().store;
        let now = store.shared.timer.now();
        store
            .read(self.hash(key), |shard| shard.peek(key, now))
            .map(|found| Entry::new(found, now))
    }

    /// Returns whether [`peek`](Self::peek) would find a value.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let store = &self.started().store;
        let now = store.shared.timer.now();
        store.read(self.hash(key), |shard| {
            shard.end_of_life(key, now).is_some()
        })
    }
}
