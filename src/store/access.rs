//! Records accesses, from any thread, for the eviction policy.
//!
//! A hit writes only to its own entry, and only once per tick of the policy's clock. The few such
//! hits whose key is in the policy's sample also go to a buffer, which maintenance drains. The
//! clock moves only when maintenance runs, so a workload of pure hits soon writes nothing at all.
//!
//! Every race here loses at most one access or a little precision, so `Relaxed` is enough.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU64};

use parking_lot::Mutex;

use crate::policy::eviction::{Eviction, Usage};
use crate::stripes::Stripes;

/// Maintenance sizes a stripe's buffer to its traffic, so a stripe that no thread uses has none.
const MIN_STRIPE_CAPACITY: usize = 32;
const MAX_STRIPE_CAPACITY: usize = 512;

pub(crate) struct Accesses {
    bounded: bool,
    now: AtomicU16,
    /// Keys whose hash is below this are sampled.
    threshold: AtomicU64,
    /// Allocated by maintenance, when the policy first asks for a sample.
    stripes: OnceLock<Stripes<Stripe>>,
}

#[derive(Default)]
struct Stripe {
    /// Lets maintenance pass over an empty stripe without taking its lock.
    was_offered: AtomicBool,
    samples: Mutex<Vec<u64>>,
}

impl Accesses {
    pub(crate) fn new(bounded: bool) -> Self {
        Self {
            bounded,
            now: AtomicU16::new(0),
            threshold: AtomicU64::new(0),
            stripes: OnceLock::new(),
        }
    }

    /// Records a hit on, or an overwrite of, a held key.
    #[inline]
    pub(crate) fn on_hit(&self, hash: u64, usage: &AtomicU32) {
        if self.bounded && !Usage::from_word(usage.load(Relaxed)).is_current(self.now.load(Relaxed))
        {
            self.record_hit(hash, usage);
        }
    }

    #[inline(never)]
    fn record_hit(&self, hash: u64, usage: &AtomicU32) {
        let before = Usage::from_word(usage.load(Relaxed));
        usage.store(before.after_hit(self.now.load(Relaxed)).word(), Relaxed);
        self.sample(hash);
    }

    /// Records the access that stores a new key, and returns the entry's first usage word.
    #[inline]
    pub(crate) fn on_insert(&self, hash: u64) -> u32 {
        self.sample(hash);
        Usage::new(self.now.load(Relaxed)).word()
    }

    #[inline]
    fn sample(&self, hash: u64) {
        if hash < self.threshold.load(Relaxed) {
            if let Some(stripes) = self.stripes.get() {
                stripes.mine().offer(hash);
            }
        }
    }

    /// Ranks a usage word: the higher, the more its entry is used.
    pub(crate) fn heat(&self, usage: u32) -> u32 {
        Usage::from_word(usage).heat(self.now.load(Relaxed))
    }

    /// Hands the policy what was recorded, and publishes what later accesses need from it.
    pub(crate) fn sync(&self, policy: &mut Eviction) {
        if policy.sample_threshold() > 0 {
            for stripe in self.stripes.get_or_init(Stripes::default).iter() {
                if stripe.was_offered.load(Relaxed) {
                    stripe.drain_into(policy);
                }
            }
        }
        // Every hit reads this cache line, so storing an unchanged value would cost each core a miss.
        if self.now.load(Relaxed) != policy.now() {
            self.now.store(policy.now(), Relaxed);
        }
        if self.threshold.load(Relaxed) != policy.sample_threshold() {
            self.threshold.store(policy.sample_threshold(), Relaxed);
        }
    }
}

impl Stripe {
    /// Drops the sample rather than wait or allocate.
    fn offer(&self, hash: u64) {
        if let Some(mut samples) = self.samples.try_lock() {
            if samples.len() < samples.capacity() {
                samples.push(hash);
            }
            self.was_offered.store(true, Relaxed);
        }
    }

    fn drain_into(&self, policy: &mut Eviction) {
        let mut samples = self.samples.lock();
        self.was_offered.store(false, Relaxed);
        let wanted = (samples.len() * 4).clamp(MIN_STRIPE_CAPACITY, MAX_STRIPE_CAPACITY);
        for &hash in samples.iter() {
            policy.observe(hash);
        }
        samples.clear();
        samples.reserve_exact(wanted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn full_cache() -> (Accesses, Eviction) {
        let (accesses, mut policy) = (Accesses::new(true), Eviction::new(10));
        (0..10).for_each(|id| policy.write(id, 1));
        accesses.sync(&mut policy);
        accesses.on_insert(0);
        accesses.sync(&mut policy);
        (accesses, policy)
    }

    fn buffered(accesses: &Accesses) -> usize {
        accesses
            .stripes
            .get()
            .unwrap()
            .iter()
            .map(|stripe| stripe.samples.lock().len())
            .sum()
    }

    #[test]
    fn a_hot_key_is_sampled_once_per_tick() {
        let (accesses, mut policy) = full_cache();
        let usage = AtomicU32::new(0);
        for id in 10..13 {
            (0..100).for_each(|_| accesses.on_hit(1, &usage));
            assert_eq!(buffered(&accesses), 1);
            policy.write(id, 1);
            accesses.sync(&mut policy);
        }
    }

    #[test]
    fn a_full_stripe_drops_samples_until_maintenance_grows_it() {
        let (accesses, mut policy) = full_cache();
        for capacity in [
            MIN_STRIPE_CAPACITY,
            128,
            MAX_STRIPE_CAPACITY,
            MAX_STRIPE_CAPACITY,
        ] {
            (0..1_000).for_each(|hash| _ = accesses.on_insert(hash));
            assert_eq!(buffered(&accesses), capacity);
            accesses.sync(&mut policy);
        }
    }

    #[test]
    fn an_unbounded_cache_records_no_hits() {
        let usage = AtomicU32::new(0);
        Accesses::new(false).on_hit(0, &usage);
        assert_eq!(usage.into_inner(), 0);
    }
}
