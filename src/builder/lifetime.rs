//! The setters for how long values last, and when they are reloaded.

use std::sync::Arc;
use std::time::Duration;

use super::Builder;

/// # Expiry and refresh
///
/// A duration of 292 years or more, such as [`Duration::MAX`], never runs out.
impl<K, V, S> Builder<K, V, S> {
    /// Expires a value this long after it was inserted, or after its load ended.
    pub fn expire_after_write(mut self, lifetime: Duration) -> Self {
        self.settings.expire_after_write = Some(lifetime);
        self
    }

    /// Expires a value that is neither read nor written for this long. `peek` and iteration do not
    /// count as reads. It works beside any other expiry, and the earliest wins.
    ///
    /// On the real clock, a read may renew the value short by at most 1% of `idle` and at most 250 ms,
    /// so that most hits write nothing. On a paused or a custom clock it is exact.
    pub fn expire_after_access(mut self, idle: Duration) -> Self {
        self.settings.expire_after_access = Some(idle);
        self
    }

    /// Gives each inserted or loaded value a lifetime of its own, in place of
    /// [`expire_after_write`](Self::expire_after_write).
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// #[derive(Clone)]
    /// struct Token { valid_for: Duration }
    ///
    /// let tokens = cortado::Cache::<String, Token>::builder()
    ///     .expire_after(|_, token| token.valid_for)
    ///     .build();
    /// # tokens.unwrap();
    /// ```
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.hooks.entry_callbacks.expire_after = Some(Arc::new(lifetime));
        self
    }

    /// Gives the lifetime of a value that replaces a live one, by an insert or a reload.
    ///
    /// The function gets the new value, and the life that the old one had left. Return that to
    /// keep the deadline. Without this setting, a replacement starts its life like any other value.
    ///
    /// An insert that goes through a writer, or waits for another change of its key, asks again when
    /// its turn comes. The same then goes for [`expire_after`](Self::expire_after).
    pub fn expire_after_update(
        mut self,
        lifetime: impl Fn(&K, &V, Duration) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.hooks.entry_callbacks.expire_after_update = Some(Arc::new(lifetime));
        self
    }

    /// Revises a value's lifetime on each hit.
    ///
    /// The function gets the life that is left. Return that to keep the deadline. A panic is
    /// logged, and keeps it too.
    pub fn expire_after_read(
        mut self,
        lifetime: impl Fn(&K, &V, Duration) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.hooks.entry_callbacks.expire_after_read = Some(Arc::new(lifetime));
        self
    }

    /// Shortens each new value's lifetime by a random part, of at most `fraction` (from 0 to 1),
    /// so that values loaded together do not expire together. No lifetime is ever lengthened.
    ///
    /// It brings each value's [`refresh_after_write`](Self::refresh_after_write) forward in the same way.
    pub fn expiry_jitter(mut self, fraction: f64) -> Self {
        self.settings.expiry_jitter = Some(fraction);
        self
    }

    /// Reloads a value when it is first read after reaching this age. That read, and others while
    /// the reload runs, get the old value at once. A value that nobody reads is not reloaded.
    ///
    /// A running reload does not put off expiry. One that fails keeps the old value, is logged,
    /// and is tried again under [`backoff`](Self::backoff).
    pub fn refresh_after_write(mut self, age: Duration) -> Self {
        self.settings.refresh_after_write = Some(age);
        self
    }

    /// Has the background task reload a value `lead` before it expires, if it was read since it was
    /// stored. So a key in use makes no reader wait, and an unused key expires.
    ///
    /// The callers who waited for a load do not count as having read its value. A value whose own
    /// lifetime is no longer than `lead` is reloaded halfway through it. A failed reload is tried
    /// again under [`backoff`](Self::backoff) until the value expires.
    pub fn refresh_ahead(mut self, lead: Duration) -> Self {
        self.settings.refresh_ahead = Some(lead);
        self
    }

    /// Keeps a value for `grace` after it expires, to answer in place of a load that fails.
    ///
    /// Only `get`, `get_entry`, `get_with` and `get_all` return such a stale value. After a
    /// failure they return it at once, and retry under [`backoff`](Self::backoff). It counts toward
    /// the maximum, and any write or invalidation of its key destroys it.
    pub fn stale_if_error(mut self, grace: Duration) -> Self {
        self.settings.stale_if_error = Some(grace);
        self
    }

    /// Also answers with the stale value once a caller has waited this long. The load carries on,
    /// and its result is stored. It needs [`stale_if_error`](Self::stale_if_error).
    pub fn stale_if_slow(mut self, wait: Duration) -> Self {
        self.settings.stale_if_slow = Some(wait);
        self
    }

    /// Remembers for this long that the loader did not find a key, or until the key is written.
    ///
    /// Each absence counts 1 toward the maximum, but not in `len` or `weight`. `get_with` ignores
    /// it, and runs its own load. Under a weigher, the bytes that absences take are estimated, and
    /// kept below the maximum weight or 256 KiB, whichever is more.
    pub fn cache_absent_for(mut self, lifetime: Duration) -> Self {
        self.settings.cache_absent_for = Some(lifetime);
        self
    }
}
