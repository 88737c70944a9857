//! What a removal listener hears.

/// A value that has left the cache. See [`Builder::removal_listener`](crate::Builder::removal_listener).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Removal<K, V> {
    /// The key that held the value.
    pub key: K,
    /// The value that left.
    pub value: V,
    /// Why it left.
    pub cause: RemovalCause,
}

/// Why a value left the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// It was removed or invalidated, or a reload found that its key no longer exists.
    Explicit,
    /// An insert or a reload put another value in its place.
    Replaced,
    /// Its life ended. This is the cause whatever else then happened to its key.
    Expired,
    /// It was evicted to keep within the maximum, or was too heavy to be kept at all.
    Size,
    /// Its [weak key](crate::Builder::weak_keys) or [weak value](crate::Builder::weak_values) died.
    Collected,
    /// It was evicted from a cache of [soft values](crate::Builder::soft_values) to free memory.
    MemoryPressure,
}

impl RemovalCause {
    /// Returns whether the cache let the value go by itself, rather than because its key was
    /// written, invalidated or reloaded.
    ///
    /// ```
    /// use cortado::RemovalCause::{Collected, Expired, Explicit, MemoryPressure, Replaced, Size};
    ///
    /// assert!([Expired, Size, Collected, MemoryPressure].iter().all(|it| it.is_automatic()));
    /// assert!(!Explicit.is_automatic() && !Replaced.is_automatic());
    /// ```
    #[doc(alias("was_evicted"))]
    pub fn is_automatic(self) -> bool {
        !matches!(self, Self::Explicit | Self::Replaced)
    }
}
