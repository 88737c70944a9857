//! Loads that run in their caller, and so may borrow from it.
//!
//! They have the flights, the guards and the [`Call`](super::call::Call) of any other load. Only the
//! task is missing: the caller's future does its steps. Two things follow.
//!
//! - The load ends when its caller is dropped, and its error is that caller's alone. Either way the
//!   flight ends with an error, which tells the waiters to miss again, and the first to do so loads.
//! - The cache has no way to report an error of its own. Where it cannot share a load, as in a cycle
//!   or after a shutdown, the caller's future runs *alone*: with no flight, and storing nothing.

mod bulk;
mod failure;
mod request;
mod run;

use std::pin::Pin;
use std::slice;
use std::sync::Arc;

use equivalent::Equivalent;

pub(crate) use bulk::CallerBulkLoad;
pub(crate) use failure::Sharing;
use request::{Request, Step};
use run::{Run, call_alone, edge_to};

use super::guard::LoadGuard;
use super::tier_lookup::TierLookup;
use super::vacancy::give_way;
use super::{Engine, tier_store};
use crate::bounds::{Key, Value};
use crate::callback::waits::NodeRef;
use crate::store::{Flight, Runner, Source};

/// A request for one key that memory could not answer.
pub(crate) struct CallerLoad<'a, K: Key, V: Value> {
    request: Request<'a, K, V>,
    step: Step<'a, K, V>,
}

impl<'a, K: Key, V: Value> CallerLoad<'a, K, V> {
    /// Follows a miss, or a hit on a value that is `due` for a refresh. It gives the answer at once if
    /// there is nothing to run or to wait for. That is a hit, so nothing is allocated for it.
    #[inline(never)]
    pub(crate) fn begin<Q>(
        engine: &'a Arc<Engine<K, V>>,
        (hash, key): (u64, &Q),
        source: Source,
        due: Option<V>,
    ) -> Result<Option<V>, Self>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let mut request = Request::new(engine, source);
        match request.begin(hash, key, due) {
            Step::Answered(answer) => Ok(answer),
            step => Err(Self { request, step }),
        }
    }

    /// Gives the value of another's load, or else runs `load`. It gives `None` only to a caller whose
    /// source can.
    ///
    /// It is boxed so that the future of a hit stays small, and `load` is boxed apart so that it is
    /// not copied at each step.
    #[inline(never)]
    pub(crate) fn finish<E>(
        self,
        load: impl Future<Output = Result<Option<V>, E>>,
        sharing: Sharing<E>,
    ) -> Pin<Box<impl Future<Output = Result<Option<V>, E>>>> {
        Box::pin(self.take_steps(Box::pin(load), sharing))
    }

    async fn take_steps<E>(
        mut self,
        load: Pin<Box<impl Future<Output = Result<Option<V>, E>>>>,
        sharing: Sharing<E>,
    ) -> Result<Option<V>, E> {
        let request = &mut self.request;
        let mut step = self.step;
        loop {
            step = match step {
                Step::Answered(answer) => return Ok(answer),
                Step::Own(guard) => return run_own(request, guard, load, sharing).await,
                Step::Alone(flight) => return run_alone(request, &flight, load).await,
                Step::Joined(flight) => Box::pin(request.wait(flight)).await,
                Step::Behind(flight) => {
                    give_way(&flight, request.runner).await;
                    request.miss::<K>(flight.hash, &flight.key)
                }
                Step::Again(flight) => match sharing.failure_of(&flight) {
                    Some((own, error)) => {
                        return request.recover(&flight, error, own);
                    }
                    None => request.miss::<K>(flight.hash, &flight.key),
                },
            };
        }
    }
}

/// Runs the load of a key whose flight this caller owns, unless the shared tier has the key.
async fn run_own<'a, K: Key, V: Value, E>(
    request: &Request<'a, K, V>,
    mut guard: LoadGuard<'a, K, V>,
    load: Pin<Box<impl Future<Output = Result<Option<V>, E>>>>,
    sharing: Sharing<E>,
) -> Result<Option<V>, E> {
    let (engine, node): (_, NodeRef) = (request.engine, Arc::clone(&guard.flight) as _);
    let _edge = edge_to(&node);
    if engine.tier().is_some() && request.runner != Runner::Thread {
        let flight = Arc::clone(&guard.flight);
        guard = match Box::pin(look_up_in_tier(engine, guard)).await {
            Some(guard) => guard,
            None => match flight.outcome.get() {
                Some(Ok(found)) => return Ok(found.clone().map(|found| found.value)),
                _ => return run_alone(request, &flight, load).await,
            },
        };
    }
    let mut run = Run::new(engine, node, request.runner, slice::from_ref(&guard));
    let found = match run.call(engine, 1, load).await {
        Ok(found) => found,
        Err(own) => {
            let error = sharing.offer(&own);
            let outcome = guard.settle(Err(error.clone()));
            drop(run);
            guard.publish(outcome);
            return request.recover(&guard.flight, &error, own);
        }
    };
    // Whatever becomes of its copy, as when the weigher panics, the caller has its result.
    let copy = Ok(found.clone());
    let outcome = match guard.lease {
        Some(_) => {
            (engine.spawner)
                .lend_timers(Box::pin(tier_store::store(&mut guard, copy)))
                .await
        }
        None => guard.settle(copy),
    };
    // A waiter who retries at once must find the place under `max_concurrent_loads` free.
    drop(run);
    guard.publish(outcome);
    Ok(found)
}

/// Gives the guard back, unless the tier has settled its key.
async fn look_up_in_tier<'a, K: Key, V: Value>(
    engine: &Arc<Engine<K, V>>,
    guard: LoadGuard<'a, K, V>,
) -> Option<LoadGuard<'a, K, V>> {
    let mut lookup = TierLookup::new(engine, vec![guard], true);
    loop {
        let mut missing = engine.spawner.lend_timers(Box::pin(lookup.next())).await?;
        if let Some(guard) = missing.pop() {
            return Some(guard);
        }
    }
}

/// Runs a load that cannot be shared. `flight` is the one that it could not have.
async fn run_alone<K: Key, V: Value, E>(
    request: &Request<'_, K, V>,
    flight: &Flight<K, V>,
    load: Pin<Box<impl Future<Output = Result<Option<V>, E>>>>,
) -> Result<Option<V>, E> {
    let result = call_alone(request.engine, 1, load).await;
    result.or_else(|own| request.recover(flight, &failure::unshared(), own))
}
