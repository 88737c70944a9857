//! Random settings, and the cache that they describe.

use std::sync::Arc;
use std::time::Duration;

use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;

use super::data::{Hashing, Key, Value};
use super::probe::{Probe, Subject};
use crate::Cache;

pub(super) const JITTER: f64 = 0.25;
/// They give a cache 1 shard, 8 shards or the most that there can be.
pub(super) const MAXIMA_OF_ALL_LAYOUTS: [u64; 5] = [3, 2_047, 2_048, u64::MAX, u64::MAX];

/// Tilts the settings and the script together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Theme {
    Anything,
    /// Few writes, many failures and most of the settings for them. A write resets its key, so among
    /// many writes a key seldom gets far into staleness or backoff.
    Outage,
    /// An outage in which many loads run in their callers, who are often dropped or starved.
    Takeover,
    /// Many refreshes, which queue for one place and often in batches.
    Backlog,
    /// Values that are often due for a refresh, in a cache that has no loader to make it.
    NoLoader,
    /// Many writes to a weighed cache, while its listener seldom gets to run.
    Burst,
    /// A maximum that keeps changing by enough to change the number of shards.
    Resizing,
}

impl Theme {
    pub(super) fn pick<T>(self, anything: T, outage: T) -> T {
        match self {
            Self::Anything | Self::Burst | Self::Resizing => anything,
            Self::Outage | Self::Takeover | Self::Backlog | Self::NoLoader => outage,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    None,
    Single,
    Bulk,
}

#[derive(Clone, Debug)]
pub(super) struct Setup {
    pub(super) size: Size,
    pub(super) life: Life,
    pub(super) loading: Loading,
    pub(super) writer: bool,
    pub(super) stats: bool,
    /// Keys share hashes, and so shards.
    pub(super) collide: bool,
    pub(super) intricacies: Option<Intricacies>,
}

#[derive(Clone, Debug)]
pub(super) struct Size {
    pub(super) maximum: Option<u64>,
    pub(super) weighed: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Life {
    pub(super) after_write: Option<Duration>,
    pub(super) after_access: Option<Duration>,
    pub(super) per_value: bool,
    pub(super) jitter: bool,
    pub(super) refresh: Option<Duration>,
    pub(super) ahead: Option<Duration>,
    pub(super) grace: Option<Duration>,
    pub(super) stale_if_slow: Option<Duration>,
    pub(super) absent_for: Option<Duration>,
}

#[derive(Clone, Debug)]
pub(super) struct Loading {
    pub(super) source: Source,
    pub(super) timeout: Option<Duration>,
    pub(super) backoff: Option<(Duration, Duration)>,
    pub(super) remembers_errors: bool,
    pub(super) limit: Option<usize>,
    pub(super) batch: Option<(usize, Duration)>,
}

/// Settings that the reference does not follow.
#[derive(Clone, Debug)]
pub(super) struct Intricacies {
    max_waiting: Option<usize>,
    update_keeps_deadline: bool,
    read_revises_life: bool,
    listener: bool,
}

/// Durations are few and round, so that deadlines coincide with each other and with jumps in time.
pub(super) fn millis(choices: &'static [u64]) -> impl Strategy<Value = Duration> {
    select(choices).prop_map(|millis| match millis {
        u64::MAX => Duration::MAX,
        _ => Duration::from_millis(millis),
    })
}

pub(super) fn lifetime() -> impl Strategy<Value = Duration> {
    millis(&[500, 200, 200, 300, 500, 1_000, 3_000, 0, u64::MAX])
}

pub(super) fn interval() -> impl Strategy<Value = Duration> {
    millis(&[100, 100, 200, 300, 1_000, u64::MAX])
}

pub(super) fn maximum() -> impl Strategy<Value = u64> {
    select(&[100, 0, 1, 2, 2, 3, 3, 4, 8, 16, u64::MAX][..])
}

prop_compose! {
    fn life(theme: Theme)(
        after_write in weighted(theme.pick(0.6, 0.9), lifetime()),
        after_access in weighted(0.3, lifetime()),
        per_value in prop::bool::weighted(0.2),
        jitter in prop::bool::weighted(0.15),
        refresh in weighted(theme.pick(0.4, 0.6), interval()),
        ahead in weighted(theme.pick(0.35, 0.5), millis(&[100, 200, 400])),
        grace in weighted(theme.pick(0.5, 0.8), millis(&[2_000, 300, 1_000, u64::MAX])),
        stale_if_slow in weighted(0.4, interval()),
        absent_for in weighted(0.4, lifetime()),
    ) -> Life {
        Life {
            after_write, after_access, per_value, jitter, refresh, ahead, grace, stale_if_slow, absent_for,
        }
    }
}

prop_compose! {
    fn loading(theme: Theme)(
        source in prop_oneof![2 => Just(Source::None), 4 => Just(Source::Single), 5 => Just(Source::Bulk)],
        timeout in weighted(if theme == Theme::Takeover { 0.6 } else { 0.35 }, interval()),
        backoff in weighted(0.6, (millis(&[100, 200, 0]), millis(&[200, 800]))),
        remembers_errors in prop::bool::weighted(0.3),
        limit in weighted(0.3, 1..4usize),
        batch in weighted(if theme == Theme::Backlog { 0.7 } else { 0.2 }, (1..5usize, millis(&[100, 0, 300]))),
    ) -> Loading {
        Loading { source, timeout, backoff, remembers_errors, limit, batch }
    }
}

prop_compose! {
    pub(super) fn intricacies()(
        max_waiting in weighted(0.7, 0..3usize),
        (update_keeps_deadline, read_revises_life, listener) in any::<(bool, bool, bool)>(),
    ) -> Option<Intricacies> {
        Some(Intricacies { max_waiting, update_keeps_deadline, read_revises_life, listener })
    }
}

prop_compose! {
    pub(super) fn setup(theme: Theme, intricacies: impl Strategy<Value = Option<Intricacies>>)(
        maximum in weighted(theme.pick(0.65, 0.5), maximum()),
        weighed in any::<bool>(),
        life in life(theme),
        loading in loading(theme),
        writer in prop::bool::weighted(0.2),
        stats in prop::bool::weighted(0.9),
        collide in prop::bool::weighted(0.3),
        intricacies in intricacies,
    ) -> Setup {
        let size = Size { maximum, weighed: weighed && maximum.is_some() };
        Setup { size, life, loading, writer, stats, collide, intricacies }.tilted(theme).made_valid()
    }
}

impl Setup {
    /// Adds the settings that a theme cannot do without.
    fn tilted(mut self, theme: Theme) -> Self {
        match theme {
            Theme::Anything | Theme::Outage | Theme::Takeover => {}
            Theme::Backlog => {
                self.life.refresh = Some(Duration::from_millis(100));
                self.loading.limit = Some(1);
            }
            Theme::NoLoader => {
                self.life.refresh = Some(Duration::from_millis(100));
                self.loading.source = Source::None;
                self.loading.limit = self.loading.limit.map(|_| 1);
            }
            Theme::Burst => {
                self.size.maximum.get_or_insert(16);
                self.size.weighed = true;
            }
            Theme::Resizing => {
                self.size.maximum.get_or_insert(u64::MAX);
                self.life.absent_for.get_or_insert(Duration::from_secs(3));
                // With a weigher, so few entries never call for more shards than there are at the start.
                if self.size.weighed {
                    self.size.maximum = Some(u64::MAX);
                }
            }
        }
        self
    }

    /// Takes out what `build` would refuse, and what the reference could not follow if it must.
    fn made_valid(mut self) -> Self {
        let (life, loading) = (&mut self.life, &mut self.loading);
        if loading.source == Source::None {
            (life.ahead, loading.batch) = (None, None);
        }
        life.after_write.take_if(|_| life.per_value);
        let has_lifetime = life.per_value || life.after_write.is_some();
        life.jitter &= has_lifetime;
        let too_long = |lead: Duration| life.after_write.is_some_and(|life| lead >= life);
        life.ahead.take_if(|lead| !has_lifetime || too_long(*lead));
        (life.grace).take_if(|_| !has_lifetime && life.after_access.is_none());
        life.stale_if_slow.take_if(|_| life.grace.is_none());
        loading.remembers_errors &= loading.backoff.is_none_or(|(first, _)| !first.is_zero());
        if self.intricacies.is_none() {
            // The time of a reload would depend on the jitter.
            life.jitter &= life.ahead.is_none();
            // An eviction midway through a failed bulk load would change the other keys' backoff.
            loading.remembers_errors &=
                self.size.maximum.is_none() || loading.source != Source::Bulk;
        }
        self
    }

    pub(super) fn build(&self, probe: &Arc<Probe>) -> Subject {
        let (size, life, loading) = (&self.size, &self.life, &self.loading);
        let mut builder = Cache::builder().hasher(Hashing::new(self.collide));
        macro_rules! set {
            ($($pattern:pat = $setting:expr => $setter:ident $arguments:tt;)*) => {$(
                if let $pattern = $setting {
                    builder = builder.$setter $arguments;
                }
            )*};
        }
        let weigh = |_: &Key, value: &Value| value.weigh();
        let (first, second, third) = (Arc::clone(probe), Arc::clone(probe), Arc::clone(probe));
        let listen = move |removal| {
            third.hear(removal);
            async {}
        };
        let intricacies = self.intricacies.as_ref();
        set! {
            (Some(maximum), false) = (size.maximum, size.weighed) => maximum_size(maximum);
            (Some(maximum), true) = (size.maximum, size.weighed) => maximum_weight(maximum);
            true = size.weighed => weigher(weigh);
            Some(time) = life.after_write => expire_after_write(time);
            Some(time) = life.after_access => expire_after_access(time);
            true = life.per_value => expire_after(|_, value| value.item.life);
            true = life.jitter => expiry_jitter(JITTER);
            Some(age) = life.refresh => refresh_after_write(age);
            Some(lead) = life.ahead => refresh_ahead(lead);
            Some(grace) = life.grace => stale_if_error(grace);
            Some(wait) = life.stale_if_slow => stale_if_slow(wait);
            Some(time) = life.absent_for => cache_absent_for(time);
            Source::Single | Source::Bulk = loading.source => loader(first);
            Some(time) = loading.timeout => load_timeout(time);
            Some((initial, max)) = loading.backoff => backoff(initial, max);
            true = loading.remembers_errors => backoff_failed_loads();
            Some(loads) = loading.limit => max_concurrent_loads(loads);
            Some((keys, wait)) = loading.batch => batch_loads(keys, wait);
            true = self.writer => writer(second);
            true = self.stats => record_stats();
            true = intricacies.is_none_or(|i| i.listener) => removal_listener(listen);
        }
        if let Some(intricacies) = intricacies {
            set! {
                Some(loads) = loading.limit.and(intricacies.max_waiting) => max_waiting_loads(loads);
                true = intricacies.update_keeps_deadline => expire_after_update(|_, _, left| left);
                true = intricacies.read_revises_life => expire_after_read(|_, v, _| v.item.life);
            }
        }
        builder.build().expect("the settings were made valid")
    }
}
