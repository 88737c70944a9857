//! The two steps that a shared [tier](crate::tier) adds to the load path.
//!
//! Before a claim is batched or admitted, the tier is consulted: a record settles the claim, and
//! otherwise it goes on with the key's lease. After the loader call, the result is committed under
//! that lease, and only then stored. So waiting for another instance takes no place in the
//! concurrency limit, and is not counted as a load.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::{Either, select};

use super::Engine;
use super::claim::{Claim, Purpose};
use super::job::{OwnLoad, finish_all};
use crate::bounds::{Key, Value};
use crate::clock::{Span, Time};
use crate::error::{Error, ErrorKind};
use crate::panics::catch;
use crate::stats::StatsEvent;
use crate::store::{Epoch, Lifetime, Outcome, Terms};
use crate::tier::{Content, Fetched, Host, Lease, Record, Tier, Verdict, Want, windowed};

/// Where claims go if the tier has no record for them.
pub(super) enum Route<V> {
    Loader,
    Own(Option<OwnLoad<V>>),
    Bulk(Epoch),
}

/// A result, with all that is needed to store it.
enum Appraised<V> {
    Value(V, Terms),
    /// "Not found", and for how long that is remembered.
    Absence(Span),
}

/// Stands in for the lease that an explicit refresh could not get, so that it ends like one whose
/// commit failed.
struct NoLease;

#[async_trait]
impl<V: Value> Lease<V> for NoLease {
    async fn commit(self: Box<Self>, _: Content<'_, V>) -> Result<Verdict, Error> {
        Err(Error::new(ErrorKind::NotShared, "the load had no lease"))
    }
}

impl<K: Key, V: Value> Host<K> for Engine<K, V> {
    fn forget(self: Arc<Self>, key: Option<&K>) {
        match key {
            Some(key) => {
                let hash = (self.store.hash)(key);
                self.edit(|edit| edit.invalidate(hash, key))
            }
            None => self.clear_locally(),
        };
    }

