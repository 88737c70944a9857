//! The setters that take configuration as data.

use std::mem;

use super::Builder;
use crate::config::Settings;

/// # Configuration
impl<K, V, S> Builder<K, V, S> {
    /// Applies a spec string, such as one written for Caffeine. [`Settings`] has the grammar.
    ///
    /// Each item acts like a call of its setter, so the later of a spec and a setter wins. A spec
    /// that cannot be parsed makes [`build`](Self::build) fail.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let cache = cortado::Cache::<u64, String>::builder()
    ///     .expire_after_write(Duration::from_secs(60)) // unless the spec says otherwise
    ///     .spec("maximumSize=10_000, expireAfterWrite=5m, recordStats")
    ///     .build()?;
    /// # Ok::<(), cortado::ConfigError>(())
    /// ```
    pub fn spec(mut self, spec: &str) -> Self {
        match spec.parse() {
            Ok(settings) => self.settings.overlay(&settings),
            Err(error) => _ = self.hooks.spec_error.get_or_insert(error),
        }
        self
    }

    /// Like [`spec`](Self::spec), for settings that are already parsed.
    ///
    /// ```
    /// let settings: cortado::Settings = "maximumSize=500".parse()?; // or from a file, by serde
    /// let cache = cortado::Cache::<u64, String>::builder().settings(&settings).build()?;
    /// assert_eq!(cache.policy().maximum(), Some(500));
    /// # Ok::<(), cortado::ConfigError>(())
    /// ```
    pub fn settings(mut self, settings: &Settings) -> Self {
        self.settings.overlay(settings);
        self
    }

    /// With `false`, switches the cache off: every `get` loads and nothing is kept.
    ///
    /// It is a [`maximum_size`](Self::maximum_size) of 0 that goes with any other setting. Callers
    /// that overlap still share a load, and a writer is still called.
    ///
    /// ```
    /// let cache = cortado::Cache::builder().maximum_size(500).enabled(false).build()?;
    /// cache.local().insert(7, "Ada")?;
    /// assert_eq!(cache.peek(&7), None);
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn enabled(mut self, enabled: bool) -> Self {
        self.settings.enabled = Some(enabled);
        self
    }

    /// Applies `defaults` as if before every other call.
    pub(crate) fn defaults(mut self, defaults: &Settings) -> Self {
        let own = mem::replace(&mut self.settings, defaults.clone());
        self.settings(&own)
    }
}
