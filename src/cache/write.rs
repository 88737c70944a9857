//! The async methods that write.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::Cache;
use crate::engine::{Update, Write};
use crate::error::{BoxError, Error};

/// # Writes
///
/// A write beats a load. Once one of these methods returns, no load of the key that began earlier
/// is stored, and no later caller joins it.
///
/// **Cancel safety.** All are safe: a dropped write happens wholly or not at all. Before it changes
/// anything, a write may wait for a removal listener that is far behind, or for another change to
/// its key. Once it has reached a [`Writer`](crate::Writer), it finishes in a task of its own.
///
/// **Errors.** A write that fails leaves the cache unchanged. The kind is
/// [`Write`](crate::ErrorKind::Write) if the writer failed,
/// [`Panicked`](crate::ErrorKind::Panicked) if a callback panicked,
/// [`Cycle`](crate::ErrorKind::Cycle) if it was made from inside a change to the same key, and
/// [`Shutdown`](crate::ErrorKind::Shutdown) after [`shutdown`](Self::shutdown).
///
/// **With a shared tier,** a write also reaches the tier and the other instances, and a conditional
/// one starts from the tier's value. [`NotShared`](crate::ErrorKind::NotShared) is the one error
/// after which this instance has changed. A conditional write that cannot reach the tier fails with
/// [`TierUnavailable`](crate::ErrorKind::TierUnavailable).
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
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    #[must_use = "this stores nothing until it is awaited: write `insert(..).await?`, or \
                  `local().insert(..)` where you cannot await"]
    #[expect(
        clippy::manual_async_fn,
        reason = "an `async fn` can have no such warning"
    )]
    pub fn insert(&self, key: K, value: V) -> impl Future<Output = Result<(), Error>> {
        async move {
            let hash = self.hash(&key);
            Write::insert(&self.engine, hash, (key, value), None).await
        }
    }

    /// Like [`insert`](Self::insert), but the value expires after `lifetime`, whatever
    /// `expire_after_write` or `expire_after` say. Jitter and `expire_after_access` still apply.
    ///
    /// The lifetime belongs to this value. The next that is loaded or inserted gets the usual one.
    ///
    /// If lifetimes come only from here, build with `expire_after_write(Duration::MAX)` to use the
    /// settings that need an expiry.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let codes = cortado::Cache::<u64, String>::builder().build()?;
    /// codes.insert_with_lifetime(7, "493 021".into(), Duration::from_secs(30)).await?;
    /// tokio::time::sleep(Duration::from_secs(30)).await;
    /// assert_eq!(codes.peek(&7), None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    pub async fn insert_with_lifetime(
        &self,
        key: K,
        value: V,
        lifetime: Duration,
    ) -> Result<(), Error> {
        let hash = self.hash(&key);
        Write::insert(&self.engine, hash, (key, value), Some(lifetime)).await
    }

    /// Stores a value unless the cache holds one for the key, which is then returned and counts as
    /// accessed. A running load is not a value: it is superseded.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let seats = cortado::Cache::<u64, String>::builder().build()?;
    /// assert_eq!(seats.insert_if_absent(12, "Ada".into()).await?, None);
    /// assert_eq!(seats.insert_if_absent(12, "Grace".into()).await?.as_deref(), Some("Ada"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    pub async fn insert_if_absent(&self, key: K, value: V) -> Result<Option<V>, Error> {
        let write = Write::begin(&self.engine).await?;
        write.insert_if_absent(self.hash(&key), key, value).await
    }

    /// Inserts each pair, in order. Readers may see some before the others, and a writer gets one call
    /// for each.
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes). If a pair fails to be written, those before it stay inserted
    /// and the rest are not tried.
    ///
    /// # Cancel safety
    ///
    /// Safe: once the first pair has been tried, dropping the call does not stop the others. They
    /// may then overwrite a later insert.
    pub async fn insert_all(&self, pairs: impl IntoIterator<Item = (K, V)>) -> Result<(), Error> {
        let pairs = pairs.into_iter().collect();
        let write = Write::begin(&self.engine).await?;
        write.insert_all(pairs).await
    }

    /// Stores a value if the cache holds one for the key and `condition` holds for that, all in
    /// one atomic step. Returns whether it did.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let bids = cortado::Cache::<String, u64>::builder().build()?;
    /// bids.insert("lamp".into(), 40).await?;
    /// assert!(bids.replace_if("lamp".into(), 50, |best| *best < 50).await?);
    /// assert!(!bids.replace_if("lamp".into(), 45, |best| *best < 45).await?);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    pub async fn replace_if(
        &self,
        key: K,
        value: V,
        condition: impl FnOnce(&V) -> bool,
    ) -> Result<bool, Error> {
        let write = Write::begin(&self.engine).await?;
        write
            .replace_if(self.hash(&key), (key, value), condition)
            .await
    }

    /// Keeps, replaces or removes a key's value, as `decide` says, in one atomic step. Returns the
    /// value that results.
    ///
    /// `decide` gets the value that the cache holds; **the loader is not asked**. While it runs,
    /// reads get that value, and other inserts and removals of the key wait in order of arrival. A load
    /// of the key answers its callers but is not stored, though its failure counts for backoff. An
    /// invalidation or a [`local`](Self::local) write does not wait, and wins.
    ///
    /// ```
    /// use cortado::{Cache, Update};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let visits = Cache::<&str, u64>::builder().build()?;
    /// let add_one = |seen: Option<u64>| async move { Ok(Update::Insert(seen.unwrap_or(0) + 1)) };
    /// assert_eq!(visits.compute("home", add_one).await?, Some(1));
    /// assert_eq!(visits.compute("home", add_one).await?, Some(2));
    /// # Ok(()) }
    /// ```
    ///
    /// To start from the source when the key is not cached, read through the cache inside `decide`:
    ///
    /// ```
    /// # use cortado::Update;
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let stock = cortado::Cache::<String, u64>::builder()
    ///     .loader_fn(|_| async { Ok(Some(3)) })
    ///     .build()?;
    /// let take_one = async |_| match stock.get("beans").await? {
    ///     Some(left @ 1..) => Ok(Update::Insert(left - 1)),
    ///     _ => Err("sold out".into()),
    /// };
    /// assert_eq!(stock.compute("beans".into(), take_one).await?, Some(2));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// [`Compute`](crate::ErrorKind::Compute) if `decide` fails, and those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: `decide` runs in the caller's future, and if it is dropped with that, nothing changes.
    pub async fn compute<F>(
        &self,
        key: K,
        decide: impl FnOnce(Option<V>) -> F,
    ) -> Result<Option<V>, Error>
    where
        F: Future<Output = Result<Update<V>, BoxError>>,
    {
        let write = Write::begin(&self.engine).await?;
        write.compute(self.hash(&key), key, decide).await
    }

    /// Deletes a key's data, and returns the value that the cache held. A
    /// [`Writer`](crate::Writer) deletes it too, cached or not.
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    pub async fn remove<Q>(&self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let write = Write::begin(&self.engine).await?;
        write.remove(self.hash(key), key).await
    }

    /// Forgets the cached copy of a key, and tells whether there was one. A stale value and a
    /// remembered absence or error are forgotten too, but do not count as one.
    ///
    /// Unlike [`remove`](Self::remove), it leaves a writer's data alone.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let stock = cortado::Cache::<String, u64>::builder().build()?;
    /// stock.insert("beans".into(), 12).await?;
    ///
    /// // After the row has changed in the database:
    /// assert!(stock.invalidate("beans").await?);
    /// assert_eq!(stock.peek("beans"), None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    pub async fn invalidate<Q>(&self, key: &Q) -> Result<bool, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let write = Write::begin(&self.engine).await?;
        write.invalidate(self.hash(key), key).await
    }

    /// Invalidates each key, and returns how many had a value.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::new(100);
    /// names.insert(7, "Ada".to_owned()).await?;
    /// assert_eq!(names.invalidate_keys([7, 8]).await?, 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    pub async fn invalidate_keys(&self, keys: impl IntoIterator<Item = K>) -> Result<usize, Error> {
        let keys = keys.into_iter().map(Some).collect();
        let write = Write::begin(&self.engine).await?;
        write.invalidate_each(keys).await
    }

    /// Invalidates every key, and tells whether any had a value.
    ///
    /// The values are unreadable at once, and leave [`len`](Self::len) and [`weight`](Self::weight).
    /// Beyond the first thousand or so, they are counted, reported and dropped in the background.
    ///
    /// The call itself visits each running load, and each stale value until it finds a live one. In a
    /// large cache, a weak entry that had died unswept may be reported as `Explicit`.
    ///
    /// # Errors
    ///
    /// Those of [any write](#writes).
    ///
    /// # Cancel safety
    ///
    /// Safe: it happens wholly or not at all.
    #[must_use = "this clears nothing until it is awaited: write `invalidate_all().await?`, or \
                  `local().invalidate_all()` where you cannot await"]
    #[expect(
        clippy::manual_async_fn,
        reason = "an `async fn` can have no such warning"
    )]
    pub fn invalidate_all(&self) -> impl Future<Output = Result<bool, Error>> {
        async move {
            let write = Write::begin(&self.engine).await?;
            Ok(write.invalidate_each(vec![None]).await? > 0)
        }
    }
}
