//! The background task: expiry, refresh ahead of expiry, and the eviction that writers have left.
//!
//! It sleeps until the earliest deadline of any shard, and holds the cache only weakly. A writer does
//! the same work for its own shard, and `run_pending_tasks` for all of them. So no read and no bound
//! depends on this task being scheduled.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use futures_util::FutureExt;
use futures_util::future::{Either, select};
use tokio::sync::{Notify, oneshot};
use tokio::task::yield_now;

use super::runtime::spawn;
use super::{Engine, change, watch};
use crate::bounds::{Key, Value};
use crate::memory::MemoryGauge;
use crate::store::{Pass, Shedder, Store};
use crate::time::Time;

pub(super) struct Maintenance {
    /// Whether the background tasks are alive. Every call reads it.
    running: AtomicBool,
    /// The time of the next maintenance has moved earlier, or the cache is gone.
    woken: Arc<Notify>,
    /// The task's timer has failed, so it is to be woken by the next write instead.
    timer_failed: AtomicBool,
    gauge: Option<Arc<dyn MemoryGauge>>,
    /// Closes when the cache is dropped.
    alive: tokio::sync::watch::Sender<()>,
}

impl Maintenance {
    pub(super) fn new(gauge: Option<Arc<dyn MemoryGauge>>) -> Self {
        Self {
            running: AtomicBool::new(false),
            woken: Arc::default(),
            timer_failed: AtomicBool::new(false),
            gauge,
            alive: Default::default(),
        }
    }

    #[inline]
    pub(super) fn is_running(&self) -> bool {
        self.running.load(SeqCst)
    }

    #[inline]
    pub(super) fn timer_failed(&self) -> bool {
        self.timer_failed.load(SeqCst)
    }

    pub(super) fn wake(&self) {
        if self.timer_failed() {
            self.timer_failed.store(false, SeqCst);
        }
        self.woken.notify_one();
    }

    /// Has the task run as soon as it can.
    pub(super) fn request<K, V>(&self, store: &Store<K, V>) {
        store.shared.schedule(Time::EARLIEST);
        self.wake();
    }

    /// Starts every background task of the cache, if there is a runtime for them.
    #[cold]
    pub(super) fn start<K: Key, V: Value>(&self, engine: &Arc<Engine<K, V>>) {
        // The first try may find that the builder's runtime has ended.
        for _ in 0..2 {
            let Some(runtime) = engine.spawner.background_runtime() else {
                break;
            };
            if self.running.swap(true, SeqCst) {
                break;
            }
            engine.listener.iter().for_each(|it| it.start(&runtime));
            if engine.store.shared.weakness.is_some() || self.gauge.is_some() {
                let (gauge, alive) = (self.gauge.clone(), self.alive.subscribe());
                let watch = watch::run(Arc::downgrade(engine), gauge, alive);
                spawn(&runtime, watch.map(drop).boxed());
            }
            let task = Task {
                engine: Arc::downgrade(engine),
                woken: Arc::clone(&self.woken),
            };
            spawn(&runtime, task.run().map(drop).boxed());
        }
        // A hit outside any runtime comes here, and must not allocate.
        if let Some(tier) = engine.tier() {
            if let Some(runtime) = engine.spawner.try_runtime() {
                tier.start(&runtime);
            }
        }
    }
}

struct Task<K, V> {
    engine: Weak<Engine<K, V>>,
    woken: Arc<Notify>,
}

impl<K: Key, V: Value> Task<K, V> {
    /// Runs until the cache is gone. Here and below, `None` means that it is.
    async fn run(self) -> Option<()> {
        let mut pass = None;
        loop {
            while self.slice(&mut pass)? {
                yield_now().await;
            }
            self.sleep().await?;
        }
    }

    /// Does a slice of work, and tells whether there is more. Between two slices of a long eviction
    /// it looks for expired entries again.
    fn slice(&self, pass: &mut Option<Pass>) -> Option<bool> {
        let engine = self.engine.upgrade()?;
        if engine.work.is_closed() {
            *pass = None;
            return Some(false);
        }
        pass.get_or_insert_with(|| Pass::rescheduling(&engine.store, engine.now()));
        Some(slice(&engine, pass))
    }

    /// Waits until maintenance is due. The timer rounds a deadline up to the next millisecond, so a
    /// steady stream of expiries is dealt with in batches.
    async fn sleep(&self) -> Option<()> {
        loop {
            let alarm = (self.engine.upgrade())
                .map(|engine| engine.store.shared.timer.sleep_until(next_due(&engine)))?;
            let failure = match select(pin!(self.woken.notified()), alarm).await {
                Either::Right((Err(error), _)) => Some(error),
                _ => None,
            };
            if let Some(error) = failure {
                // Trying again at once would spin.
                self.engine.upgrade().map(|engine| {
                    engine.log.failed("waiting for the next expiry", &error);
                    engine.maintenance.timer_failed.store(true, SeqCst);
                })?;
                self.woken.notified().await;
            }
            yield_now().await;
            if self.engine.upgrade().map(|it| next_due(&it) <= it.now())? {
                return Some(());
            }
        }
    }
}

impl<K, V> Drop for Task<K, V> {
    fn drop(&mut self) {
        if let Some(engine) = self.engine.upgrade() {
            engine.spawner.lose_background_runtime();
            engine.maintenance.running.store(false, SeqCst);
        }
    }
}

fn next_due<K, V>(engine: &Engine<K, V>) -> Time {
    match engine.work.is_closed() {
        true => Time::NEVER,
        false => engine.store.shared.next_maintenance(),
    }
}

/// Does a slice of `pass`, or once that has ended, of eviction. Tells whether there is more to do.
/// In that order, nothing is evicted to make room that an expiry has made.
fn slice<K: Key, V: Value>(engine: &Arc<Engine<K, V>>, pass: &mut Option<Pass>) -> bool {
    let store = &engine.store;
    engine.apply(|cx| {
        if pass.as_mut().is_some_and(|pass| pass.step(store, cx)) {
            return true;
        }
        *pass = None;
        store.adapt(cx);
        Shedder::for_maintenance(store).step(store, cx)
    })
}

/// Does all the maintenance that is due, and waits until what other threads have removed is dropped.
pub(super) async fn run_pending<K: Key, V: Value>(engine: &Arc<Engine<K, V>>) {
    if engine.store.shared.weakness.is_some() {
        watch::sweep(|| Some(Arc::clone(engine))).await;
    }
    let mut pass = Some(Pass::new(engine.now()));
    while slice(engine, &mut pass) {
        yield_now().await;
    }
    // This thread may be one of those, and would wait for itself.
    if change::is_finishing() {
        return;
    }
    let mut drops = Vec::new();
    engine.store.signal_after_drops(|| {
        let (signal, signalled) = oneshot::channel::<()>();
        drops.push(signalled);
        Box::new(signal)
    });
    for signalled in drops {
        let _ = signalled.await;
    }
}
