//! The data behind the caches. Every key and value is a function of an id.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

pub(crate) trait Source: Send + Sync + 'static {
    type Key: Hash + Eq + Clone + Send + Sync + 'static;
    type Value: Clone + Send + Sync + 'static;

    fn key(id: u64) -> Self::Key;

    fn value(key: &Self::Key) -> Self::Value;

    /// A number that tells this value from the others, for checking answers.
    fn digest(value: &Self::Value) -> u64;

    /// What a load waits for: one turn of the scheduler, unless overridden.
    fn delay() -> impl Future<Output = ()> + Send + 'static {
        tokio::task::yield_now()
    }
}

/// `u64` keys and values.
pub(crate) struct Numbers;

impl Source for Numbers {
    type Key = u64;
    type Value = u64;

    /// A bijection that breaks up runs, on which a fast hash is unusually good or bad by its seed.
    #[inline]
    fn key(id: u64) -> u64 {
        let spread = id.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        spread ^ (spread >> 32)
    }

    #[inline]
    fn value(key: &u64) -> u64 {
        !key
    }

    #[inline]
    fn digest(value: &u64) -> u64 {
        *value
    }
}

/// 21-byte `String` keys and 64-byte values in an `Arc`.
pub(crate) struct Strings;

impl Source for Strings {
    type Key = String;
    type Value = Arc<[u64; 8]>;

    fn key(id: u64) -> String {
        format!("user:{:016x}", Numbers::key(id))
    }

    fn value(key: &String) -> Self::Value {
        let number = u64::from_str_radix(&key["user:".len()..], 16).expect("made by `key`");
        Arc::new([number; 8])
    }

    #[inline]
    fn digest(value: &Self::Value) -> u64 {
        value[0]
    }
}

/// A count for each thread, so that counting adds no contention to a miss.
static LOADS: [CachePadded<AtomicU64>; 8] = [const { CachePadded::new(AtomicU64::new(0)) }; 8];

/// The loader that every cache calls. Call it only on a miss: the call itself is what is counted.
pub(crate) fn load<S: Source>(key: &S::Key) -> impl Future<Output = S::Value> + Send + use<S> {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % LOADS.len());
    LOADS[STRIPE.with(|stripe| *stripe)].fetch_add(1, Relaxed);

    let value = S::value(key);
    async move {
        S::delay().await;
        value
    }
}

/// Loads so far by all caches. Only one runs at a time, so a difference belongs to that one.
pub(crate) fn loads() -> u64 {
    LOADS.iter().map(|count| count.load(Relaxed)).sum()
}
