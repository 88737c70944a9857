//! Gathers separate loads into bulk calls.
//!
//! The first load opens a batch and starts a task to time it. The batch is sent by whichever comes
//! first: that task, or the load that fills it. The task owns the batch, so if its runtime ends,
//! the guards are dropped and their waiters are told.

use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};

use futures_util::FutureExt;
use hashbrown::HashTable;
use parking_lot::Mutex;

use super::Engine;
use super::guard::{TaskGuard, fail_all};
use super::runtime::spawn;
use crate::bounds::{Key, Value};
use crate::panics::catch;
use crate::store::{Flight, Reason};
use crate::time::{Span, Time};

/// A [`Batcher`], named without the bounds that it would otherwise force on every public type.
pub(super) trait Gather<K, V>: Send + Sync {
    fn add(&self, engine: &Arc<Engine<K, V>>, guard: TaskGuard<K, V>)
    where
        K: Key,
        V: Value;
}

pub(super) struct Batcher<K: Key, V: Value> {
    max_keys: usize,
    max_wait: Span,
    /// Loads and reloads are gathered apart, since they go to different methods of the loader.
    latest: [Mutex<Weak<SharedBatch<K, V>>>; 2],
}

type SharedBatch<K, V> = Mutex<Batch<K, V>>;

struct Batch<K: Key, V: Value> {
    /// Empty once the batch has been sent.
    guards: Vec<TaskGuard<K, V>>,
    /// The same flights, by key.
    flights: HashTable<Arc<Flight<K, V>>>,
    /// That of the task that times it.
    timer: Option<Waker>,
}

impl<K: Key, V: Value> Batcher<K, V> {
    pub(super) fn new(max_keys: usize, max_wait: Span) -> Self {
        Self {
            max_keys,
            max_wait,
            latest: Default::default(),
        }
    }
}

impl<K: Key, V: Value> Gather<K, V> for Batcher<K, V> {
    fn add(&self, engine: &Arc<Engine<K, V>>, guard: TaskGuard<K, V>) {
        let runtime = match (engine.spawner).load_runtime(guard.flight.reason == Reason::Background)
        {
            Ok(runtime) => runtime,
            Err(error) => return guard.finish(Err(error)),
        };
        let mut latest = self.latest[usize::from(guard.old.is_some())].lock();
        let (known, mut ready, mut opened) = (latest.upgrade(), Vec::new(), None);
        let open = known.as_deref().map(Mutex::lock);
        let mut open = open.filter(|batch| !batch.guards.is_empty());
        // If the key was written and missed again, one call cannot answer for it twice.
        let repeated = catch("Hash, Eq or Clone", || {
            open.as_ref().is_some_and(|it| it.has(&guard.flight))
        });
        if let Some(mut batch) = open.take_if(|_| !matches!(repeated, Ok(false))) {
            ready.push(batch.take());
        }
        let mut batch = open.unwrap_or_else(|| {
            let batch = opened.insert(Arc::new(Mutex::new(Batch::new())));
            *latest = Arc::downgrade(batch);
            batch.lock()
        });
        batch.push(guard);
        let is_full = batch.guards.len() >= self.max_keys;
        if is_full {
            ready.push(batch.take());
        }
        drop((batch, latest));
        if let Err(panic) = repeated {
            engine.log.failed("gathering a batch", &panic);
        }
        ready.into_iter().for_each(|batch| batch.send(engine));
        if let Some(batch) = opened.filter(|_| !is_full) {
            let deadline = engine.now() + self.max_wait;
            spawn(&runtime, time(Arc::clone(engine), batch, deadline).boxed());
        }
    }
}

impl<K: Key, V: Value> Batch<K, V> {
    fn new() -> Self {
        Self {
            guards: Vec::new(),
            flights: HashTable::new(),
            timer: None,
        }
    }

    fn has(&self, flight: &Flight<K, V>) -> bool {
        let is_same = |held: &Arc<Flight<K, V>>| held.key == flight.key && !held.is_abandoned();
        self.flights.find(flight.hash, is_same).is_some()
    }

    fn push(&mut self, guard: TaskGuard<K, V>) {
        let flight = Arc::clone(&guard.flight);
        if let (Some(timer), Reason::Background) = (&self.timer, flight.reason) {
            flight.node.register(&Context::from_waker(timer));
        }
        self.flights
            .insert_unique(flight.hash, flight, |it| it.hash);
        self.guards.push(guard);
    }

    fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new())
    }

    /// Takes out the refreshes that have been abandoned, and has the task woken when others are. That
    /// visits the whole batch, so it waits until the cache has enough of them to be worth it.
    fn take_abandoned(&mut self, cx: &Context<'_>, in_cache: usize) -> Vec<TaskGuard<K, V>> {
        if self.timer.replace(cx.waker().clone()).is_some() && in_cache * 64 < self.guards.len() {
            return Vec::new();
        }
        let guards = std::mem::take(&mut self.guards).into_iter();
        let abandoned;
        (abandoned, self.guards) = guards.partition(|guard| guard.flight.poll_abandoned(cx));
        for TaskGuard { flight, .. } in &abandoned {
            let held = (self.flights).find_entry(flight.hash, |it| Arc::ptr_eq(it, flight));
            let _ = held.map(|held| held.remove());
        }
        abandoned
    }

    fn send(self, engine: &Engine<K, V>) {
        self.timer.into_iter().for_each(Waker::wake);
        (engine.loads).spawn_all(engine, self.guards, engine.store.shared.epochs.begin());
    }
}

async fn time<K: Key, V: Value>(
    engine: Arc<Engine<K, V>>,
    batch: Arc<SharedBatch<K, V>>,
    deadline: Time,
) {
    let mut sleep = engine.store.shared.timer.sleep_until(deadline);
    let slept = poll_fn(|cx| {
        let mut batch = batch.lock();
        let abandoned = batch.take_abandoned(cx, engine.abandoned.count());
        let is_over = batch.guards.is_empty();
        drop((batch, abandoned));
        match is_over {
            true => Poll::Ready(Ok(())),
            false => sleep.poll_unpin(cx),
        }
    });
    let slept = slept.await;
    let batch = batch.lock().take();
    match slept {
        Ok(()) => batch.send(&engine),
        Err(error) => fail_all(batch.guards, &error),
    }
}
