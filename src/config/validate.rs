//! The combinations of settings that make no sense.

use std::time::Duration;

use super::{ConfigError, Settings};

/// Which of the callbacks that settings depend on are set.
#[derive(Clone, Copy)]
pub(crate) struct Callbacks {
    pub(crate) loader: bool,
    pub(crate) weigher: bool,
    pub(crate) expire_after: bool,
    /// `expire_after_update` or `expire_after_read`.
    pub(crate) expiry_changes: bool,
    /// `Builder::weak_keys` was called, which only the right key type allows.
    pub(crate) weak_keys: bool,
    /// Likewise `Builder::weak_values`.
    pub(crate) weak_values: bool,
}

fn refuse(senseless: bool, message: &str) -> Result<(), ConfigError> {
    if senseless {
        Err(ConfigError::new(message))
    } else {
        Ok(())
    }
}

impl Settings {
    pub(crate) fn validate(&self, has: Callbacks) -> Result<(), ConfigError> {
        self.validate_size(has)?;
        self.validate_references(has)?;
        self.validate_needs_loader(has)?;
        self.validate_not_zero()?;
        self.validate_lifetime(has)?;
        self.validate_loading()
    }

    fn validate_size(&self, has: Callbacks) -> Result<(), ConfigError> {
        refuse(
            self.maximum_size.is_some() && self.maximum_weight.is_some(),
            "maximum_size and maximum_weight are both set: keep maximum_size to count entries, \
             or maximum_weight to weigh them",
        )?;
        refuse(
            self.maximum_weight.is_some() && !has.weigher,
            "maximum_weight needs a weigher: add one, or use maximum_size to count entries",
        )?;
        refuse(
            has.weigher && self.maximum_weight.is_none(),
            "a weigher needs maximum_weight: set it (in place of any maximum_size), or remove the weigher",
        )
    }

    fn validate_references(&self, has: Callbacks) -> Result<(), ConfigError> {
        refuse(
            self.weak_keys == Some(true) && !has.weak_keys,
            "weakKeys needs another key type: use Cache<WeakKey<T>, V> and call \
             Builder::weak_keys, or remove it",
        )?;
        refuse(
            self.weak_values == Some(true) && !has.weak_values,
            "weakValues needs another value type: use Cache<K, WeakValue<T>> and call \
             Builder::weak_values, or remove it",
        )?;
        refuse(
            self.weak_keys == Some(false) && has.weak_keys,
            "weakKeys=false cannot make a WeakKey strong: remove it, or change the key type",
        )?;
        refuse(
            self.weak_values == Some(false) && has.weak_values,
            "weakValues=false cannot make a WeakValue strong: remove it, or change the value type",
        )?;
        refuse(
            self.soft_values == Some(true) && has.weak_values,
            "weak_values and soft_values are both set, but evicting a weak value frees no memory: \
             keep one",
        )
    }

    fn validate_needs_loader(&self, has: Callbacks) -> Result<(), ConfigError> {
        let settings = [
            ("refresh_ahead", self.refresh_ahead.is_some()),
            ("batch_loads", self.batch_max_keys.is_some()),
        ];
        settings.into_iter().try_for_each(|(name, set)| {
            refuse(
                set && !has.loader,
                &format!("{name} needs a loader: add loader or loader_fn, or remove {name}"),
            )
        })
    }

    fn validate_not_zero(&self) -> Result<(), ConfigError> {
        let zero = Some(Duration::ZERO);
        let settings = [
            ("refresh_after_write", self.refresh_after_write == zero),
            ("refresh_ahead", self.refresh_ahead == zero),
            ("load_timeout", self.load_timeout == zero),
            ("stale_if_error", self.stale_if_error == zero),
            ("max_concurrent_loads", self.max_concurrent_loads == Some(0)),
            ("batch_loads' max_keys", self.batch_max_keys == Some(0)),
        ];
        settings.into_iter().try_for_each(|(name, zero)| {
            refuse(
                zero,
                &format!("{name} is zero: set it above zero, or remove it"),
            )
        })
    }

    fn validate_lifetime(&self, has: Callbacks) -> Result<(), ConfigError> {
        let has_lifetime = self.expire_after_write.is_some() || has.expire_after;
        let expires = has_lifetime || self.expire_after_access.is_some() || has.expiry_changes;
        refuse(
            self.expire_after_write.is_some() && has.expire_after,
            "expire_after_write and expire_after are both set: keep expire_after, and cap the \
             duration that it returns",
        )?;
        refuse(
            self.expiry_jitter
                .is_some_and(|fraction| !(0.0..=1.0).contains(&fraction)),
            "expiry_jitter is a fraction of the lifetime: set it from 0 to 1, such as 0.1",
        )?;
        refuse(
            self.expiry_jitter.is_some() && !has_lifetime,
            "expiry_jitter needs a lifetime to shorten: add expire_after_write or expire_after, \
             or remove it",
        )?;
        refuse(
            self.refresh_ahead.is_some() && !has_lifetime,
            "refresh_ahead needs an expiry to be ahead of: add expire_after_write or \
             expire_after, or use refresh_after_write",
        )?;
        refuse(
            self.refresh_ahead
                .zip(self.expire_after_write)
                .is_some_and(|(lead, life)| lead >= life),
            "refresh_ahead is not shorter than expire_after_write: shorten it",
        )?;
        refuse(
            self.stale_if_error.is_some() && !expires,
            "stale_if_error serves expired values, but nothing expires: add expire_after_write, \
             expire_after_access or expire_after, or remove it",
        )
    }

    fn validate_loading(&self) -> Result<(), ConfigError> {
        refuse(
            self.stale_if_slow.is_some() && self.stale_if_error.is_none(),
            "stale_if_slow needs stale_if_error, which keeps expired values: add it",
        )?;
        refuse(
            self.backoff_initial
                .zip(self.backoff_max)
                .is_some_and(|(initial, max)| initial > max),
            "backoff's initial delay is longer than its max: raise max, or lower initial",
        )?;
        refuse(
            self.backoff_failed_loads == Some(true)
                && [self.backoff_initial, self.backoff_max].contains(&Some(Duration::ZERO)),
            "backoff_failed_loads is set, but a backoff of zero turns it off: remove one of them",
        )?;
        refuse(
            self.max_waiting_loads.is_some() && self.max_concurrent_loads.is_none(),
            "max_waiting_loads needs max_concurrent_loads, without which no load waits: add it",
        )?;
        refuse(
            self.batch_max_keys.is_some() != self.batch_max_wait.is_some(),
            "batch_loads needs both its limits: set batch_max_keys and batch_max_wait",
        )?;
        refuse(
            self.batch_max_wait
                .is_some_and(|wait| wait > Duration::from_secs(60 * 60)),
            "batch_loads' max_wait is over an hour, and a lone caller waits that long: shorten it",
        )
    }
}
