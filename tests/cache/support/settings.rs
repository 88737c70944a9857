//! Lists of named builders, for a rule that must hold under any setting.
//!
//! Each builder has a loader that never answers. A test that loads replaces it.

use std::future::pending;
use std::hash::Hash;
use std::time::Duration;

use cortado::{BoxError, Builder, Cache, MemoryGauge, MemoryUsage};

use super::secs;

/// No value of [`every_setting`] or [`few_settings`] is due for anything before this age.
pub(crate) const QUIET: Duration = secs(3_600);

const LIFE: Duration = QUIET.saturating_mul(4);

/// A builder, and the name that a failure gives it.
pub(crate) type Named<K, V> = (&'static str, Builder<K, V>);

struct NoPressure;

impl MemoryGauge for NoPressure {
    fn usage(&self) -> Result<MemoryUsage, BoxError> {
        Ok(MemoryUsage::new(0, 100))
    }
}

fn base<K, V>() -> Builder<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    Cache::builder().loader_fn(|_| pending())
}

/// The plainest cache with room for `entries`, and one with as many settings as go together.
/// For a test that needs too many entries to try [`every_setting`].
pub(crate) fn few_settings<K, V>(entries: u64) -> Vec<Named<K, V>>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let all = base().maximum_weight(entries * 2).weigher(|_, _| 2);
    let all = all.expire_after(|_, _| LIFE).expiry_jitter(0.1);
    let all = all.expire_after_access(LIFE).stale_if_error(QUIET);
    let all = all.refresh_after_write(QUIET * 2).refresh_ahead(QUIET);
    let all = all.record_stats().removal_listener(|_| async {});
    vec![
        ("maximum_size", base().maximum_size(entries)),
        ("many settings at once", all),
    ]
}

/// A cache with room for `entries` for each setting that bears on an entry or a hit.
pub(crate) fn every_setting<K, V>(entries: u64) -> Vec<Named<K, V>>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let sized = || base().maximum_size(entries);
    let timed = || sized().expire_after_write(LIFE);
    let weighed = base().maximum_weight(entries * 2).weigher(|_, _| 2);
    let on_read = |revise: fn(Duration) -> Duration| {
        timed().expire_after_read(move |_, _, left| revise(left))
    };
    let mut settings = vec![
        ("no bound", base()),
        ("weigher", weighed),
        ("expire_after_write", timed()),
        ("expire_after_access", sized().expire_after_access(LIFE)),
        ("expire_after", sized().expire_after(|_, _| LIFE)),
        ("expire_after_read, same", on_read(|left| left)),
        ("expire_after_read, longer", on_read(|left| left + secs(1))),
        ("expire_after_read, shorter", on_read(|left| left - secs(1))),
        ("expiry_jitter", timed().expiry_jitter(0.5)),
        ("refresh_after_write", sized().refresh_after_write(LIFE)),
        ("refresh_ahead", timed().refresh_ahead(QUIET)),
        ("stale_if_error", timed().stale_if_error(QUIET)),
        ("cache_absent_for", sized().cache_absent_for(LIFE)),
        ("batch_loads", sized().batch_loads(10, secs(1))),
        ("max_concurrent_loads", sized().max_concurrent_loads(1)),
        ("soft_values", sized().memory_gauge(NoPressure)),
        ("record_stats", sized().record_stats()),
        ("removal_listener", sized().removal_listener(|_| async {})),
    ];
    settings.extend(few_settings(entries));
    settings
}

/// An unbounded cache for each way in which a value that nobody reads is gone by the age of `life`.
pub(crate) fn every_expiry<K, V>(life: Duration) -> Vec<Named<K, V>>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let stale = base().expire_after_write(life / 2).stale_if_error(life / 2);
    let own = base().expire_after(move |_, _| life).expiry_jitter(0.5);
    vec![
        ("expire_after_write", base().expire_after_write(life)),
        ("expire_after_access", base().expire_after_access(life)),
        ("expire_after with jitter", own),
        ("stale_if_error", stale),
    ]
}
