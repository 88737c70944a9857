//! The last step that a shared [tier](crate::tier) adds to a load: its result is committed under the
//! key's lease, and only then stored.

use async_trait::async_trait;

use super::claim::{Claim, Purpose};
use crate::bounds::{Key, Value};
use crate::clock::{Span, Time};
use crate::error::{Error, ErrorKind};
use crate::stats::StatsEvent;
use crate::store::{Outcome, Terms};
use crate::tier::{Content, Host, Lease, Verdict, windowed};

/// A result, with all that is needed to store it.
pub(super) enum Appraised<V> {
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

impl<K: Key, V: Value> Claim<K, V> {
    /// An invalidation supersedes all who wait for a lease, on every instance. The one that gets
    /// the next lease starts afresh if it can, so that the fleet still makes one load.
    pub(super) fn has_use_for_lease(&self, own: bool) -> bool {
        let (engine, flight) = (&self.engine, &self.flight);
        // A reload and a caller's own load carry data from before they were superseded.
        let afresh = !own && self.old.is_none();
        let check = || engine.edit(|it| it.is_current(flight) || afresh && it.reinstate(flight));
        engine.store.log.contain("Hash, Eq or Clone", check) == Some(true)
            || self.purpose == Purpose::Refresh
    }

    pub(super) fn go_without_lease(&mut self) {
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
                if let Some(tier) = engine.tier().filter(|_| explicit) {
                    tier.invalidate_later(Some(&flight.key));
                }
            }
        }
        self.keep(Ok(appraised))
    }

    pub(super) fn keep(&self, appraised: Result<Appraised<V>, Error>) -> Outcome<V> {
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

pub(super) fn publish_all<K: Key, V: Value>(settled: Vec<(Claim<K, V>, Outcome<V>)>) {
    for (claim, outcome) in settled {
        claim.publish(outcome);
    }
}
