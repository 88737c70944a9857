//! A cache's plain settings: those that are data rather than code.

mod decimal;
mod duration;
mod error;
mod keys;
mod pasted;
mod reader;
#[cfg(feature = "serde")]
mod serde;
mod spec;
mod text;
mod validate;
mod value;
mod weight;

use std::collections::BTreeSet;
use std::time::Duration;

pub use error::ConfigError;
pub(crate) use validate::Callbacks;

/// The settings of a cache that are data rather than code, for
/// [`Builder::settings`](crate::Builder::settings) and [`CacheManager`](crate::CacheManager).
///
/// Parse one from a spec, in the format that Caffeine uses. `Display` writes a spec that parses to
/// an equal value, in this release and in later ones. With the `serde` feature it is written as
/// that string, and read from a string or from a table of the same keys.
///
/// ```
/// let settings: cortado::Settings = "maximum-size = 10_000, expireAfterWrite=PT5M".parse()?;
/// assert_eq!(settings.to_string(), "maximumSize=10000,expireAfterWrite=5m");
/// # Ok::<(), cortado::ConfigError>(())
/// ```
///
/// # Grammar
///
/// A spec is a list of `key=value` or `key: value` items, separated by commas or line ends. A key
/// may be in camelCase, snake_case or kebab-case, in any letter case. Each is named after its
/// [`Builder`](crate::Builder) setter, and may appear once. A `#` or `//` at the start of a line, or
/// after a space or a comma, begins a comment that runs to the end of the line.
///
/// | Value | Keys |
/// | --- | --- |
/// | A whole number: `10000`, `10_000`, `10000.0`, `1e+04` | `initialCapacity`, `maximumSize`, `maxConcurrentLoads`, `maxWaitingLoads`, `batchMaxKeys` |
/// | A whole number, or a size in bytes: `64MB`, `1.5GiB` | `maximumWeight` |
/// | A duration: `30s`, `500ms`, `1h30m`, `1.5h`, `7d`, `PT1M30S` | `expireAfterWrite`, `expireAfterAccess`, `refreshAfterWrite`, `refreshAhead`, `loadTimeout`, `staleIfError`, `staleIfSlow`, `cacheAbsentFor`, `backoffInitial`, `backoffMax`, `batchMaxWait` |
/// | A fraction from 0 to 1: `0.1` | `expiryJitter` |
/// | `true` or `false`; the key alone means `true` | `recordStats`, `backoffFailedLoads`, `weakKeys`, `weakValues`, `softValues`, `enabled` |
///
/// Any key takes the value `none`, which undoes a default or an earlier setter.
///
/// `kB`, `MB`, `GB` and so on are powers of 1000. `KiB`, `MiB` and `GiB` are powers of 1024, and
/// may lack their `B`. Sizes are rounded down to a byte, and durations to a nanosecond. A duration
/// beyond [`Duration::MAX`] is that, and never runs out. What could mean two things is refused:
/// `25.000`, `64M`, or a duration with no unit.
///
/// A spec may come with the name that it had as a property, as a shell variable or in Spring's YAML:
///
/// ```
/// # use cortado::Settings;
/// let plain: Settings = "maximumSize=500,recordStats".parse()?;
/// for pasted in [
///     "spring.cache.caffeine.spec=maximumSize=500,recordStats",
///     r#"export USERS_CACHE="maximumSize=500,recordStats""#,
///     "caffeine:\n  spec: maximumSize=500,recordStats # one for each shop",
/// ] {
///     assert_eq!(pasted.parse::<Settings>()?, plain);
/// }
/// # Ok::<(), cortado::ConfigError>(())
/// ```
///
/// Parsing judges each item, and its error quotes the one at fault. Whether the settings suit each
/// other and the cache's callbacks is judged by [`build`](crate::Builder::build).
#[derive(Clone, Default, PartialEq)]
pub struct Settings {
    // Each is the argument of the builder's setter with its name.
    pub(crate) initial_capacity: Option<usize>,
    pub(crate) maximum_size: Option<u64>,
    pub(crate) maximum_weight: Option<u64>,
    pub(crate) expire_after_write: Option<Duration>,
    pub(crate) expire_after_access: Option<Duration>,
    pub(crate) expiry_jitter: Option<f64>,
    pub(crate) refresh_after_write: Option<Duration>,
    pub(crate) refresh_ahead: Option<Duration>,
    pub(crate) load_timeout: Option<Duration>,
    pub(crate) stale_if_error: Option<Duration>,
    pub(crate) stale_if_slow: Option<Duration>,
    pub(crate) cache_absent_for: Option<Duration>,
    pub(crate) backoff_initial: Option<Duration>,
    pub(crate) backoff_max: Option<Duration>,
    pub(crate) backoff_failed_loads: Option<bool>,
    pub(crate) max_concurrent_loads: Option<usize>,
    pub(crate) max_waiting_loads: Option<usize>,
    pub(crate) batch_max_keys: Option<usize>,
    pub(crate) batch_max_wait: Option<Duration>,
    pub(crate) record_stats: Option<bool>,
    pub(crate) weak_keys: Option<bool>,
    pub(crate) weak_values: Option<bool>,
    pub(crate) soft_values: Option<bool>,
    pub(crate) enabled: Option<bool>,
    /// The keys given as `none`. It matters only when layering, and only where the field is `None`.
    pub(crate) unset: BTreeSet<&'static str>,
}

impl Settings {
    /// The bound on the total weight. Without a weigher, each entry weighs 1.
    /// A cache that is switched off is one that has room for nothing.
    pub(crate) fn maximum(&self) -> Option<u64> {
        if self.enabled == Some(false) {
            return Some(0);
        }
        self.maximum_size.or(self.maximum_weight)
    }
}
