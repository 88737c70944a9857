//! The built-in counters, in stripes so that threads do not write the same cache line.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::{LoadOutcome, Stats, StatsEvent};
use crate::callback::RemovalCause;
use crate::stripes::Stripes;

#[derive(Default)]
pub(super) struct Counters {
    stripes: Stripes<Stripe>,
    /// Not striped: a load may end on another thread, and a sum of stripes could then be negative.
    pub(super) loads_running: Box<CachePadded<AtomicU64>>,
}

/// Where a figure includes another, the two parts are counted apart, so that their difference
/// never falls between snapshots.
#[derive(Default)]
struct Stripe {
    value_hits: AtomicU64,
    absent_hits: AtomicU64,
    misses: AtomicU64,
    coalesced: AtomicU64,
    stale_served: AtomicU64,
    backed_off: AtomicU64,
    load_successes: AtomicU64,
    load_errors: AtomicU64,
    load_timeouts: AtomicU64,
    loads_rejected: AtomicU64,
    tier_hits: AtomicU64,
    tier_misses: AtomicU64,
    tier_errors: AtomicU64,
    tier_unreadable: AtomicU64,
    keys_loaded: AtomicU64,
    load_nanos: AtomicU64,
    refresh_successes: AtomicU64,
    refresh_failures: AtomicU64,
    size_evictions: AtomicU64,
    memory_evictions: AtomicU64,
    collected: AtomicU64,
    expirations: AtomicU64,
    explicit_removals: AtomicU64,
    replacements: AtomicU64,
}

impl Counters {
    #[inline]
    pub(super) fn count(&self, event: StatsEvent) {
        self.stripes.mine().count(event);
    }

    pub(super) fn snapshot(&self) -> Stats {
        let sum = |counter: fn(&Stripe) -> &AtomicU64| {
            self.stripes.iter().fold(0u64, |sum, stripe| {
                sum.saturating_add(counter(stripe).load(Relaxed))
            })
        };
        let absent_hits = sum(|c| &c.absent_hits);
        let load_timeouts = sum(|c| &c.load_timeouts);
        let memory_evictions = sum(|c| &c.memory_evictions);
        Stats {
            hits: sum(|c| &c.value_hits).saturating_add(absent_hits),
            absent_hits,
            misses: sum(|c| &c.misses),
            coalesced: sum(|c| &c.coalesced),
            stale_served: sum(|c| &c.stale_served),
            backed_off: sum(|c| &c.backed_off),
            load_successes: sum(|c| &c.load_successes),
            load_failures: sum(|c| &c.load_errors).saturating_add(load_timeouts),
            load_timeouts,
            loads_running: self.loads_running.load(Relaxed),
            loads_rejected: sum(|c| &c.loads_rejected),
            tier_hits: sum(|c| &c.tier_hits),
            tier_misses: sum(|c| &c.tier_misses),
            tier_errors: sum(|c| &c.tier_errors),
            tier_unreadable: sum(|c| &c.tier_unreadable),
            keys_loaded: sum(|c| &c.keys_loaded),
            total_load_time: Duration::from_nanos(sum(|c| &c.load_nanos)),
            refresh_successes: sum(|c| &c.refresh_successes),
            refresh_failures: sum(|c| &c.refresh_failures),
            evictions: sum(|c| &c.size_evictions).saturating_add(memory_evictions),
            memory_evictions,
            collected: sum(|c| &c.collected),
            expirations: sum(|c| &c.expirations),
            explicit_removals: sum(|c| &c.explicit_removals),
            replacements: sum(|c| &c.replacements),
        }
    }
}

fn bump(counter: &AtomicU64) {
    counter.fetch_add(1, Relaxed);
}

impl Stripe {
    #[inline]
    fn count(&self, event: StatsEvent) {
        match event {
            StatsEvent::Hit => bump(&self.value_hits),
            StatsEvent::AbsentHit => bump(&self.absent_hits),
            StatsEvent::Miss => bump(&self.misses),
            StatsEvent::Coalesced => bump(&self.coalesced),
            StatsEvent::StaleServed => bump(&self.stale_served),
            StatsEvent::BackedOff => bump(&self.backed_off),
            StatsEvent::TierHit => bump(&self.tier_hits),
            StatsEvent::TierMiss => bump(&self.tier_misses),
            StatsEvent::TierError => bump(&self.tier_errors),
            StatsEvent::TierUnreadable => bump(&self.tier_unreadable),
            StatsEvent::LoadRejected => bump(&self.loads_rejected),
            StatsEvent::LoadEnded {
                outcome,
                refresh,
                keys,
                time,
            } => {
                self.count_load(outcome, refresh, keys, time);
            }
            StatsEvent::Removed { cause } => bump(match cause {
                RemovalCause::Size => &self.size_evictions,
                RemovalCause::MemoryPressure => &self.memory_evictions,
                RemovalCause::Collected => &self.collected,
                RemovalCause::Expired => &self.expirations,
                RemovalCause::Explicit => &self.explicit_removals,
                RemovalCause::Replaced => &self.replacements,
            }),
        }
    }

    fn count_load(&self, outcome: LoadOutcome, refresh: bool, keys: usize, time: Duration) {
        let (loads, refreshes) = match outcome {
            LoadOutcome::Success => (&self.load_successes, &self.refresh_successes),
            LoadOutcome::Failure => (&self.load_errors, &self.refresh_failures),
            LoadOutcome::TimedOut => (&self.load_timeouts, &self.refresh_failures),
        };
        bump(loads);
        if refresh {
            bump(refreshes);
        }
        self.keys_loaded.fetch_add(keys as u64, Relaxed);
        let nanos = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
        let add = |total: u64| Some(total.saturating_add(nanos));
        let _ = self.load_nanos.fetch_update(Relaxed, Relaxed, add);
    }
}
