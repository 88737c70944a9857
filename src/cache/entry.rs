//! A value with its times.

use std::time::Duration;

use crate::store::Found;
use crate::time::Time;

/// A value, and how old it was when it was read. See [`Cache::get_entry`](crate::Cache::get_entry).
///
/// ```
/// # use std::time::Duration;
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), cortado::BoxError> {
/// let names = cortado::Cache::<u64, String>::builder()
///     .expire_after_write(Duration::from_secs(300))
///     .build()?;
/// names.insert(7, "Ada".into()).await?;
/// tokio::time::sleep(Duration::from_secs(100)).await;
///
/// let entry = names.peek_entry(&7).unwrap();
/// assert_eq!(entry.age, Duration::from_secs(100));
/// assert_eq!(entry.expires_in, Some(Duration::from_secs(200)));
/// # Ok(()) }
/// ```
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
