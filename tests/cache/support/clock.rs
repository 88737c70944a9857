//! A clock that moves only when the test moves it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use cortado::{Clock, async_trait};
use tokio::sync::watch;

/// Independent of any runtime's time. Clones are the same clock.
#[derive(Clone)]
pub(crate) struct ManualClock {
    now: watch::Sender<Instant>,
    reads: Arc<AtomicUsize>,
}

impl ManualClock {
    pub(crate) fn new() -> Self {
        Self {
            now: watch::Sender::new(Instant::now()),
            reads: Arc::default(),
        }
    }

    /// Moves time on and wakes sleepers. It does not yield, so no task has run when it returns.
    pub(crate) fn advance(&self, by: Duration) {
        self.now.send_modify(|now| *now += by);
    }

    /// How often the cache has asked for the time.
    pub(crate) fn reads(&self) -> usize {
        self.reads.load(Relaxed)
    }
}

#[async_trait]
impl Clock for ManualClock {
    fn now(&self) -> Instant {
        self.reads.fetch_add(1, Relaxed);
        *self.now.borrow()
    }

    async fn sleep_until(&self, deadline: Instant) {
        let mut now = self.now.subscribe();
        now.wait_for(|now| *now >= deadline).await.unwrap();
    }
}
