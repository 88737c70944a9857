//! The setters for how long values last, and when they are reloaded.

use std::sync::Arc;
use std::time::Duration;

use super::Builder;

/// # Expiry and refresh
///
/// A duration of 292 years or more, such as [`Duration::MAX`], never runs out.
impl<K, V, S> Builder<K, V, S> {
    /// Expires a value this long after it was inserted, or after its load ended.
    #[doc(alias("time_to_live"))]
    pub fn expire_after_write(mut self, lifetime: Duration) -> Self {
        self.settings.expire_after_write = Some(lifetime);
        self
    }

    /// Expires a value that is neither read nor written for this long. `peek` and iteration do not
    /// count as reads. It works beside any other expiry, and the earliest wins.
    ///
    /// On the real clock, a read may renew the value short by at most 1% of `idle` and at most 250 ms,
    /// so that most hits write nothing. On a paused or a custom clock it is exact.
    #[doc(alias("time_to_idle"))]
    pub fn expire_after_access(mut self, idle: Duration) -> Self {
        self.settings.expire_after_access = Some(idle);
        self
    }

    /// Gives each inserted or loaded value a lifetime of its own, in place of
    /// [`expire_after_write`](Self::expire_after_write).
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// #[derive(Clone)]
    /// struct Token { valid_for: Duration }
    ///
    /// let tokens = cortado::Cache::<String, Token>::builder()
    ///     .expire_after(|_, token| token.valid_for)
    ///     .build();
    /// # tokens.unwrap();
    /// ```
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.hooks.entry_callbacks.expire_after = Some(Arc::new(lifetime));
        self
    }

    /// Gives the lifetime of a value that replaces a live one, by an insert or a reload.
    ///
    /// The function gets the new value, and the life that the old one had left. Return that to
    /// keep the deadline. Without this setting, a replacement starts its life like any other value.
    ///
    /// An insert that goes through a writer, or waits for another change of its key, asks again when
    /// its turn comes. The same then goes for [`expire_after`](Self::expire_after).
    ///
    /// ```
    /// # use std::time::Duration;
    /// // A count of requests ends a minute after the first, however often it is raised.
    /// let requests = cortado::Cache::<String, u64>::builder()
    ///     .expire_after(|_, _| Duration::from_secs(60))
    ///     .expire_after_update(|_, _, left| left)
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn expire_after_update(
        mut self,
        lifetime: impl Fn(&K, &V, Duration) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.hooks.entry_callbacks.expire_after_update = Some(Arc::new(lifetime));
        self
    }

    /// Revises a value's lifetime on each hit.
    ///
    /// The function gets the life that is left. Return that to keep the deadline. A panic is
    /// logged, and keeps it too.
    ///
    /// ```
    /// # use std::time::Duration;
    /// // A session starts with an hour, and a read leaves it at least five minutes.
    /// let sessions = cortado::Cache::<u64, String>::builder()
    ///     .expire_after(|_, _| Duration::from_secs(3600))
    ///     .expire_after_read(|_, _, left| left.max(Duration::from_secs(300)))
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn expire_after_read(
        mut self,
        lifetime: impl Fn(&K, &V, Duration) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.hooks.entry_callbacks.expire_after_read = Some(Arc::new(lifetime));
        self
    }

    /// Shortens each new value's lifetime by a random part, of at most `fraction` (from 0 to 1),
    /// so that values loaded together do not expire together. No lifetime is ever lengthened.
    ///
    /// It brings each value's [`refresh_after_write`](Self::refresh_after_write) forward in the same way.
    ///
    /// What `expire_after_update` and `expire_after_read` return is left as it is.
    ///
    /// ```
    /// # use std::time::Duration;
    /// // Each value lives for 90 to 100 seconds.
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .expire_after_write(Duration::from_secs(100))
    ///     .expiry_jitter(0.1)
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn expiry_jitter(mut self, fraction: f64) -> Self {
        self.settings.expiry_jitter = Some(fraction);
        self
    }

    /// Reloads a value when it is first read after reaching this age. That read, and others while
    /// the reload runs, get the old value at once. A value that nobody reads is not reloaded.
    ///
    /// A running reload does not put off expiry. One that fails keeps the old value, is logged,
    /// and is tried again under [`backoff`](Self::backoff).
    ///
    /// It needs no loader. Without one, [`get_with`](crate::Cache::get_with) reloads with its own future.
    /// [`get_or_load`](crate::Cache::get_or_load) always does, and in the caller: the first after this
    /// age waits and gets the new value, or the old one if its future fails.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .refresh_after_write(Duration::from_secs(60))
    ///     .loader_fn(|_| async { Ok(Some("new".into())) })
    ///     .build()?;
    /// names.insert(7, "old".into()).await?;
    ///
    /// tokio::time::sleep(Duration::from_secs(61)).await;
    /// assert_eq!(names.get(&7).await?.as_deref(), Some("old")); // This starts the reload.
    /// tokio::time::sleep(Duration::from_secs(1)).await;
    /// assert_eq!(names.get(&7).await?.as_deref(), Some("new"));
    /// # Ok(()) }
    /// ```
    pub fn refresh_after_write(mut self, age: Duration) -> Self {
        self.settings.refresh_after_write = Some(age);
        self
    }

    /// Has the background task reload a value `lead` before it expires, if it was read since it was
    /// stored. So a key in use makes no reader wait, and an unused key expires.
    ///
    /// A running reload does not put off expiry, so make `lead` longer than a load takes, with any
    /// wait for a batch or under the limit on loads.
    ///
    /// - `peek`, iteration and waiting for the value's own load are not reads.
    /// - A first read within the lead starts the reload at once.
    /// - A value whose lifetime is no longer than `lead` is reloaded halfway through it.
    /// - A failed reload is tried again under [`backoff`](Self::backoff) until the value expires. With
    ///   backoff off, each retry takes another read.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .expire_after_write(Duration::from_secs(60))
    ///     .refresh_ahead(Duration::from_secs(10))
    ///     .loader_fn(|_| async { Ok(Some("new".into())) })
    ///     .build()?;
    /// names.insert_all([(1, "read".into()), (2, "unread".into())]).await?;
    /// names.get(&1).await?;
    ///
    /// tokio::time::sleep(Duration::from_secs(61)).await;
    /// assert_eq!(names.peek(&1).as_deref(), Some("new"));
    /// assert_eq!(names.peek(&2), None);
    /// # Ok(()) }
    /// ```
    pub fn refresh_ahead(mut self, lead: Duration) -> Self {
        self.settings.refresh_ahead = Some(lead);
        self
    }

    /// Keeps a value for `grace` after it expires, to answer in place of a load that fails.
    ///
    /// Only the reads that load, such as `get` and `get_or_load`, return such a stale value. After a
    /// failure they return it at once, and retry under [`backoff`](Self::backoff). It counts toward
    /// the maximum, and any write or invalidation of its key destroys it.
    ///
    /// A stale value also counts in `len`, and competes for room like a live one. The listener hears of
    /// it as `Expired` when it finally leaves. The [guide](crate::guide::resilience#stale-values) has
    /// what a caller gets in each case.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .expire_after_write(Duration::from_secs(60))
    ///     .stale_if_error(Duration::from_secs(600))
    ///     .loader_fn(|_| async { Err("connection refused".into()) })
    ///     .build()?;
    /// names.insert(7, "Ada".into()).await?;
    ///
    /// tokio::time::sleep(Duration::from_secs(90)).await;
    /// let entry = names.get_entry(&7).await?.unwrap();
    /// assert_eq!((entry.value.as_str(), entry.stale), ("Ada", true));
    /// assert!(names.get(&8).await.is_err()); // Nothing can stand in for this one.
    /// # Ok(()) }
    /// ```
    pub fn stale_if_error(mut self, grace: Duration) -> Self {
        self.settings.stale_if_error = Some(grace);
        self
    }

    /// Also answers with the stale value once a caller has waited this long. The load carries on,
    /// and its result is stored. It needs [`stale_if_error`](Self::stale_if_error).
    ///
    /// ```
    /// # use std::time::Duration;
    /// // For ten minutes after a value expires, no `get` waits more than 100 ms for its key.
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .expire_after_write(Duration::from_secs(60))
    ///     .stale_if_error(Duration::from_secs(600))
    ///     .stale_if_slow(Duration::from_millis(100))
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn stale_if_slow(mut self, wait: Duration) -> Self {
        self.settings.stale_if_slow = Some(wait);
        self
    }

    /// Remembers for this long that a load did not find a key, or until the key is written.
    ///
    /// Each absence counts 1 toward the maximum, but not in `len` or `weight`. A call that cannot
    /// return `None`, such as `get_with`, ignores it and runs its own load. Under a weigher, the bytes
    /// that absences take are estimated, and kept below the maximum weight or 256 KiB, whichever is more.
    ///
    /// A key that a bulk load left out is absent too. An invalidation forgets the absence, and `refresh`
    /// loads in spite of it.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let names = cortado::Cache::<u64, String>::builder()
    ///     .maximum_size(10_000)
    ///     .cache_absent_for(Duration::from_secs(30))
    ///     .loader_fn(|_| async { Ok(None) })
    ///     .record_stats()
    ///     .build()?;
    /// assert_eq!(names.get(&404).await?, None);
    /// assert_eq!(names.get(&404).await?, None);
    /// assert_eq!(names.stats().loads(), 1);
    /// # Ok(()) }
    /// ```
    pub fn cache_absent_for(mut self, lifetime: Duration) -> Self {
        self.settings.cache_absent_for = Some(lifetime);
        self
    }
}
