//! The one table of spec keys, which parsing, printing and layering all walk.

use std::fmt;

use super::value::{Cause, Value};
use super::{Settings, weight};

pub(super) struct Key {
    /// Stored specs hold these names, so none may ever change.
    pub(super) name: &'static str,
    pub(super) field: fn(&Settings) -> &dyn Field,
    /// Sets it from the text of its value, or from `None` if the key stands alone.
    pub(super) set: fn(&mut Settings, Option<&str>) -> Result<(), Cause>,
    /// Copies this setting from the second to the first.
    pub(super) copy: fn(&mut Settings, &Settings),
}

macro_rules! keys {
    (@parser) => { Value::parse };
    (@parser $parser:path) => { $parser };
    ($($name:literal => $field:ident $(by $parser:path)?,)*) => {
        pub(super) const KEYS: &[Key] = &[$(Key {
            name: $name,
            field: |settings| &settings.$field,
            set: |settings, text| set(&mut settings.$field, text, keys!(@parser $($parser)?)),
            copy: |to, from| to.$field = from.$field,
        },)*];

        // A field without a key fails to compile here.
        const _: fn(Settings) = |Settings { $($field: _,)* unset: _ }| ();
    };
}

keys! {
    "initialCapacity" => initial_capacity,
    "maximumSize" => maximum_size,
    "maximumWeight" => maximum_weight by weight::parse,
    "expireAfterWrite" => expire_after_write,
    "expireAfterAccess" => expire_after_access,
    "expiryJitter" => expiry_jitter,
    "refreshAfterWrite" => refresh_after_write,
    "refreshAhead" => refresh_ahead,
    "loadTimeout" => load_timeout,
    "staleIfError" => stale_if_error,
    "staleIfSlow" => stale_if_slow,
    "cacheAbsentFor" => cache_absent_for,
    "backoffInitial" => backoff_initial,
    "backoffMax" => backoff_max,
    "backoffFailedLoads" => backoff_failed_loads,
    "maxConcurrentLoads" => max_concurrent_loads,
    "maxWaitingLoads" => max_waiting_loads,
    "batchMaxKeys" => batch_max_keys,
    "batchMaxWait" => batch_max_wait,
    "recordStats" => record_stats,
    "weakKeys" => weak_keys,
    "weakValues" => weak_values,
    "softValues" => soft_values,
    "enabled" => enabled,
}

fn set<T: Value>(
    field: &mut Option<T>,
    text: Option<&str>,
    parse: fn(&str) -> Result<T, Cause>,
) -> Result<(), Cause> {
    *field = Some(match text {
        None => T::IMPLIED.ok_or("it needs a value: add = and the value")?,
        Some("") => return Err("its value is missing: add one, or write none"),
        Some(text) => parse(text)?,
    });
    Ok(())
}

/// A field of [`Settings`], whatever its type.
pub(super) trait Field {
    fn is_set(&self) -> bool;
    /// Writes what follows the key.
    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result;
}

impl<T: Value> Field for Option<T> {
    fn is_set(&self) -> bool {
        self.is_some()
    }

    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Some(value) => value.write(f),
            None => f.write_str("=none"),
        }
    }
}

impl Key {
    /// Finds a key in any letter case, with or without separators between its words.
    pub(super) fn named(typed: &str) -> Option<&'static Self> {
        let typed = normalize(typed);
        KEYS.iter()
            .find(|key| key.name.eq_ignore_ascii_case(&typed))
    }

    /// Like [`named`](Self::named), with an error that suggests a key.
    pub(super) fn find(typed: &str) -> Result<&'static Self, String> {
        /// Below this likeness, a suggestion would be a guess.
        const CLOSE: f64 = 0.75;
        if let Some(key) = Self::named(typed) {
            return Ok(key);
        }
        let typed = normalize(typed);
        let names = KEYS.iter().map(|key| key.name);
        let likeness = |name: &str| strsim::jaro(&typed, &name.to_ascii_lowercase());
        let nearest = (names.clone()).max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        Err(match nearest.filter(|name| likeness(name) >= CLOSE) {
            Some(name) => format!("unknown key: did you mean {name}?"),
            None => {
                let names = names.collect::<Vec<_>>().join(", ");
                format!("unknown key: the keys are {names}")
            }
        })
    }

    /// Whether `settings` give this key a value, or say that it has none.
    pub(super) fn is_in(&self, settings: &Settings) -> bool {
        (self.field)(settings).is_set() || settings.unset.contains(self.name)
    }
}

fn normalize(typed: &str) -> String {
    let mut typed = typed.to_ascii_lowercase();
    typed.retain(|c| !matches!(c, '_' | '-') && !c.is_whitespace());
    typed
}

impl Settings {
    /// Takes every setting that `top` mentions, and keeps the rest.
    pub(crate) fn overlay(&mut self, top: &Self) {
        // These are two ways to state one bound, so either displaces both.
        if top.maximum_size.or(top.maximum_weight).is_some() {
            (self.maximum_size, self.maximum_weight) = (None, None);
        }
        for key in KEYS.iter().filter(|key| key.is_in(top)) {
            (key.copy)(self, top);
        }
        self.unset.extend(&top.unset);
    }
}
