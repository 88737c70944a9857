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
mod worker;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;

pub(crate) use listener::{Callback, Listener};
pub(crate) use pressure::Pressure;
use worker::Worker;

use crate::bounds::{Key, Value};
use crate::load::{Engine, Upkeep};
use crate::removal::Courier;
use crate::runtime::spawn;
use crate::store::Backlog;

pub(crate) struct Maintenance<K, V> {
    worker: Arc<Worker>,
    listener: Option<Listener<K, V>>,
    pressure: Option<Arc<Pressure>>,
    /// Closes when the cache is dropped.
    alive: tokio::sync::watch::Sender<()>,
}

impl<K: Key, V: Value> Maintenance<K, V> {
    pub(crate) fn new(
        maximum: Option<u64>,
        listener: Option<Listener<K, V>>,
        pressure: Option<Pressure>,
    ) -> Self {
        Self {
            worker: Arc::new(Worker::new(maximum)),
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
                let courier = Courier(Arc::clone(outbox));
                spawn(
                    &runtime,
                    listener.clone().deliver_until_closed(courier).boxed(),
                );
            }
            if engine.store.is_weak() || self.pressure.is_some() {
                let (pressure, alive) = (self.pressure.clone(), self.alive.subscribe());
                let watch = watch::run(Arc::downgrade(engine), pressure, alive);
                spawn(&runtime, watch.map(drop).boxed());
            }
            spawn(
                &runtime,
                task::run(Arc::clone(&self.worker), engine).boxed(),
            );
        }
    }

    fn catch_up(&self, engine: &Arc<Engine<K, V>>, backlog: Backlog) {
        self.worker.catch_up(engine, backlog);
    }

    fn prod_listener(&self, engine: &Arc<Engine<K, V>>) {
        // The listener's task may be on a current-thread runtime that nobody is driving.
        let Some((listener, outbox)) = self.listener.as_ref().zip(engine.store.outbox.as_ref())
        else {
            return;
        };
        if let Some(runtime) = self.runtime(engine).filter(|_| outbox.is_unattended()) {
            let (listener, courier) = (listener.clone(), Courier(Arc::clone(outbox)));
            let deliver = async move { listener.deliver_queued(&courier).await };
            spawn(&runtime, deliver.boxed());
        }
    }

    fn settle<'a>(&'a self, engine: &'a Arc<Engine<K, V>>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            if engine.store.is_weak() {
                watch::sweep(|| Some(Arc::clone(engine))).await;
            }
            self.worker.settle(engine).await;
        })
    }

    #[cfg(test)]
    fn audit(&self, inventory: &crate::store::Inventory) -> bool {
        self.worker.audit(inventory)
    }
}
