//! The task that looks for what announces nothing: dead references, and memory pressure.
//!
//! Only a cache with weak or soft entries has it.

use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::{Either, select};
use tokio::sync::watch;

use super::{Engine, pressure};
use crate::bounds::{Key, Value};
use crate::log::Log;
use crate::memory::MemoryGauge;
use crate::store::Sweep;
use crate::time::{Time, Timer};

const PERIOD: Duration = Duration::from_secs(1);
/// Sweeps of a large cache are spaced out, so that they take about a hundredth of a core.
const REST_PER_ENTRY: Duration = Duration::from_micros(5);

/// `alive` closes when the cache is dropped.
pub(super) async fn run<K: Key, V: Value>(
    engine: Weak<Engine<K, V>>,
    gauge: Option<Arc<dyn MemoryGauge>>,
    mut alive: watch::Receiver<()>,
) -> Option<()> {
    let open = || engine.upgrade().filter(|engine| !engine.work.is_closed());
    let (timer, log) =
        open().map(|engine| (engine.store.shared.timer.clone(), engine.log.clone()))?;
    let mut next_sweep = Time::EARLIEST;
    loop {
        match select(pin!(rest(&timer, &log)), pin!(alive.changed())).await {
            Either::Left((rested, _)) => rested?,
            Either::Right(_) => return None,
        }
        if let Some(gauge) = &gauge {
            pressure::respond(&*open()?, &**gauge);
        }
        let is_weak = open()?.store.shared.weakness.is_some();
        if is_weak && timer.now() >= next_sweep {
            sweep(open).await;
            let len = open()?.store.shared.budget.len();
            next_sweep = timer.now() + REST_PER_ENTRY.saturating_mul(len as u32).into();
        }
    }
}

/// Sleeps for one period, by tokio's clock if the user's panics. `None` if there is no timer at all.
async fn rest(timer: &Timer, log: &Log) -> Option<()> {
    let sleep = |timer: &Timer| timer.sleep_until(timer.now() + PERIOD.into());
    if let Err(error) = sleep(timer).await {
        log.failed("waiting to sweep", &error);
        sleep(&Timer::new(None, log)).await.ok()?;
    }
    Some(())
}

/// Removes every dead entry, in bounded steps, for as long as `engine` gives one.
pub(super) async fn sweep<K: Key, V: Value>(engine: impl Fn() -> Option<Arc<Engine<K, V>>>) {
    let mut sweep = Sweep::default();
    while engine().is_some_and(|engine| engine.apply(|cx| sweep.step(&engine.store, cx))) {
        tokio::task::yield_now().await;
    }
}
