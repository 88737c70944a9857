//! The tasks that turn load guards into loader calls.
//!
//! There is one path. A guard goes to the shared tier if there is one, then into a batch if loads
//! are gathered, and then to a task. That task makes one [`Call`] of the loader, and settles the guard.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::err;

use super::Engine;
use super::batch::{Batcher, Gather};
use super::call::{Call, Load, is_no_bulk_load};
use super::guard::{TaskGuard, are_background, cancel_all, common_node, fail_all, finish_all};
use super::limiter::Limiter;
use super::runtime::spawn;
use super::tier_lookup::{Route, TierLookup};
use super::tier_store;
use crate::bounds::{Key, Value};
use crate::callback::{Loader, waits};
use crate::config::Settings;
use crate::error::{Error, ErrorKind};
use crate::panics::catch;
use crate::store::{Epoch, Miss, Runner};
use crate::tier;
use crate::time::Span;

/// A load that `get_with` brought along.
pub(crate) type OwnLoad<V> = Load<'static, Option<V>>;

/// Makes that load. It does so once, and only if the load is needed.
pub(crate) type MakeLoad<'a, V> = &'a mut dyn FnMut() -> Option<OwnLoad<V>>;

/// The loader, and the settings for calling it.
pub(super) struct Loads<K, V> {
    pub(super) loader: Option<Arc<dyn Loader<K, V>>>,
    pub(super) limiter: Option<Arc<Limiter>>,
    /// Blocking loads must not wait for async ones, which may need their threads. So they wait for a
    /// place here, among themselves, and take one in `limiter` only as it comes free.
    pub(super) blocking_limiter: Option<Arc<Limiter>>,
    pub(super) timeout: Option<Span>,
    /// Errors are remembered, and their size counts against a maximum weight.
    pub(super) weighs_errors: bool,
    batcher: Option<Box<dyn Gather<K, V>>>,
}

impl<K: Key, V: Value> Loads<K, V> {
    pub(super) fn new(settings: &Settings, loader: Option<Arc<dyn Loader<K, V>>>) -> Self {
        let limiter = |running| Arc::new(Limiter::new(running, settings.max_waiting_loads));
        let batching = settings.batch_max_keys.zip(settings.batch_max_wait);
        let limiter = settings.max_concurrent_loads.map(limiter);
        Self {
            loader,
            blocking_limiter: limiter.as_ref().map(|it| Arc::new(it.twin())),
            limiter,
            timeout: settings.load_timeout.map(Span::from),
            weighs_errors: settings.backoff_failed_loads == Some(true)
                && settings.maximum_weight.is_some(),
            batcher: batching.map(|(keys, wait)| Box::new(Batcher::new(keys, wait.into())) as _),
        }
    }

    pub(super) fn loader(&self) -> Result<&dyn Loader<K, V>, Error> {
        self.loader.as_deref().ok_or_else(|| {
            Error::new(
                ErrorKind::NoLoader,
                "the cache has no loader: set Builder::loader or loader_fn",
            )
        })
    }

    /// The `load_timeout` of a load that runs there. A caller's future is not the cache's to drop.
    pub(super) fn timeout_of(&self, runner: Runner) -> Span {
        (self.timeout.filter(|_| !runner.is_caller())).unwrap_or(Span::FOREVER)
    }

    /// Under `max_concurrent_loads`, background refreshes queue behind callers' loads. One that a
    /// caller has joined moves to the callers' queue.
    #[inline]
    pub(super) fn promote(&self, miss: &Miss<K, V>) {
        if let (Miss::Joined(flight), Some(_)) = (miss, &self.limiter) {
            waits::promote(Arc::clone(flight) as _);
        }
    }

    /// Has the shared tier serve a guard, or else the loader.
    pub(super) fn start(&self, engine: &Arc<Engine<K, V>>, guard: TaskGuard<K, V>) {
        match engine.tier() {
            Some(_) => TierLookup::spawn(engine, vec![guard], Route::Loader),
            None => self.batch_or_spawn(engine, guard),
        }
    }

    /// Like [`start`](Self::start), with a caller's own load in place of the loader.
    pub(super) fn start_own(
        &self,
        engine: &Arc<Engine<K, V>>,
        guard: TaskGuard<K, V>,
        make: MakeLoad<'_, V>,
    ) {
        // A panic here ends the load in its task like any other, and is counted there.
        let own =
            catch("the loader", make).unwrap_or_else(|error| Some(Box::pin(err(error.into()))));
        match engine.tier() {
            Some(_) => TierLookup::spawn(engine, vec![guard], Route::Own(own)),
            None => self.spawn_one(engine, guard, own),
        }
    }

    /// Like [`start`](Self::start), in one bulk call. The guards must be all loads or all reloads.
    pub(super) fn start_all(&self, engine: &Arc<Engine<K, V>>, guards: Vec<TaskGuard<K, V>>) {
        if guards.is_empty() {
            return;
        }
        let began = engine.store.shared.epochs.begin();
        match engine.tier() {
            Some(_) => TierLookup::spawn(engine, guards, Route::Bulk(began)),
            None => self.spawn_all(engine, guards, began),
        }
    }