    fn count(&self, event: StatsEvent) {
        self.store.stats.record(event);
    }
}

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) fn clear_locally(self: &Arc<Self>) -> bool {
        let clear = |shard| self.edit(|edit| edit.clear(shard));
        (0..self.store.shard_count())
            .map(clear)
            .fold(false, |any, had| any | had)
    }

    /// Serves claims from the tier, in a task, and sends the rest on by `route`.
    #[inline(never)]
    pub(super) fn consult(self: &Arc<Self>, claims: Vec<Claim<K, V>>, route: Route<V>) {
        match self.spawner.runtime() {
            Ok(runtime) => drop(runtime.spawn(Arc::clone(self).fetch_all(claims, route))),
            Err(error) => finish_all(claims, || Err(error.clone())),
        }
    }

    /// Asks for all the keys at once, and again for those that another instance has. What is leased
    /// is loaded without waiting for the rest, or two instances could each wait for the other.
    async fn fetch_all(self: Arc<Self>, mut claims: Vec<Claim<K, V>>, mut route: Route<V>) {
        let Some(tier) = &self.tier else {
            return self.forward(claims, &mut route);
        };
        let (timer, deadline) = (&self.store.timer, self.tier_deadline());
        let own = matches!(route, Route::Own(_));
        let first = |claim| self.fetch(&**tier, claim, own, deadline);
        let mut answers = windowed(claims.iter().map(first).collect::<Vec<_>>()).await;
        loop {
            let (mut found, mut missing) = (Vec::new(), Vec::new());
            let (mut waiting, mut polls) = (Vec::new(), Vec::new());
            for (mut claim, answer) in claims.into_iter().zip(answers) {
                match answer {
                    Fetched::Found(record) => {
                        self.count(StatsEvent::TierHit);
                        let outcome = claim.keep(self.appraise_record(&claim, record));
                        found.push((claim, outcome));
                    }
                    Fetched::Missing(lease) => {
                        self.count(StatsEvent::TierMiss);
                        claim.lease = lease.filter(|_| claim.has_use_for_lease(own));
                        missing.push(claim);
                    }
                    Fetched::Failed => {
                        self.count(StatsEvent::TierError);
                        claim.go_without_lease();
                        missing.push(claim);
                    }
                    Fetched::Busy(poll) => {
                        waiting.push(claim);
                        polls.push(poll);
                    }
                }
            }
            publish_all(found);
            self.forward(missing, &mut route);
            if waiting.is_empty() {
                return;
            }
            answers = match select(pin!(windowed(polls)), timer.sleep_until(deadline)).await {
                Either::Left((answers, _)) => answers,
                Either::Right((slept, _)) => return self.give_up(waiting, slept),
            };
            claims = waiting;
        }
    }

    /// When a step that begins now stops putting keys to the tier.
    fn tier_deadline(&self) -> Time {
        (self.timeout).map_or(Time::NEVER, |limit| self.store.timer.now() + limit)
    }

    async fn fetch(
        &self,
        tier: &dyn Tier<K, V>,
        claim: &Claim<K, V>,
        own: bool,
        deadline: Time,
    ) -> Fetched<V> {
        if self.store.timer.now() >= deadline {
            return Fetched::Failed;
        }
        let younger_than = match claim.purpose {
            Purpose::Miss => Duration::MAX,
            Purpose::Refresh => Duration::ZERO,
            Purpose::Background => self.newer_than_held(claim),
        };
        let want = Want {
            younger_than,
            takes_absence: !own,
            loads: own || self.loader.is_some(),
            announces: claim.purpose == Purpose::Refresh,
        };
        tier.fetch(&claim.flight.key, want).await
    }

    /// A record that is younger than this is not the one that the held value came from.
    fn newer_than_held(&self, claim: &Claim<K, V>) -> Duration {
        let (flight, now) = (&claim.flight, self.store.timer.now());
        let held = || self.store.peek(flight.hash, &flight.key, now);
        let Ok(Some(held)) = catch("Hash, Eq or Clone", held) else {
            return Duration::MAX;
        };
        let age = Duration::from(now.since(held.dates.written));
        // The tier's clock counts whole milliseconds, and runs at a rate of its own.
        age.saturating_sub(age / 1024 + Duration::from_millis(3))
    }

    fn forward(self: &Arc<Self>, claims: Vec<Claim<K, V>>, route: &mut Route<V>) {
        match route {
            Route::Own(own) => (claims.into_iter()).for_each(|it| self.spawn_one(it, own.take())),
            _ if self.loader.is_none() => finish_all(claims, || Ok(None)),
            Route::Loader => claims.into_iter().for_each(|it| self.batch_or_spawn(it)),
            Route::Bulk(began) => self.spawn_many(claims, *began),
        }
    }

    fn give_up(&self, claims: Vec<Claim<K, V>>, slept: Result<(), Error>) {
        let error = slept.err().unwrap_or_else(|| {
            let text = "the wait for another instance took longer than the load_timeout";
            Error::new(ErrorKind::TimedOut, text)
        });
        finish_all(claims, || {
            self.count(StatsEvent::TierMiss);
            Err(error.clone())
        });
    }

    fn appraise_record(
        &self,
        claim: &Claim<K, V>,
        Record { value, age, life }: Record<V>,
    ) -> Result<Appraised<V>, Error> {
        let Some(value) = value else {
            let left = Span::from(life.saturating_sub(age));
            return Ok(Appraised::Absence(left.min(self.store.absent_for())));
        };
        let terms = self.terms(claim.flight.hash, &claim.flight.key, &value, Some(life))?;
        let lifetime = Lifetime::Shared {
            age: age.into(),
            life: life.into(),
        };
        Ok(Appraised::Value(value, Terms { lifetime, ..terms }))
    }
}

