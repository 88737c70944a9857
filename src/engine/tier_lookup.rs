//! The first step that a shared [tier](crate::tier) adds to a load.
//!
//! Before a load is batched or admitted, its key is looked up in the tier. A record settles it, and
//! otherwise it goes on with the key's lease. So waiting for another instance takes no place under
//! `max_concurrent_loads`, and is not counted as a load.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_util::future::{BoxFuture, Either, select};

use super::Engine;
use super::call::{Load, wait_for_listener};
use super::guard::{
    LoadGuard, LoadResult, TaskGuard, are_background, cancel_all, common_node, fail_all,
    finish_all, publish_all,
};
use super::runtime::spawn;
use super::tier_store::{deadline, go_without_lease};
use crate::bounds::{Key, Value};
use crate::callback::waits::node_of;
use crate::error::{Error, ErrorKind};
use crate::panics::catch;
use crate::stats::StatsEvent;
use crate::store::{Epoch, Lifetime, NewValue, Reason};
use crate::tier::{Fetched, Record, Want, windowed};
use crate::time::{Span, Time};

/// Where loads go if the tier has no record for them.
pub(super) enum Route<V> {
    Loader,
    Own(Option<Load<'static, Option<V>>>),
    Bulk(Epoch),
}

/// Some loads that began together, until the tier has settled each of them or let it go on.
pub(super) struct TierLookup<'a, K: Key, V: Value> {
    engine: Arc<Engine<K, V>>,
    /// The caller has a load of its own, in place of the loader.
    own: bool,
    deadline: Time,
    waiting: Vec<LoadGuard<'a, K, V>>,
    /// For each of those, the next request. It is empty before the first.
    polls: Vec<BoxFuture<'static, Fetched<V>>>,
}

impl<K: Key, V: Value> TierLookup<'static, K, V> {
    /// Serves guards from the tier, in a task, and sends the rest on by `route`.
    #[inline(never)]
    pub(super) fn spawn(
        engine: &Arc<Engine<K, V>>,
        guards: Vec<TaskGuard<K, V>>,
        mut route: Route<V>,
    ) {
        let runtime = match engine.spawner.load_runtime(are_background(&guards)) {
            Ok(runtime) => runtime,
            Err(error) => return fail_all(guards, &error),
        };
        let mut lookup = Self::new(engine, guards, matches!(route, Route::Own(_)));
        let run = async move {
            while let Some(missing) = lookup.next().await {
                forward(&lookup.engine, missing, &mut route);
            }
        };
        spawn(&runtime, Box::pin(run));
    }
}

impl<'a, K: Key, V: Value> TierLookup<'a, K, V> {
    pub(super) fn new(
        engine: &Arc<Engine<K, V>>,
        guards: Vec<LoadGuard<'a, K, V>>,
        own: bool,
    ) -> Self {
        Self {
            engine: Arc::clone(engine),
            own,
            deadline: guards.first().map_or(Time::NEVER, deadline),
            waiting: guards,
            polls: Vec::new(),
        }
    }

    /// Asks for all the keys at once, or again for those that another instance has, and returns those
    /// that are now to be loaded. They must not wait for the rest, or two instances could each wait
    /// for the other. It gives `None` once no key is left.
    pub(super) async fn next(&mut self) -> Option<Vec<LoadGuard<'a, K, V>>> {
        let mut guards = mem::take(&mut self.waiting);
        let answers = if guards.is_empty() {
            return None;
        } else if self.polls.is_empty() {
            if let Err(error) = admission(&self.engine, &mut guards).await {
                cancel_all(guards, &error);
                return None;
            }
            let fetches: Vec<_> = guards
                .iter()
                .map(|guard| fetch(guard, self.deadline))
                .collect();
            windowed(fetches).await
        } else {
            let deadline = self.engine.store.shared.timer.sleep_until(self.deadline);
            match select(pin!(windowed(mem::take(&mut self.polls))), deadline).await {
                Either::Left((answers, _)) => answers,
                Either::Right((slept, _)) => {
                    self.give_up(guards, slept);
                    return None;
                }
            }
        };
        Some(self.sort(guards, answers))
    }

    /// Settles the keys that have a record, keeps those that must wait, and returns the rest.
    fn sort(
        &mut self,
        guards: Vec<LoadGuard<'a, K, V>>,
        answers: Vec<Fetched<V>>,
    ) -> Vec<LoadGuard<'a, K, V>> {
        let (mut found, mut missing) = (Vec::new(), Vec::new());
        for (mut guard, answer) in guards.into_iter().zip(answers) {
            match answer {
                Fetched::Found(record) => {
                    self.engine.stats.record(StatsEvent::TierHit);
                    let outcome = guard.store(self.prepare(&guard, record));
                    found.push((guard, outcome));
                }
                Fetched::Missing(lease) => {
                    self.engine.stats.record(StatsEvent::TierMiss);
                    guard.lease = lease.filter(|_| self.has_use_for_lease(&guard));
                    missing.push(guard);
                }
                Fetched::Failed => {
                    go_without_lease(&mut guard);
                    missing.push(guard);
                }
                // Nobody wants it any more, so it need not wait for another instance.
                Fetched::Busy(_) if guard.flight.is_abandoned() => {}
                Fetched::Busy(poll) => {
                    self.waiting.push(guard);
                    self.polls.push(poll);
                }
            }
        }
        publish_all(found);
        missing
    }

    /// An invalidation supersedes all who wait for a lease, on every instance. The one that gets
    /// the next lease starts afresh if it can, so that the fleet still makes one load.
    fn has_use_for_lease(&self, guard: &LoadGuard<'a, K, V>) -> bool {
        // A reload and a caller's own load carry data from before they were superseded.
        let afresh = !self.own && guard.old.is_none();
        guard.try_end(|load| load.is_current() || afresh && load.reinstate()) == Some(true)
            || guard.flight.reason == Reason::Refresh
    }

    fn give_up(&self, guards: Vec<LoadGuard<'a, K, V>>, slept: Result<(), Error>) {
        let error = slept.err().unwrap_or_else(|| {
            let text = "the wait for another instance took longer than the load_timeout";
            Error::new(ErrorKind::TimedOut, text)
        });
        finish_all(guards, &mut || {
            self.engine.stats.record(StatsEvent::TierMiss);
            Err(error.clone())
        });
    }

    fn prepare(
        &self,
        guard: &LoadGuard<'a, K, V>,
        record: Record<V>,
    ) -> Result<LoadResult<V>, Error> {
        let (Record { value, age, life }, flight) = (record, &guard.flight);
        let Some(value) = value else {
            let left = Span::from(life.saturating_sub(age));
            return Ok(LoadResult::Absence(Some(
                left.min(self.engine.store.timing().absent_for),
            )));
        };
        let new = (self.engine).prepare(flight.hash, &flight.key, value, Some(life))?;
        let (age, life) = (age.into(), life.into());
        let lifetime = Lifetime::FromTier { age, life };
        Ok(LoadResult::Value(NewValue { lifetime, ..new }))
    }
}

