//! The methods whose load runs in the caller.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use futures_util::FutureExt;

use super::Cache;
use super::loaded::{Loaded, Sealed, answer, source};
use crate::engine::{CallerBulkLoad, CallerLoad, Read, Sharing};
use crate::store::Runner;

/// # Loading in the caller
///
/// These methods take their load as a future and run it themselves, so it may borrow, see task-locals,
/// and fail with an error of any type. They need no loader and no runtime. Such a load is shared with
/// every other read of its key, and a write beats it, as with any load.
///
/// **If its caller is dropped** or panics, the load ends, and one of those who were waiting takes over:
/// with its own future, or with the loader. A caller that is merely not polled holds them up, though a
/// [`get`](Self::get) for no longer than [`load_timeout`](crate::Builder::load_timeout).
///
/// **They return only your errors.** If the cache cannot help, your future runs. That is so after a
/// load that they joined has failed, in a cycle of loads, and after [`shutdown`](Self::shutdown). In
/// those last two cases the result is not stored.
///
/// **Settings.** The statistics, [`max_concurrent_loads`](crate::Builder::max_concurrent_loads) (they
/// wait however long the queue is), [`cache_absent_for`](crate::Builder::cache_absent_for),
/// [`stale_if_error`](crate::Builder::stale_if_error) and a shared tier all apply.
/// [`stale_if_slow`](crate::Builder::stale_if_slow) serves the waiters, and not the caller that loads.
/// `load_timeout`, `batch_loads` and `backoff_failed_loads` do not apply. A load that is dropped counts
/// as a failure in the statistics.
///
/// **Refresh.** The first caller after [`refresh_after_write`](crate::Builder::refresh_after_write) runs
/// its future and gets the new value. If that fails it gets the old one, unless that has gone meanwhile.
/// Others get the old value at once. A refresh that fails backs off, as does one that is dropped twice running.
#[expect(
    clippy::manual_async_fn,
    reason = "an `async fn` would hold its arguments twice"
)]
impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Returns the key's value: the one held, else that of its running load, else that of `load`.
    ///
    /// `load` gives a value, an `Option`, a `Result` or a `Result` of an `Option` (see [`Loaded`]), and
    /// the call returns the same type. An error is not stored, and neither is `None` unless the builder
    /// says so. A hit finishes on its first poll, allocates nothing, and drops `load` unpolled.
    ///
    /// ```
    /// # struct Db;
    /// # impl Db { async fn name_of(&self, id: u64) -> std::io::Result<String> { Ok(format!("user {id}")) } }
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// # let db = Db;
    /// let names = cortado::Cache::<u64, String>::builder().maximum_size(10_000).build()?;
    ///
    /// let name: std::io::Result<String> = names.get_or_load(&7, db.name_of(7)).await;
    /// assert_eq!(name?, "user 7");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Only that of `load`. When a load fails, its waiters try their own, one at a time. So if a source
    /// fails slowly, the callers of a busy key queue up: [`get_or_load_shared`](Self::get_or_load_shared)
    /// answers them all with one failure.
    ///
    /// # Cancel safety
    ///
    /// Safe. `load` is dropped with the call, and a waiter takes over.
    #[inline]
    #[doc(alias("optionally_get_with", "get_with_by_ref", "optionally_get_with_by_ref"))]
    pub fn get_or_load<Q, R: Loaded<V>>(
        &self,
        key: &Q,
        load: impl Future<Output = R>,
    ) -> impl Future<Output = R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        async move {
            let rest = match self.hit_or_begin::<Q, R>(key, Runner::Caller) {
                Ok(answer) => return answer,
                Err(miss) => miss.finish(load.map(R::into_found), Sharing::NONE),
            };
            rest.await.map_or_else(|failure| failure, answer)
        }
    }

    /// Like [`get_or_load`](Self::get_or_load), but callers that wait for a load share its failure, so
    /// that a failing source is asked once for them all. The error need not be `Clone`.
    ///
    /// ```
    /// use std::io::{Error, ErrorKind};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder().build()?;
    ///
    /// let load = async { Err::<String, _>(Error::from(ErrorKind::TimedOut)) };
    /// let error: std::sync::Arc<Error> = names.get_or_load_shared(&7, load).await.unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::TimedOut);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// That of `load`, or that of a load which it joined, if that too was begun by this method with the
    /// same error type. After any other failure, one waiter takes over.
    ///
    /// # Cancel safety
    ///
    /// Safe. `load` is dropped with the call, and a waiter takes over.
    #[inline]
    #[doc(alias("try_get_with", "try_get_with_by_ref"))]
    pub fn get_or_load_shared<Q, T, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<T, E>>,
    ) -> impl Future<Output = Result<T, Arc<E>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        Result<T, E>: Loaded<V>,
        E: Send + Sync + 'static,
    {
        self.load_shared(key, load, Runner::Caller)
    }

    /// Returns the values of many keys, and has `load` fetch those that are neither held nor being
    /// loaded. Those that do not exist are left out.
    ///
    /// `load` gets each key once, and is not called if nothing is missing. It is called again for keys
    /// that another load was to give and did not, as when its caller was dropped. A key that it adds
    /// is cached but not returned.
    ///
    /// ```
    /// use std::collections::HashMap;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder().build()?;
    /// names.insert(1, "Ada".to_owned()).await?;
    ///
    /// let load = async |missing: Vec<u64>| {
    ///     assert_eq!(missing, [2, 3]);
    ///     std::io::Result::Ok(HashMap::from([(2, "Grace".to_owned())]))
    /// };
    /// let found = names.get_all_or_load([1, 2, 3], load).await?;
    /// assert_eq!(found, HashMap::from([(1, "Ada".to_owned()), (2, "Grace".to_owned())]));
    /// # Ok(()) }
    /// ```
    ///
    /// Since `load` may be called twice, its future cannot hold a `&mut` that it captured. To use a
    /// connection that needs one, lend it through a mutex: `let db = tokio::sync::Mutex::new(&mut db)`.
    ///
    /// # Errors
    ///
    /// Only that of `load`, unless each key of the failed call has a stale value, or was being refreshed
    /// and still has a value. A failed call stores nothing.
    ///
    /// # Cancel safety
    ///
    /// Safe. The load is dropped with the call, and waiters take its keys over.
    pub async fn get_all_or_load<E, F>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> Result<HashMap<K, V>, E>
    where
        F: Future<Output = Result<HashMap<K, V>, E>>,
    {
        let keys = keys.into_iter().collect();
        CallerBulkLoad::get_all(&self.engine, keys, load).await
    }

    #[inline]
    pub(super) fn load_shared<Q, T, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<T, E>>,
        runner: Runner,
    ) -> impl Future<Output = Result<T, Arc<E>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        Result<T, E>: Loaded<V>,
        E: Send + Sync + 'static,
    {
        async move {
            let share = |result: Result<T, E>| result.map_err(Arc::new);
            let rest = match self.hit_or_begin::<Q, Result<T, E>>(key, runner) {
                Ok(answer) => return share(answer),
                Err(miss) => {
                    let load = load.map(move |result| result.into_found().map_err(share));
                    miss.finish(load, Sharing::SAME_TYPE)
                }
            };
            rest.await
                .map_or_else(|failure| failure, |found| share(answer(found)))
        }
    }

    /// Answers from memory, or else takes the first step toward a load.
    #[inline(always)]
    pub(super) fn hit_or_begin<Q, R: Loaded<V>>(
        &self,
        key: &Q,
        runner: Runner,
    ) -> Result<R, CallerLoad<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hash = self.hash(key);
        let due = match Read::new(&self.engine, hash, key).get_or_due() {
            Some((value, false)) => return Ok(R::from_value(value)),
            due => due.map(|(value, _)| value),
        };
        CallerLoad::begin(&self.engine, (hash, key), source::<V, R>(runner), due).map(answer)
    }
}
