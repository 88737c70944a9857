//! Expiry, eviction, refresh ahead of expiry, and the delivery of removals.
//!
//! The policy's state is behind one lock, and the work is done in bounded [passes](pass). The
//! background [task] runs them. So does a writer who finds the backlog growing, and a caller
//! of `run_pending_tasks`, which is why no promise depends on that task being scheduled.

mod control;
mod listener;
mod pass;
mod pressure;
mod task;
mod watch;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, ThreadId};

use crossbeam_utils::CachePadded;
use futures_util::future::BoxFuture;
use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Handle;
use tokio::sync::Notify;

pub(crate) use listener::{Callback, Listener};
use pass::{Progress, State};
pub(crate) use pressure::Pressure;

use crate::bounds::{Key, Value};
use crate::load::{Engine, Upkeep};
use crate::removal::Courier;
use crate::runtime::until;
use crate::store::{Backlog, Edit};

pub(crate) struct Maintenance<K, V> {
    worker: Arc<Worker>,
    listener: Option<Listener<K, V>>,
    pressure: Option<Arc<Pressure>>,
    /// Closes when the cache is dropped.
    alive: tokio::sync::watch::Sender<()>,
}

/// The part that the background task shares. It holds no key, value or callback.
struct Worker {
    /// Padded, since writers look at the lock while a pass is changing what it guards.
    state: Mutex<CachePadded<State>>,
    /// The passes that have yet to drop and count what they removed, which is done unlocked.
    unreleased: Mutex<Vec<(u64, ThreadId)>>,
    released: Notify,
    /// The background task has ended with its runtime before. If that was the builder's, it is no
    /// use spawning there again.
    orphaned: AtomicBool,
}

impl<K: Key, V: Value> Maintenance<K, V> {
    pub(crate) fn new(
        maximum: Option<u64>,
        listener: Option<Listener<K, V>>,
        pressure: Option<Pressure>,
    ) -> Self {
        let worker = Worker {
            state: Mutex::new(CachePadded::new(State::new(maximum))),
            unreleased: Mutex::default(),
            released: Notify::new(),
            orphaned: AtomicBool::new(false),
        };
        Self {
            worker: Arc::new(worker),
            listener,
            pressure: pressure.map(Arc::new),
            alive: Default::default(),
        }
    }

    fn runtime(&self, engine: &Engine<K, V>) -> Option<Handle> {
        match self.worker.orphaned.load(SeqCst) {
            true => Handle::try_current().ok(),
            false => engine.spawner.runtime().ok(),
        }
    }
}

impl<K: Key, V: Value> Upkeep<K, V> for Maintenance<K, V> {
    fn start(&self, engine: &Arc<Engine<K, V>>) {
        // The first try may find that the builder's runtime has ended.
        for _ in 0..2 {
            let Some(runtime) = self.runtime(engine) else {
                return;
            };
            if engine.attended.swap(true, SeqCst) {
                return;
            }
            if let Some((listener, outbox)) =
                self.listener.as_ref().zip(engine.store.outbox.as_ref())
            {
                runtime.spawn(
                    listener
                        .clone()
                        .deliver_until_closed(Courier(Arc::clone(outbox))),
                );
            }
            if engine.store.is_weak() || self.pressure.is_some() {
                let (pressure, alive) = (self.pressure.clone(), self.alive.subscribe());
                runtime.spawn(watch::run(Arc::downgrade(engine), pressure, alive));
            }
            runtime.spawn(task::run(Arc::clone(&self.worker), engine));
        }
    }

    fn catch_up(&self, engine: &Arc<Engine<K, V>>, backlog: Backlog) {
        let worker = &self.worker;
        if backlog == Backlog::Growing && worker.state.is_locked() {
            return;
        }
        // The write comes from the `Drop` of a value that a pass removed. Another pass here would drop
        // more, and so on until the stack ran out. Whoever runs that pass carries on after it.
        let this_thread = thread::current().id();
        if worker
            .unreleased
            .lock()
            .iter()
            .any(|(_, thread)| *thread == this_thread)
        {
            return;
        }
        if backlog == Backlog::Growing {
            let edit = engine.store.edit_for_maintenance();
            let Some(state) = worker.state.try_lock() else {
                return;
            };
            worker.run_pass(engine, edit, state);
        }
        while engine.store.journal.backlog() == Backlog::Excessive {
            let edit = engine.store.edit_for_maintenance();
            let state = self.worker.state.lock();
            // Whoever held the lock may have done enough.
            if engine.store.journal.backlog() != Backlog::Excessive {
                return;
            }
            self.worker.run_pass(engine, edit, state);
        }
    }

    fn prod_listener(&self, engine: &Arc<Engine<K, V>>) {
        // The listener's task may be on a current-thread runtime that nobody is driving.
        if let Some((listener, outbox)) = self.listener.as_ref().zip(engine.store.outbox.as_ref())
            && outbox.is_unattended()
            && let Some(runtime) = self.runtime(engine)
        {
            let (listener, courier) = (listener.clone(), Courier(Arc::clone(outbox)));
            runtime.spawn(async move { listener.deliver_queued(&courier).await });
        }
    }

    fn settle<'a>(&'a self, engine: &'a Arc<Engine<K, V>>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            if engine.store.is_weak() {
                watch::sweep(|| Some(Arc::clone(engine))).await;
            }
            let worker = &self.worker;
            // The batch under way may have been taken before the caller's writes.
            let target = worker.state.lock().batches_taken() + 1;
            let last_pass = loop {
                let progress = worker.pass(engine);
                if progress.settled.is_some_and(|batches| batches >= target) {
                    break progress.pass;
                }
                tokio::task::yield_now().await;
            };
            let released = || {
                worker
                    .unreleased
                    .lock()
                    .iter()
                    .all(|(pass, _)| *pass > last_pass)
            };
            until(&worker.released, released).await;
        })
    }
}

impl Worker {
    fn pass<K: Key, V: Value>(&self, engine: &Arc<Engine<K, V>>) -> Progress {
        let edit = engine.store.edit_for_maintenance();
        self.run_pass(engine, edit, self.state.lock())
    }

    fn run_pass<K: Key, V: Value>(
        &self,
        engine: &Arc<Engine<K, V>>,
        mut edit: Edit<'_, K, V>,
        mut state: MutexGuard<'_, CachePadded<State>>,
    ) -> Progress {
        let mut reloads = Vec::new();
        let progress = state.pass(&engine.store, &mut edit, &mut reloads);
        let tracked = edit.has_leftovers();
        if tracked {
            self.unreleased
                .lock()
                .push((progress.pass, thread::current().id()));
        }
        drop(state);
        drop(edit);
        if tracked {
            self.unreleased
                .lock()
                .retain(|(pass, _)| *pass != progress.pass);
            self.released.notify_waiters();
        }
        reloads
            .into_iter()
            .for_each(|reload| engine.reload_in_background(reload));
        progress
    }
}
