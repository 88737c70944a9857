//! The task that looks for what announces nothing: dead references, and memory pressure.
//!
//! Only a cache with weak or soft entries has it.

use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::{Either, select};
use tokio::sync::watch;

use super::pressure::Pressure;
use crate::bounds::{Key, Value};
use crate::clock::{Time, Timer};
use crate::load::Engine;
use crate::log::Log;
use crate::store::Cursor;

const PERIOD: Duration = Duration::from_secs(1);
/// Sweeps of a large cache are spaced out, so that they take about a hundredth of a core.
const REST_PER_ENTRY: Duration = Duration::from_micros(5);

/// `alive` closes when the cache is dropped.
pub(super) async fn run<K: Key, V: Value>(
    engine: Weak<Engine<K, V>>,
    pressure: Option<Arc<Pressure>>,
    mut alive: watch::Receiver<()>,
) -> Option<()> {
    let open = || engine.upgrade().filter(|engine| !engine.work.is_closed());
    let (timer, log) =
        open().map(|engine| (engine.store.timer.clone(), engine.store.log.clone()))?;
    let mut next_sweep = Time::EARLIEST;
    loop {
        match select(pin!(rest(&timer, &log)), pin!(alive.changed())).await {
            Either::Left((rested, _)) => rested?,
            Either::Right(_) => return None,
        }
        let (weak, len) = {
            let store = &open()?.store;
            pressure.iter().for_each(|pressure| pressure.respond(store));
            (store.is_weak(), store.journal.len())
        };
        if weak && timer.now() >= next_sweep {
            sweep(open).await;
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
    let mut cursor = Cursor::default();
    while engine().is_some_and(|engine| engine.edit(|edit| edit.sweep(&mut cursor))) {
        tokio::task::yield_now().await;
    }
}
