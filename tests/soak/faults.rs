//! Callbacks that go wrong now and then, and a count of what the soak has been through.

use std::collections::HashMap;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cortado::{BoxError, Loader, Writer, async_trait};
use tokio::task::yield_now;

use crate::tracker::{Tracked, Tracker};

/// What the cache's own statistics do not count.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Mishap {
    AbandonedCall,
    LoaderPanic,
    CallerPanic,
    WriterPanic,
    ComputePanic,
    ListenerPanic,
    WeigherPanic,
    Cycle,
}

impl Mishap {
    pub(crate) const ALL: [Self; 8] = [
        Self::AbandonedCall,
        Self::LoaderPanic,
        Self::CallerPanic,
        Self::WriterPanic,
        Self::ComputePanic,
        Self::ListenerPanic,
        Self::WeigherPanic,
        Self::Cycle,
    ];
}

/// Shared by every task and callback. Nothing in it grows.
#[derive(Default)]
pub(crate) struct World {
    pub(crate) operations: AtomicU64,
    /// Makes every key and value.
    pub(crate) tracker: Tracker,
    mishaps: [AtomicU64; Mishap::ALL.len()],
}

impl World {
    pub(crate) fn note(&self, mishap: Mishap) {
        self.mishaps[mishap as usize].fetch_add(1, Relaxed);
    }

    pub(crate) fn count(&self, mishap: Mishap) -> u64 {
        self.mishaps[mishap as usize].load(Relaxed)
    }

    /// Skips the panic hook, whose output the test harness would keep on the heap.
    pub(crate) fn may_panic(&self, mishap: Mishap) {
        if one_in(100) {
            self.note(mishap);
            resume_unwind(Box::new(mishap));
        }
    }

    /// Sometimes lets other calls in, and sometimes fails or panics.
    pub(crate) async fn falter(&self, panic: Mishap) -> Result<(), BoxError> {
        if one_in(2) {
            yield_now().await;
        }
        self.may_panic(panic);
        match one_in(10) {
            true => Err("the source is down".into()),
            false => Ok(()),
        }
    }

    /// Like `falter`, but may also hang until the cache times it out.
    pub(crate) async fn load(&self) -> Result<Tracked, BoxError> {
        if one_in(200) {
            std::future::pending::<()>().await;
        }
        self.falter(Mishap::LoaderPanic).await?;
        Ok(self.value())
    }

    pub(crate) fn value(&self) -> Tracked {
        self.tracker.track(fastrand::u64(..))
    }
}

/// Draws from the thread's generator, which the runtime seeds.
pub(crate) fn one_in(chances: u32) -> bool {
    fastrand::u32(..chances) == 0
}

pub(crate) struct Source(pub(crate) Arc<World>);

#[async_trait]
impl Loader<Tracked, Tracked> for Source {
    async fn load(&self, _: &Tracked) -> Result<Option<Tracked>, BoxError> {
        Ok(Some(self.0.load().await?).filter(|_| !one_in(8)))
    }

    /// Leaves some keys out, and adds one that may not have been asked for.
    async fn load_all(&self, keys: &[Tracked]) -> Result<HashMap<Tracked, Tracked>, BoxError> {
        let extra = (self.0.tracker.track(keys[0].id + 1), self.0.load().await?);
        let found = keys.iter().filter(|_| !one_in(8));
        let found = found.map(|key| (key.clone(), self.0.value()));
        Ok(found.chain([extra]).collect())
    }
}

#[async_trait]
impl Writer<Tracked, Tracked> for Source {
    async fn write(&self, _: &Tracked, _: &Tracked) -> Result<(), BoxError> {
        self.0.falter(Mishap::WriterPanic).await
    }

    async fn delete(&self, _: &Tracked) -> Result<(), BoxError> {
        self.0.falter(Mishap::WriterPanic).await
    }
}
