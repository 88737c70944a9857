//! A price service that has a bad few minutes, on a fixed schedule.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use cortado::{BoxError, Loader, async_trait};
use tokio::time::{Instant, sleep};

#[derive(Clone, Copy)]
pub(crate) enum Phase {
    /// A call takes 20 ms.
    Healthy,
    /// A call takes 3 s, and every tenth takes 20 s.
    Slow,
    /// A call fails after 20 ms.
    Down,
    /// Like `Healthy`.
    Recovered,
}

impl Phase {
    pub(crate) const ALL: [Self; 4] = [Self::Healthy, Self::Slow, Self::Down, Self::Recovered];
    pub(crate) const LENGTH: Duration = Duration::from_secs(60);

    pub(crate) fn name(self) -> &'static str {
        ["healthy", "slow", "down", "recovered"][self as usize]
    }
}

pub(crate) struct Source {
    began: Instant,
    calls: [AtomicU64; 4],
    /// Each running call holds a clone, so one that is dropped stops counting too.
    running: Arc<()>,
    peaks: [AtomicU64; 4],
}

impl Source {
    pub(crate) fn new() -> Self {
        Self {
            began: Instant::now(),
            calls: Default::default(),
            running: Arc::default(),
            peaks: Default::default(),
        }
    }

    pub(crate) fn phase(&self) -> Phase {
        let index = self.began.elapsed().as_secs() / Phase::LENGTH.as_secs();
        Phase::ALL[index.min(3) as usize]
    }

    pub(crate) fn calls(&self, phase: Phase) -> u64 {
        self.calls[phase as usize].load(Relaxed)
    }

    /// The most calls that ran at once.
    pub(crate) fn peak(&self, phase: Phase) -> u64 {
        self.peaks[phase as usize].load(Relaxed)
    }
}

#[async_trait]
impl Loader<u32, u32> for Source {
    async fn load(&self, product: &u32) -> Result<Option<u32>, BoxError> {
        Ok(self.load_all(&[*product]).await?.remove(product))
    }

    async fn load_all(&self, products: &[u32]) -> Result<HashMap<u32, u32>, BoxError> {
        let (phase, running) = (self.phase(), Arc::clone(&self.running));
        let call = self.calls[phase as usize].fetch_add(1, Relaxed);
        self.peaks[phase as usize].fetch_max(Arc::strong_count(&running) as u64 - 1, Relaxed);
        sleep(match phase {
            Phase::Slow if call % 10 == 9 => Duration::from_secs(20),
            Phase::Slow => Duration::from_secs(3),
            _ => Duration::from_millis(20),
        })
        .await;
        match phase {
            Phase::Down => Err("connection refused".into()),
            _ => Ok(products.iter().map(|id| (*id, 100 + id)).collect()),
        }
    }
}
