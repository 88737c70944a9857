//! Gathers separate claims into bulk calls.
//!
//! The first claim opens a batch and starts a task to time it. The batch is sent by whichever comes
//! first: that task, or the claim that fills it. The task owns the batch, so if its runtime ends,
//! the claims are dropped and their waiters are told.

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use futures_util::future::{Either, select};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::Engine;
use super::claim::{Claim, fail_all};
use crate::bounds::{Key, Value};
use crate::clock::{Span, Time};
use crate::runtime::spawn;

/// A [`Batcher`], named without the bounds that it would otherwise force on every public type.
pub(super) trait Gather<K, V>: Send + Sync {
    fn add(&self, engine: &Arc<Engine<K, V>>, claim: Claim<K, V>)
    where
        K: Key,
        V: Value;
}

pub(super) struct Batcher<K: Key, V: Value> {
    max_keys: usize,
    max_wait: Span,
    /// Loads and reloads are gathered apart, since they go to different methods of the loader.
    latest: [Mutex<Weak<Batch<K, V>>>; 2],
}

/// Empty once it has been sent.
type Batch<K, V> = Mutex<Option<Gathering<K, V>>>;

struct Gathering<K: Key, V: Value> {
    claims: Vec<Claim<K, V>>,
    hashes: HashSet<u64>,
    /// Dropping it ends the timing task.
    _timing: oneshot::Sender<()>,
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
    fn add(&self, engine: &Arc<Engine<K, V>>, claim: Claim<K, V>) {
        let runtime = match engine.spawner.runtime() {
            Ok(runtime) => runtime,
            Err(error) => return claim.finish(Err(error)),
        };
        let mut latest = self.latest[usize::from(claim.old.is_some())].lock();
        let known = latest.upgrade();
        let mut open = known.as_deref().map(Mutex::lock);
        let mut ready = None;
        if let Some(slot) = open.as_deref_mut() {
            let lacks_key =
                |gathering: &&mut Gathering<K, V>| !gathering.hashes.contains(&claim.flight.hash);
            if let Some(gathering) = slot.as_mut().filter(lacks_key) {
                gathering.hashes.insert(claim.flight.hash);
                gathering.claims.push(claim);
                let full = slot.take_if(|gathering| gathering.claims.len() >= self.max_keys);
                drop((open, latest));
                return full.into_iter().for_each(|full| send(engine, full.claims));
            }
            // If the key was written and claimed again, one call cannot answer for it twice.
            ready = slot.take();
        }
        drop(open);
        if self.max_keys == 1 {
            drop(latest);
            return send(engine, vec![claim]);
        }
        let (_timing, sent) = oneshot::channel();
        let hashes = HashSet::from([claim.flight.hash]);
        let batch = Arc::new(Mutex::new(Some(Gathering {
            claims: vec![claim],
            hashes,
            _timing,
        })));
        *latest = Arc::downgrade(&batch);
        drop(latest);
        ready
            .into_iter()
            .for_each(|ready| send(engine, ready.claims));
        let deadline = engine.store.timer.now() + self.max_wait;
        let timing = time_batch(Arc::clone(engine), batch, deadline, sent);
        spawn(&runtime, Box::pin(timing));
    }
}

async fn time_batch<K: Key, V: Value>(
    engine: Arc<Engine<K, V>>,
    batch: Arc<Batch<K, V>>,
    deadline: Time,
    sent: oneshot::Receiver<()>,
) {
    let Either::Left((slept, _)) = select(engine.store.timer.sleep_until(deadline), sent).await
    else {
        return;
    };
    let Some(Gathering { claims, .. }) = batch.lock().take() else {
        return;
    };
    match slept {
        Ok(()) => send(&engine, claims),
        Err(error) => fail_all(claims, &error),
    }
}

fn send<K: Key, V: Value>(engine: &Engine<K, V>, claims: Vec<Claim<K, V>>) {
    engine.spawn_many(claims, engine.store.begin_epoch());
}
