//! Counts the bytes that a test holds on the heap, step by step.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use allocation_counter::measure;
use tokio::runtime::Runtime;
use tokio::time::sleep;

use crate::support::{paused_runtime, secs};

/// A paused runtime, and the bytes that what ran on it has allocated and not freed.
pub(crate) struct Meter {
    runtime: Runtime,
    held: Arc<AtomicI64>,
}

impl Meter {
    pub(crate) fn new() -> Self {
        let (runtime, held) = (paused_runtime(), Arc::default());
        Self { runtime, held }
    }

    pub(crate) fn run<T>(&self, step: impl Future<Output = T>) -> T {
        let mut output = None;
        let counted = measure(|| output = Some(self.runtime.block_on(step)));
        self.held.fetch_add(counted.bytes_current, Relaxed);
        output.unwrap()
    }

    /// Lets time pass with no call of the cache. The count is brought up to date every second.
    pub(crate) fn wait(&self, seconds: u64) {
        (0..seconds).for_each(|_| self.run(async { sleep(secs(1)).await }));
    }

    /// The bytes held at the end of the last step.
    pub(crate) fn held(&self) -> i64 {
        self.held.load(Relaxed)
    }

    /// The count behind [`held`](Self::held), for a memory gauge to read.
    pub(crate) fn counter(&self) -> Arc<AtomicI64> {
        self.held.clone()
    }
}