    pub(super) fn batch_or_spawn(&self, engine: &Arc<Engine<K, V>>, guard: TaskGuard<K, V>) {
        match &self.batcher {
            Some(batcher) => batcher.add(engine, guard),
            None => self.spawn_one(engine, guard, None),
        }
    }

    pub(super) fn spawn_one(
        &self,
        engine: &Engine<K, V>,
        guard: TaskGuard<K, V>,
        own: Option<OwnLoad<V>>,
    ) {
        let (node, guards) = (Arc::clone(&guard.flight), std::slice::from_ref(&guard));
        let runtime = engine.spawner.load_runtime(are_background(guards));
        match runtime.and_then(|it| Ok((it, Call::new(engine, node, guards)?))) {
            Ok((runtime, call)) => drop(runtime.spawn(load_one(guard, call, own))),
            Err(error) => guard.finish(Err(error)),
        }
    }

    pub(super) fn spawn_all(
        &self,
        engine: &Engine<K, V>,
        guards: Vec<TaskGuard<K, V>>,
        began: Epoch,
    ) {
        if guards.is_empty() {
            return;
        }
        let node = common_node(&guards);
        let runtime = engine.spawner.load_runtime(are_background(&guards));
        match runtime.and_then(|it| Ok((it, Call::new(engine, node, &guards)?))) {
            Ok((runtime, call)) => drop(spawn(&runtime, load_all(guards, call, began).boxed())),
            Err(error) => fail_all(guards, &error),
        }
    }
}

async fn load_one<K: Key, V: Value>(
    mut guard: TaskGuard<K, V>,
    mut call: Call,
    own: Option<OwnLoad<V>>,
) {
    let (engine, flight) = (&guard.engine, &guard.flight);
    if call.must_wait(engine) {
        let admission = call.admission(engine, |cx| flight.poll_abandoned(cx));
        if let Err(error) = Box::pin(admission).await {
            call.refuse(&error);
            return guard.cancel(error);
        }
    }
    if !flight.begin() {
        return call.abandon();
    }
    let load = || match (own, engine.loads.loader(), &guard.old) {
        (Some(own), ..) => own,
        (None, Ok(loader), Some(old)) => loader.reload(&flight.key, old),
        (None, Ok(loader), None) => loader.load(&flight.key),
        (None, Err(error), _) => Box::pin(err(error.into())),
    };
    let result = call.run(engine, 1, load).await;
    let outcome = match guard.lease {
        Some(_) if tier::IS_POSSIBLE => tier_store::store(&mut guard, result).boxed().await,
        _ => guard.settle(result),
    };
    // A waiter who retries at once must find the place under `max_concurrent_loads` free.
    drop(call);
    guard.publish(outcome);
}

async fn load_all<K: Key, V: Value>(
    mut guards: Vec<TaskGuard<K, V>>,
    mut call: Call,
    began: Epoch,
) {
    let engine = Arc::clone(&guards[0].engine);
    if call.must_wait(&engine) {
        let admission = call.admission(&engine, |cx| {
            guards.retain(|guard| !guard.flight.poll_abandoned(cx));
            guards.is_empty()
        });
        if let Err(error) = admission.await {
            call.refuse(&error);
            return cancel_all(guards, &error);
        }
    }
    guards.retain(|guard| guard.flight.begin());
    if guards.is_empty() {
        return call.abandon();
    }
    let load = async {
        let keys: Vec<K> = guards.iter().map(|it| it.flight.key.clone()).collect();
        let old: Vec<V> = guards.iter().filter_map(|it| it.old.clone()).collect();
        match old.is_empty() {
            true => engine.loads.loader()?.load_all(&keys).await,
            false => engine.loads.loader()?.reload_all(&keys, &old).await,
        }
    };
    let result = call.run(&engine, guards.len(), || Box::pin(load)).await;
    let held_for = call.held_for;
    drop(call);
    match result {
        Ok(mut found) => {
            let asked = guards.iter().map(|guard| found.remove(&guard.flight.key));
            let mut asked = asked.collect::<Vec<_>>().into_iter();
            // These go first, so that they are there when a waiter wakes, and are evicted first.
            store_extras(&engine, found, began);
            match engine.tier() {
                Some(_) => tier_store::store_all(guards, asked).boxed().await,
                None => finish_all(guards, &mut || Ok(asked.next().flatten())),
            }
        }
        Err(error) if is_no_bulk_load(&error) => {
            for mut guard in guards {
                guard.held_for = held_for;
                guard.flight.postpone();
                engine.loads.spawn_one(&engine, guard, None);
            }
        }
        Err(error) => fail_all(guards, &error),
    }
}

/// Stores what a bulk load gave unasked. Those keys have no lease, so they stay on this instance.
pub(super) fn store_extras<K: Key, V: Value>(
    engine: &Arc<Engine<K, V>>,
    extras: HashMap<K, V>,
    began: Epoch,
) {
    for (key, value) in extras {
        let hash = engine.hash(&key);
        match engine.prepare(hash, &key, value, None) {
            Ok(new) => engine.write(hash, |shard| shard.offer(key, new, began)),
            Err(error) => (engine.log).failed("storing an extra key of a bulk load", &error),
        }
    }
}
