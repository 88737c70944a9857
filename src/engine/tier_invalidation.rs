//! Invalidation in a cache with a shared [tier](crate::tier).
//!
//! It goes to the tier and then to memory. If the tier fails, the invalidation is owed to it before
//! memory changes, so that no read in between can bring the old record back.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Engine;
use super::handle::TaskHandle;
use super::report::Report;
use super::runtime::spawn_and_wait;
use super::tier_store::not_shared;
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::tier::windowed;

/// One that has begun. If its runtime ends, it is made in memory and owed to the tier.
pub(super) struct TierInvalidation<K: Key, V: Value> {
    engine: TaskHandle<K, V>,
    /// `None` stands for every key.
    keys: Vec<Option<K>>,
}

impl<K: Key, V: Value> TierInvalidation<K, V> {
    /// Invalidates `keys` everywhere, in a task. Returns how many of them had a value here.
    pub(super) fn spawn(
        engine: &Arc<Engine<K, V>>,
        keys: Vec<Option<K>>,
    ) -> BoxFuture<'_, Result<usize, Error>> {
        Box::pin(async move {
            let (runtime, log) = (engine.spawner.runtime()?, engine.log.clone());
            let engine = TaskHandle::new(engine);
            let invalidate = async move { Self { engine, keys }.run().await };
            let reported = Report::of(log, Box::pin(invalidate));
            spawn_and_wait(runtime, reported).await?.receive()
        })
    }

    async fn run(&mut self) -> Result<usize, Error> {
        let engine = &self.engine;
        let Some(tier) = engine.tier() else {
            return Ok(0);
        };
        let mut requests = Vec::with_capacity(self.keys.len());
        for key in &self.keys {
            requests.push(tier.invalidate(key.as_ref()));
        }
        let results = windowed(requests).await;
        let (mut held, mut failure) = (0, None);
        for (key, result) in self.keys.iter().zip(results) {
            if let Err(cause) = result {
                tier.invalidate_later(key.as_ref());
                failure = Some(cause);
            }
            held += usize::from(engine.invalidate_locally(key.as_ref()));
        }
        self.keys.clear();
        failure.map_or(Ok(held), |cause| Err(not_shared(engine, &cause)))
    }
}

impl<K: Key, V: Value> Drop for TierInvalidation<K, V> {
    fn drop(&mut self) {
        for key in &self.keys {
            self.engine.invalidate_and_owe(key.as_ref());
        }
    }
}