fn forward<K: Key, V: Value>(
    engine: &Arc<Engine<K, V>>,
    guards: Vec<TaskGuard<K, V>>,
    route: &mut Route<V>,
) {
    let loads = &engine.loads;
    match route {
        Route::Own(own) => {
            (guards.into_iter()).for_each(|it| loads.spawn_one(engine, it, own.take()))
        }
        _ if loads.loader.is_none() => {
            // No source has been asked, so the absence is not remembered.
            let unknown =
                |it: &TaskGuard<K, V>| it.store(Ok(LoadResult::Absence(Some(Span::ZERO))));
            let outcomes: Vec<_> = guards.iter().map(unknown).collect();
            publish_all(guards.into_iter().zip(outcomes));
        }
        Route::Loader => (guards.into_iter()).for_each(|it| loads.batch_or_spawn(engine, it)),
        Route::Bulk(began) => loads.spawn_all(engine, guards, *began),
    }
}

/// A record is stored with no loader call, and may evict. So a lookup too waits for a listener that
/// is behind. The refreshes that are abandoned meanwhile are dropped.
async fn admission<K: Key, V: Value>(
    engine: &Engine<K, V>,
    guards: &mut Vec<LoadGuard<'_, K, V>>,
) -> Result<(), Error> {
    let (Some(listener), Some(first)) = (engine.congested_listener(), guards.first()) else {
        return Ok(());
    };
    let node = common_node(guards);
    let timeout = engine.loads.timeout_of(first.flight.runner);
    let room = wait_for_listener(engine, listener, node_of(&node), Span::ZERO, timeout);
    let mut room = pin!(room);
    let held_for = poll_fn(|cx| {
        guards.retain(|guard| !guard.flight.poll_abandoned(cx));
        match guards.is_empty() {
            true => Poll::Ready(Ok(Span::ZERO)),
            false => room.as_mut().poll(cx),
        }
    });
    let held_for = held_for.await?;
    guards.iter_mut().for_each(|it| it.held_for = held_for);
    Ok(())
}

async fn fetch<K: Key, V: Value>(guard: &LoadGuard<'_, K, V>, deadline: Time) -> Fetched<V> {
    let (engine, reason) = (&guard.engine, guard.flight.reason);
    // A caller may be on an executor that has none of the timers that the tier needs.
    let may_ask = |_: &_| engine.now() < deadline && engine.spawner.has_runtime();
    let Some(tier) = engine.tier().filter(may_ask) else {
        return Fetched::Failed;
    };
    let want = Want {
        younger_than: match reason {
            Reason::Miss => Duration::MAX,
            Reason::Refresh => Duration::ZERO,
            Reason::Background | Reason::Due => newer_than_held(guard),
        },
        takes_absence: guard.flight.takes_absence,
        loads: guard.flight.loads,
        announces: reason == Reason::Refresh,
    };
    tier.fetch(&guard.flight.key, want).await
}

/// A record that is younger than this is not the one that the held value came from.
fn newer_than_held<K: Key, V: Value>(guard: &LoadGuard<'_, K, V>) -> Duration {
    let (flight, now) = (&guard.flight, guard.engine.now());
    let held = || (guard.engine.store).read(flight.hash, |it| it.peek(&flight.key, now));
    let Ok(Some(held)) = catch("Hash, Eq or Clone", held) else {
        return Duration::MAX;
    };
    let age = Duration::from(now.since(held.written));
    // The tier's clock counts whole milliseconds, and runs at a rate of its own.
    age.saturating_sub(age / 1024 + Duration::from_millis(3))
}
