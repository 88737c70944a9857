//! What `#[cached]` calls.

use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use super::key::{AsKey, Query};
use crate::engine::Read;
use crate::{Builder, Cache, Loaded};

/// Returns the value that the cache holds for `key`.
///
/// # Errors
///
/// On a miss, a handle and a key that borrow nothing, for the load.
#[inline]
pub fn look_up<K, V, S, Route>(
    cache: &Cache<K, V, S>,
    key: &(impl AsKey<K, Route> + ?Sized),
) -> Result<V, (Cache<K, V, S>, K)>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone,
{
    // This is `get_equivalent`, but the function's body makes a refresh even if the cache has a loader.
    let query = &Query(key, PhantomData);
    let held = Read::new(&cache.engine, cache.hash(query), query).get_before_load(true);
    held.ok_or_else(|| (cache.clone(), key.to_key()))
}

/// A held value, as the function returns it.
#[inline]
pub fn output<V, R: Loaded<V>>(value: V) -> R {
    R::from_value(value)
}

/// Builds a function's own cache. The one value that a builder would refuse does not compile:
///
/// ```compile_fail,E0080
/// #[cortado::cached(refresh_after_write = std::time::Duration::ZERO)]
/// fn token() -> u64 {
///     7
/// }
/// ```
pub fn build<K, V>(builder: Builder<K, V>) -> Cache<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    (builder.build()).expect("`#[cached]` does not compile with settings that a builder refuses")
}
