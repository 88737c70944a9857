//! The first step that a shared [tier](crate::tier) adds to a load.
//!
//! Before a claim is batched or admitted, the tier is consulted: a record settles the claim, and
//! otherwise it goes on with the key's lease. So waiting for another instance takes no place in the
//! concurrency limit, and is not counted as a load.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};

use super::Engine;
use super::call::OwnLoad;
use super::claim::{Claim, Purpose, fail_all, finish_all};
use super::share::{Appraised, publish_all};
use crate::bounds::{Key, Value};
use crate::clock::{Span, Time};
use crate::error::{Error, ErrorKind};
use crate::panics::catch;
use crate::runtime::spawn;
use crate::stats::StatsEvent;
use crate::store::{Epoch, Lifetime, Terms};
use crate::tier::{Fetched, Host, Record, Tier, Want, windowed};

/// Where claims go if the tier has no record for them.
pub(super) enum Route<V> {
    Loader,
    Own(Option<OwnLoad<V>>),
    Bulk(Epoch),
}

impl<K: Key, V: Value> Engine<K, V> {
    /// Serves claims from the tier, in a task, and sends the rest on by `route`.
    #[inline(never)]
    pub(super) fn consult(self: &Arc<Self>, claims: Vec<Claim<K, V>>, route: Route<V>) {
        match self.spawner.runtime() {
            Ok(runtime) => {
                let fetch = Arc::clone(self).fetch_all(claims, route);
                spawn(&runtime, Box::pin(fetch));
            }
            Err(error) => fail_all(claims, &error),
        }
    }

    /// Asks for all the keys at once, and again for those that another instance has. What is leased
    /// is loaded without waiting for the rest, or two instances could each wait for the other.
    async fn fetch_all(self: Arc<Self>, mut claims: Vec<Claim<K, V>>, mut route: Route<V>) {
        let Some(tier) = self.tier() else {
            return self.forward(claims, &mut route);
        };
        let (timer, deadline) = (&self.store.timer, self.tier_deadline());
        let own = matches!(route, Route::Own(_));
        let first = |claim| self.fetch(tier, claim, own, deadline);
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
    pub(super) fn tier_deadline(&self) -> Time {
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
            _ if self.loader.is_none() => finish_all(claims, &mut || Ok(None)),
            Route::Loader => claims.into_iter().for_each(|it| self.batch_or_spawn(it)),
            Route::Bulk(began) => self.spawn_many(claims, *began),
        }
    }

    fn give_up(&self, claims: Vec<Claim<K, V>>, slept: Result<(), Error>) {
        let error = slept.err().unwrap_or_else(|| {
            let text = "the wait for another instance took longer than the load_timeout";
            Error::new(ErrorKind::TimedOut, text)
        });
        finish_all(claims, &mut || {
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
