//! A value with its times.

use std::time::Duration;

use crate::store::Found;
use crate::time::Time;

/// A value, and how old it was when it was read. See [`Cache::get_entry`](crate::Cache::get_entry).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry<V> {
    /// The value.
    pub value: V,
    /// The time since it was inserted, or since its load ended.
    pub age: Duration,
    /// The time until it expires if nothing renews it: `None` if never, zero if it is stale.
    pub expires_in: Option<Duration>,
    /// Whether it has expired, and stands in for a load that failed or is slow.
    pub stale: bool,
    /// Whether it is older than [`refresh_after_write`](crate::Builder::refresh_after_write).
    pub refresh_due: bool,
}

impl<V> Entry<V> {
    pub(super) fn new(found: Found<V>, now: Time) -> Self {
        Self {
            value: found.value,
            age: now.since(found.written).into(),
            expires_in: (!found.expires.is_never()).then(|| found.expires.since(now).into()),
            stale: found.stale,
            refresh_due: now >= found.refresh_at,
        }
    }
}