impl<K: Key, V: Value> Claim<K, V> {
    /// An invalidation supersedes all who wait for a lease, on every instance. The one that gets
    /// the next lease starts afresh if it can, so that the fleet still makes one load.
    fn has_use_for_lease(&self, own: bool) -> bool {
        let (engine, flight) = (&self.engine, &self.flight);
        // A reload and a caller's own load carry data from before they were superseded.
        let afresh = !own && self.old.is_none();
        let check = || engine.edit(|it| it.is_current(flight) || afresh && it.reinstate(flight));
        engine.store.log.contain("Hash, Eq or Clone", check) == Some(true)
            || self.purpose == Purpose::Refresh
    }

    fn go_without_lease(&mut self) {
        self.lease = match self.purpose {
            Purpose::Refresh => Some(Box::new(NoLease)),
            _ => None,
        };
    }

    /// Like [`settle`](Self::settle), after committing the result under the claim's lease.
    pub(super) async fn share(&mut self, result: Result<Option<V>, Error>) -> Outcome<V> {
        let (lease, found) = match (self.lease.take(), result) {
            (Some(lease), Ok(found)) => (lease, found),
            (_, result) => return self.settle(result),
        };
        let (engine, flight) = (&self.engine, &self.flight);
        let (appraised, life) = match found {
            None => {
                let life = engine.store.absent_for();
                (Appraised::Absence(life), life)
            }
            Some(value) => match engine.terms(flight.hash, &flight.key, &value, None) {
                Ok(terms) => {
                    let (terms, life) = engine.store.fix_life(terms);
                    (Appraised::Value(value, terms), life)
                }
                Err(error) => return self.settle(Err(error)),
            },
        };
        let explicit = self.purpose == Purpose::Refresh;
        // A write to memory alone supersedes a load without revoking its lease.
        let superseded = !engine.edit(|edit| edit.is_current(flight));
        let content = match &appraised {
            // Its caller must still not see the old record again.
            _ if superseded && explicit => Content::Nothing,
            _ if superseded => return self.keep(Ok(appraised)),
            Appraised::Value(value, _) => Content::Value(value, life.into()),
            Appraised::Absence(_) => Content::Absence(life.into()),
        };
        match lease.commit(content).await {
            Ok(Verdict::Stored) => {}
            Ok(Verdict::Lost) => {
                let revoke = || engine.edit(|edit| edit.revoke_load(flight));
                engine.store.log.contain("Hash, Eq or Clone", revoke);
            }
            // If the lease was revoked meanwhile, the tier will yet say so, or drop everything.
            Err(_) => {
                engine.count(StatsEvent::TierError);
                if let Some(tier) = engine.tier.as_ref().filter(|_| explicit) {
                    tier.invalidate_later(Some(&flight.key));
                }
            }
        }
        self.keep(Ok(appraised))
    }

    fn keep(&self, appraised: Result<Appraised<V>, Error>) -> Outcome<V> {
        self.settle_with(appraised, |appraised| match appraised {
            Appraised::Value(value, terms) => self.store_value(value, terms),
            Appraised::Absence(span) => self.store_absence(Some(span)),
        })
    }
}

/// Commits the results of a bulk load together, and settles every key before any waiter wakes.
pub(super) async fn share_all<K: Key, V: Value>(claims: Vec<Claim<K, V>>, found: Vec<Option<V>>) {
    let mut shares = Vec::with_capacity(claims.len());
    let deadline = (claims.first()).map_or(Time::NEVER, |it| it.engine.tier_deadline());
    for (mut claim, found) in claims.into_iter().zip(found) {
        shares.push(async move {
            if claim.lease.is_some() && claim.engine.store.timer.now() >= deadline {
                claim.engine.count(StatsEvent::TierError);
                claim.go_without_lease();
            }
            let outcome = claim.share(Ok(found)).await;
            (claim, outcome)
        });
    }
    publish_all(windowed(shares).await);
}

fn publish_all<K: Key, V: Value>(settled: Vec<(Claim<K, V>, Outcome<V>)>) {
    for (claim, outcome) in settled {
        claim.publish(outcome);
    }
}
