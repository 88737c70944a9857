//! The setters for entries that the cache does not insist on keeping.

use std::sync::Arc;

use super::Builder;
use crate::memory::MemoryGauge;
use crate::weak::{WeakKey, WeakValue};

impl<T: ?Sized, V, S> Builder<WeakKey<T>, V, S> {
    /// Removes an entry once the last [`Arc`] of its key is dropped.
    ///
    /// A dead entry is never visible. It is swept within about a second (longer above 200,000
    /// entries), and reported as [`Collected`](crate::RemovalCause::Collected). A value that holds
    /// an `Arc` of its own key keeps its entry alive.
    pub fn weak_keys(mut self) -> Self {
        self.hooks.weakness.key_is_dead = Some(WeakKey::is_dead);
        self
    }
}

impl<K, T: ?Sized, S> Builder<K, WeakValue<T>, S> {
    /// Holds no strong reference to values, and removes an entry once the last [`Arc`] of its
    /// value is dropped. Dead entries are treated as under [`weak_keys`](Self::weak_keys).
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
    /// Memory is gauged once a second. While 90% or more is used, the cache sheds a quarter of its
    /// weight each time, as [`MemoryPressure`](crate::RemovalCause::MemoryPressure). At 80% or less
    /// it may grow by a quarter each time, and below 40% freely, up to any maximum.
    ///
    /// The built-in gauge is for Linux. It reads the limit of the process's cgroup, or else the
    /// machine's, and does not count page cache that can be reclaimed.
    pub fn soft_values(mut self) -> Self {
        self.settings.soft_values = Some(true);
        self
    }

    /// Turns on [`soft_values`](Self::soft_values), with `gauge` in place of the built-in one.
    pub fn memory_gauge(mut self, gauge: impl MemoryGauge) -> Self {
        self.hooks.gauge = Some(Arc::new(gauge));
        self.soft_values()
    }
}
