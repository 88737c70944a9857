//! The setters for entries that the cache does not insist on keeping.

use std::sync::Arc;

use super::Builder;
use crate::memory::MemoryGauge;
use crate::weak::{WeakKey, WeakValue};

impl<T: ?Sized, V, S> Builder<WeakKey<T>, V, S> {
    /// Removes an entry once the last [`Arc`] of its key is dropped.
    ///
    /// A dead entry is never visible. It counts in `len` until it is swept, within about a second
    /// (longer above 200,000 entries), and reported as [`Collected`](crate::RemovalCause::Collected).
    /// A value that holds an `Arc` of its own key keeps its entry alive.
    ///
    /// ```
    /// use std::sync::Arc;
    /// use cortado::{Cache, WeakKey};
    ///
    /// let word_counts = Cache::builder().weak_keys().build()?;
    /// let document = Arc::new("a long text");
    /// let key = WeakKey::new(&document);
    /// word_counts.local().insert(key.clone(), 3)?;
    /// assert_eq!(word_counts.peek(&key), Some(3));
    /// drop(document);
    /// assert_eq!(word_counts.peek(&key), None);
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn weak_keys(mut self) -> Self {
        self.hooks.weakness.key_is_dead = Some(WeakKey::is_dead);
        self
    }
}

impl<K, T: ?Sized, S> Builder<K, WeakValue<T>, S> {
    /// Holds no strong reference to values, and removes an entry once the last [`Arc`] of its
    /// value is dropped. Dead entries are treated as under [`weak_keys`](Self::weak_keys).
    ///
    /// A value that a background refresh loads has no other holder, and dies at once.
    ///
    /// ```
    /// use std::sync::Arc;
    /// use cortado::{Cache, WeakValue};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), cortado::BoxError> {
    /// let rooms = Cache::builder().weak_values().build()?;
    /// let lobby = Arc::new("the lobby");
    /// rooms.insert(1, WeakValue::new(Arc::clone(&lobby))).await?;
    /// assert!(rooms.contains_key(&1));
    /// drop(lobby);
    /// assert!(!rooms.contains_key(&1));
    /// # Ok(()) }
    /// ```
    pub fn weak_values(mut self) -> Self {
        self.hooks.weakness.value_is_dead = Some(WeakValue::is_dead);
        self.hooks.weakness.weaken = Some(WeakValue::weakened);
        self
    }
}

impl<K, V, S> Builder<K, V, S> {
    /// Gives up the coldest entries under memory pressure, and grows back afterwards.
    ///
    /// Memory is gauged once a second, and each reading moves a ceiling on the cache's size or weight.
    ///
    /// | Memory in use | At each reading |
    /// | --- | --- |
    /// | 90% or more | The cache sheds a quarter of what it holds, as [`MemoryPressure`](crate::RemovalCause::MemoryPressure). |
    /// | Above 80% | The ceiling stays. |
    /// | 40% to 80% | The ceiling rises by a quarter, or is lifted if the cache is under half of it. |
    /// | Below 40% | The ceiling is lifted. |
    /// | The gauge fails or panics | That is logged, and the ceiling stays. |
    ///
    /// The built-in [gauge](MemoryGauge) is for Linux. It reads the limit of the process's cgroup, or
    /// else the machine's, and does not count page cache that can be reclaimed.
    ///
    /// The gauge cannot tell whose memory it sees. If use stays high, because something else holds the
    /// memory or the allocator keeps what was freed, the cache shrinks to nothing until use falls to 80%.
    /// Callers still get their values. A maximum is optional, but a burst can outrun one reading a second,
    /// so set one too.
    ///
    /// ```no_run
    /// let pages = cortado::Cache::<u64, String>::builder()
    ///     .maximum_size(1_000_000)
    ///     .soft_values()
    ///     .build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn soft_values(mut self) -> Self {
        self.settings.soft_values = Some(true);
        self
    }

    /// Turns on [`soft_values`](Self::soft_values), with `gauge` in place of the built-in one.
    ///
    /// ```
    /// use cortado::{BoxError, MemoryGauge, MemoryUsage};
    /// # fn allocated_bytes() -> u64 { 0 }
    ///
    /// /// Holds the heap to 2 GiB.
    /// struct Heap;
    ///
    /// impl MemoryGauge for Heap {
    ///     fn usage(&self) -> Result<MemoryUsage, BoxError> {
    ///         Ok(MemoryUsage::new(allocated_bytes(), 2 << 30))
    ///     }
    /// }
    ///
    /// let names = cortado::Cache::<u64, String>::builder().memory_gauge(Heap).build()?;
    /// # Ok::<(), cortado::ConfigError>(())
    /// ```
    pub fn memory_gauge(mut self, gauge: impl MemoryGauge) -> Self {
        self.hooks.gauge = Some(Arc::new(gauge));
        self.soft_values()
    }
}
