//! One call of user code that loads: admitted, timed, contained and counted.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};

use super::Engine;
use super::limiter::{Priority, Ticket};
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::error::{BoxError, Error, ErrorKind};
use crate::loader::NoBulkLoad;
use crate::panics::catch_async;
use crate::stats::{LoadOutcome, StatsEvent};
use crate::waits::{NodeRef, Scope, node_of};

pub(super) struct Call {
    /// Stands for the call in the graph of who waits for whom.
    pub(super) node: NodeRef,
    pub(super) priority: Priority,
    /// Held until the call is dropped, which is after its claims are settled.
    pub(super) ticket: Option<Ticket>,
    pub(super) keys: usize,
    pub(super) refresh: bool,
}

/// Counts a call when dropped: as a failure, unless it is told otherwise.
struct Meter<'a, K: Key, V: Value> {
    engine: &'a Engine<K, V>,
    call: &'a Call,
    began: Time,
    outcome: Option<LoadOutcome>,
}

impl<K: Key, V: Value> Drop for Meter<'_, K, V> {
    fn drop(&mut self) {
        let (store, &Call { refresh, keys, .. }) = (&self.engine.store, self.call);
        if let Some(outcome) = self.outcome {
            let time = store.timer.now().since(self.began).into();
            store.stats.record(StatsEvent::LoadEnded {
                outcome,
                refresh,
                keys,
                time,
            });
        }
    }
}

pub(super) fn is_no_bulk_load(error: &Error) -> bool {
    error.downcast_ref::<NoBulkLoad>().is_some()
}

impl Call {
    /// Runs `load`, which must not call user code until it is polled.
    pub(super) async fn run<K: Key, V: Value, T>(
        &mut self,
        engine: &Arc<Engine<K, V>>,
        load: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<T, Error> {
        if engine.must_wait_for_admission() {
            Box::pin(engine.admission(node_of(&self.node), &mut self.ticket)).await;
        }
        let store = &engine.store;
        let mut meter = store.stats.is_enabled().then(|| Meter {
            engine,
            call: self,
            began: store.timer.now(),
            outcome: Some(LoadOutcome::Failure),
        });
        let place = engine.limiter.as_ref().map(|limiter| limiter.identity());
        let timed = async {
            let Some(timeout) = engine.timeout else {
                return load.await.map_err(Error::from_loader);
            };
            let deadline = store.timer.sleep_until(store.timer.now() + timeout);
            match select(pin!(load), deadline).await {
                Either::Left((result, _)) => result.map_err(Error::from_loader),
                Either::Right((slept, _)) => slept.and(Err(Error::new(
                    ErrorKind::TimedOut,
                    format!(
                        "the load took longer than its load_timeout of {:?}",
                        std::time::Duration::from(timeout)
                    ),
                ))),
            }
        };
        let scope = Scope::new(Arc::clone(&self.node), place);
        let result = scope
            .run(catch_async("the loader", timed))
            .await
            .and_then(|result| result);
        if let Some(meter) = &mut meter {
            meter.outcome = match &result {
                Ok(_) => Some(LoadOutcome::Success),
                Err(error) if is_no_bulk_load(error) => None,
                Err(error) if error.kind() == ErrorKind::TimedOut => Some(LoadOutcome::TimedOut),
                Err(_) => Some(LoadOutcome::Failure),
            };
        }
        result
    }
}
