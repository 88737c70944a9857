//! A cache's plain settings: those that are data rather than code.

mod error;
mod validate;

use std::time::Duration;

pub use error::ConfigError;
pub(crate) use validate::Callbacks;

/// Each field is the argument of the builder's setter with its name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Settings {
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
