//! A change to the store, and the work that it leaves for after its locks are released.

use std::cell::Cell;
use std::mem;
use std::sync::Arc;

use super::Engine;
use super::guard::LoadGuard;
use crate::bounds::{Key, Value};
use crate::store::{Context, Debt, Deferred, Shedder};
use crate::time::Time;

/// The `Drop` of a value may write to a cache, which may drop more values, and so on. Writes this
/// deep leave expiry and eviction to others, so that the stack does not run out.
const MAX_DEPTH: u8 = 4;

thread_local! {
    /// How many changes this thread is in the middle of finishing.
    static DEPTH: Cell<u8> = const { Cell::new(0) };
}

/// Whether this thread is in the `Drop` of a key or a value, or other work that a change has left.
pub(super) fn is_finishing() -> bool {
    DEPTH.get() > 0
}

/// Dropping it does that work, even after a panic. No lock of any kind may be held then.
pub(super) struct Change<'a, K: Key, V: Value> {
    engine: &'a Arc<Engine<K, V>>,
    pub(super) cx: Context<'a, K, V>,
}

impl<'a, K: Key, V: Value> Change<'a, K, V> {
    #[inline]
    pub(super) fn begin(engine: &'a Arc<Engine<K, V>>) -> Self {
        Self::at(engine, engine.now())
    }

    #[inline]
    pub(super) fn at(engine: &'a Arc<Engine<K, V>>, now: Time) -> Self {
        let mut cx = engine.store.context(now);
        cx.maintains = DEPTH.get() < MAX_DEPTH;
        Self { engine, cx }
    }

    #[inline(never)]
    fn finish(&mut self) {
        let (engine, duties) = (self.engine, mem::take(&mut self.cx.duties));
        if duties.wake_maintenance {
            engine.maintenance.wake();
        }
        if let Some(listener) = engine.listener.as_ref().filter(|_| duties.wake_listener) {
            listener.wake();
        }
        if !self.cx.deferred.is_empty() {
            DEPTH.set(DEPTH.get().saturating_add(1));
            for deferred in self.cx.deferred.drain(..) {
                (engine.log).contain("dropping a key or a value", || run(engine, deferred));
            }
            DEPTH.set(DEPTH.get().saturating_sub(1));
        }
        if duties.tune {
            engine.store.tune();
        }
        if let Some(debt) = duties.debt {
            self.pay(debt);
        }
        if duties.adapt {
            engine.store.adapt(&mut Self::at(engine, self.cx.now).cx);
        }
    }

    /// Evicts from other shards what a write could not evict from its own. One write at a time may
    /// leave the rest of a long job to the background task, so that a heavy value does not hold its
    /// writer up while thousands of light ones go.
    fn pay(&self, debt: Debt) {
        let (engine, Debt { hash, weight }) = (self.engine, debt);
        let mut shedder = Shedder::for_write(&engine.store, &debt);
        let budget = &engine.store.shared.budget;
        if !self.cx.maintains {
            budget.fall_behind(hash);
            return engine.maintenance.request(&engine.store);
        }
        while engine.apply(|cx| shedder.step(&engine.store, cx)) && shedder.freed < weight {
            if shedder.is_long() && budget.fall_behind(hash) {
                return engine.maintenance.request(&engine.store);
            }
        }
    }
}

impl<K: Key, V: Value> Drop for Change<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        self.cx.duties.wake_maintenance |= self.engine.maintenance.timer_failed();
        if !self.cx.deferred.is_empty() || self.cx.duties.any() {
            self.finish();
        }
    }
}

fn run<K: Key, V: Value>(engine: &Arc<Engine<K, V>>, deferred: Deferred<K, V>) {
    match deferred {
        Deferred::Event(event) => engine.stats.record(event),
        Deferred::Panic(error) => engine.log.failed("maintenance", &error),
        Deferred::Flight(flight) if flight.is_abandoned() => engine.abandoned.add(&flight),
        Deferred::Reload(flight, old) => {
            if let Some(guard) = LoadGuard::for_task(engine, flight, Some(old)) {
                engine.loads.start(engine, guard);
            }
        }
        garbage => drop(garbage),
    }
}
