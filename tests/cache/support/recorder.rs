//! A removal listener that keeps what it is told.

use std::hash::Hash;
use std::mem;
use std::sync::{Arc, Mutex};

use cortado::{Builder, Cache, Removal, RemovalCause};

use super::{Gate, Numbers, settle};

/// A reported removal: key, value and cause.
pub(crate) type Report<K, V> = (K, V, RemovalCause);

/// Records removals in the order of delivery. It can be held, to play a slow listener.
pub(crate) struct Recorder<K = u64, V = u64> {
    reports: Arc<Mutex<Vec<Report<K, V>>>>,
    gate: Gate,
}

impl<K, V> Recorder<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Builds a cache with a new recorder as its listener.
    pub(crate) fn build(builder: Builder<K, V>) -> (Cache<K, V>, Self) {
        let recorder = Self {
            reports: Arc::default(),
            gate: Gate::default(),
        };
        recorder.release();
        let (reports, gate) = (recorder.reports.clone(), recorder.gate.clone());
        let builder = builder.removal_listener(move |removal: Removal<K, V>| {
            let (reports, released) = (reports.clone(), gate.passed());
            async move {
                released.await;
                let report = (removal.key, removal.value, removal.cause);
                reports.lock().unwrap().push(report);
            }
        });
        (builder.build().unwrap(), recorder)
    }

    /// Takes what has been delivered so far, without prompting the cache.
    pub(crate) fn take(&self) -> Vec<Report<K, V>> {
        mem::take(&mut self.reports.lock().unwrap())
    }

    /// Takes what has been delivered once the cache's pending work is done.
    pub(crate) async fn drain(&self, cache: &Cache<K, V>) -> Vec<Report<K, V>> {
        cache.run_pending_tasks().await;
        self.take()
    }

    /// Makes listener calls wait, unrecorded, until [`release`](Self::release).
    pub(crate) fn hold(&self) {
        self.gate.close();
    }

    pub(crate) fn release(&self) {
        self.gate.open();
    }
}

impl Recorder {
    /// The key whose removals fill the queue in [`jam`](Self::jam).
    pub(crate) const JAM_KEY: u64 = u64::MAX;

    /// Holds the listener and queues enough removals to make async writes wait.
    pub(crate) async fn jam(&self, cache: &Numbers) {
        self.hold();
        for _ in 0..1_100 {
            cache.local().insert(Self::JAM_KEY, 1).unwrap();
        }
        cache.local().invalidate(&Self::JAM_KEY);
        settle().await;
    }
}
