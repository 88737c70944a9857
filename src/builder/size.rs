//! The setters for how much a cache holds.

use std::sync::Arc;

use super::Builder;

/// # Size
impl<K, V, S> Builder<K, V, S> {
    /// Sets aside room for this many entries, so that filling the cache grows no table.
    ///
    /// It is a hint, and is capped at the maximum size and at 16 million. The room is kept while the
    /// cache fills. Each of its tables, of which there are up to 128, shrinks as usual once it has held
    /// eight entries or more and lost half of them.
    pub fn initial_capacity(mut self, entries: usize) -> Self {
        self.settings.initial_capacity = Some(entries);
        self
    }

    /// Evicts entries when there are more than this many.
    ///
    /// The maximum is one budget for the whole cache. With 0 nothing is stored, yet callers still
    /// get their values. A write makes room for itself before it returns, so the cache is over its
    /// maximum only by the writes that are under way.
    #[doc(alias("max_capacity"))]
    pub fn maximum_size(mut self, entries: u64) -> Self {
        self.settings.maximum_size = Some(entries);
        self
    }

    /// Like [`maximum_size`](Self::maximum_size), for the sum of what the
    /// [`weigher`](Self::weigher) returns.
    ///
    /// A value heavier than the maximum is handed to its caller and not kept. It evicts nothing,
    /// but the older value of its key is removed.
    ///
    /// If a value has to push out hundreds of lighter ones, the background task may finish that job.
    /// Only one write at a time can leave it such work.
    pub fn maximum_weight(mut self, weight: u64) -> Self {
        self.settings.maximum_weight = Some(weight);
        self
    }

    /// Weighs each value once, when it is stored. One that weighs 0 is never evicted for size.
    ///
    /// ```
    /// // Naming the types lets the closure use its arguments before a loader has fixed them.
    /// let pages = cortado::Cache::<u64, String>::builder()
    ///     .maximum_weight(64 << 20)
    ///     .weigher(|_, page| page.len() as u64)
    ///     .build()?;
    /// pages.local().insert(1, "four".into())?;
    /// assert_eq!(pages.weight(), 4);
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.hooks.entry_callbacks.weigher = Some(Arc::new(weigher));
        self
    }
}
