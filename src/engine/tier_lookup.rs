//! The first step that a shared [tier](crate::tier) adds to a load.
//!
//! Before a load is batched or admitted, its key is looked up in the tier. A record settles it, and
//! otherwise it goes on with the key's lease. So waiting for another instance takes no place under
//! `max_concurrent_loads`, and is not counted as a load.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_util::future::{Either, select};

use super::Engine;
use super::call::{Load, wait_for_listener};
use super::guard::{LoadGuard, Loaded, cancel_all, common_node, fail_all, finish_all, publish_all};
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

pub(super) struct TierLookup<K, V> {
    engine: Arc<Engine<K, V>>,
    /// The caller has a load of its own, which "not found" does not stand in for.
    own: bool,
    deadline: Time,
}

impl<K: Key, V: Value> TierLookup<K, V> {
    /// Serves guards from the tier, in a task, and sends the rest on by `route`.
    #[inline(never)]
    pub(super) fn spawn(engine: &Arc<Engine<K, V>>, guards: Vec<LoadGuard<K, V>>, route: Route<V>) {
        let runtime = match engine.spawner.runtime() {
            Ok(runtime) => runtime,
            Err(error) => return fail_all(guards, &error),
        };
        let lookup = Self {
            engine: Arc::clone(engine),
            own: matches!(route, Route::Own(_)),
            deadline: deadline(engine),
        };
        spawn(&runtime, Box::pin(lookup.run(guards, route)));
    }

    /// Asks for all the keys at once, and again for those that another instance has. What is leased
    /// is loaded without waiting for the rest, or two instances could each wait for the other.
    async fn run(self, mut guards: Vec<LoadGuard<K, V>>, mut route: Route<V>) {
        let (stats, timer) = (&self.engine.stats, &self.engine.store.shared.timer);
        if let Err(error) = self.admission(&mut guards).await {
            return cancel_all(guards, &error);
        }
        let fetches: Vec<_> = guards.iter().map(|guard| self.fetch(guard)).collect();
        let mut answers = windowed(fetches).await;
        loop {
            let (mut found, mut missing) = (Vec::new(), Vec::new());
            let (mut waiting, mut polls) = (Vec::new(), Vec::new());
            for (mut guard, answer) in guards.into_iter().zip(answers) {
                match answer {
                    Fetched::Found(record) => {
                        stats.record(StatsEvent::TierHit);
                        let outcome = guard.store(self.prepare(&guard, record));
                        found.push((guard, outcome));
                    }
                    Fetched::Missing(lease) => {
                        stats.record(StatsEvent::TierMiss);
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
                        waiting.push(guard);
                        polls.push(poll);
                    }
                }
            }
            publish_all(found);
            self.forward(missing, &mut route);
            if waiting.is_empty() {
                return;
            }
            answers = match select(pin!(windowed(polls)), timer.sleep_until(self.deadline)).await {
                Either::Left((answers, _)) => answers,
                Either::Right((slept, _)) => return self.give_up(waiting, slept),
            };
            guards = waiting;
        }
    }

    /// A record is stored with no loader call, and may evict. So a lookup too waits for a listener that
    /// is behind. The refreshes that are abandoned meanwhile are dropped.
    async fn admission(&self, guards: &mut Vec<LoadGuard<K, V>>) -> Result<(), Error> {
        let Some(listener) = self.engine.congested_listener() else {
            return Ok(());
        };
        let node = common_node(guards);
        let room = wait_for_listener(&self.engine, listener, node_of(&node), Span::ZERO);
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

    async fn fetch(&self, guard: &LoadGuard<K, V>) -> Fetched<V> {
        let (engine, reason) = (&self.engine, guard.flight.reason);
        let Some(tier) = engine.tier().filter(|_| engine.now() < self.deadline) else {
            return Fetched::Failed;
        };
        let want = Want {
            younger_than: match reason {
                Reason::Miss | Reason::OwnLoad => Duration::MAX,
                Reason::Refresh => Duration::ZERO,
                Reason::Background => self.newer_than_held(guard),
            },
            takes_absence: !self.own,
            loads: self.own || engine.loads.loader.is_some(),
            announces: reason == Reason::Refresh,
        };
        tier.fetch(&guard.flight.key, want).await
    }

    /// A record that is younger than this is not the one that the held value came from.
    fn newer_than_held(&self, guard: &LoadGuard<K, V>) -> Duration {
        let (flight, now) = (&guard.flight, self.engine.now());
        let held = || (self.engine.store).read(flight.hash, |it| it.peek(&flight.key, now));
        let Ok(Some(held)) = catch("Hash, Eq or Clone", held) else {
            return Duration::MAX;
        };
        let age = Duration::from(now.since(held.written));
        // The tier's clock counts whole milliseconds, and runs at a rate of its own.
        age.saturating_sub(age / 1024 + Duration::from_millis(3))
    }

    /// An invalidation supersedes all who wait for a lease, on every instance. The one that gets
    /// the next lease starts afresh if it can, so that the fleet still makes one load.
    fn has_use_for_lease(&self, guard: &LoadGuard<K, V>) -> bool {
        // A reload and a caller's own load carry data from before they were superseded.
        let afresh = !self.own && guard.old.is_none();
        guard.try_end(|load| load.is_current() || afresh && load.reinstate()) == Some(true)
            || guard.flight.reason == Reason::Refresh
    }

    fn forward(&self, guards: Vec<LoadGuard<K, V>>, route: &mut Route<V>) {
        let (engine, loads) = (&self.engine, &self.engine.loads);
        match route {
            Route::Own(own) => {
                (guards.into_iter()).for_each(|it| loads.spawn_one(engine, it, own.take()))
            }
            _ if loads.loader.is_none() => finish_all(guards, &mut || Ok(None)),
            Route::Loader => (guards.into_iter()).for_each(|it| loads.batch_or_spawn(engine, it)),
            Route::Bulk(began) => loads.spawn_all(engine, guards, *began),
        }
    }

    fn give_up(&self, guards: Vec<LoadGuard<K, V>>, slept: Result<(), Error>) {
        let error = slept.err().unwrap_or_else(|| {
            let text = "the wait for another instance took longer than the load_timeout";
            Error::new(ErrorKind::TimedOut, text)
        });
        finish_all(guards, &mut || {
            self.engine.stats.record(StatsEvent::TierMiss);
            Err(error.clone())
        });
    }

    fn prepare(&self, guard: &LoadGuard<K, V>, record: Record<V>) -> Result<Loaded<V>, Error> {
        let (Record { value, age, life }, flight) = (record, &guard.flight);
        let Some(value) = value else {
            let left = Span::from(life.saturating_sub(age));
            return Ok(Loaded::Absence(Some(
                left.min(self.engine.store.timing().absent_for),
            )));
        };
        let new = (self.engine).prepare(flight.hash, &flight.key, value, Some(life))?;
        let (age, life) = (age.into(), life.into());
        let lifetime = Lifetime::FromTier { age, life };
        Ok(Loaded::Value(NewValue { lifetime, ..new }))
    }
}
