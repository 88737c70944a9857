//! Changes to a cache with a shared [tier](crate::tier).
//!
//! A write locks its key in the tier, calls the writer, commits, and then changes memory. An
//! invalidation goes to the tier and then to memory. If the tier fails, an invalidation is owed to
//! it, before memory changes, so that no read in between can bring the old record back.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::report::Report;
use super::turn::{Change, Seat};
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::load::{Engaged, Engine};
use crate::runtime::spawn_and_wait;
use crate::stats::StatsEvent;
use crate::store::Reach;
use crate::tier::{Content, Tier, Verdict, windowed};

impl<K: Key, V: Value> Seat<K, V> {
    /// Locks the key for a change that depends on its value, and returns that. Memory may lag
    /// behind the tier, so it has no say.
    pub(super) async fn lock(&mut self) -> Result<Option<V>, Error> {
        let Some(tier) = self.engine.tier() else {
            return Ok(None);
        };
        let locked = tier.lock(&self.turn.key, true).await;
        let (lease, current) = locked.map_err(|cause| self.engine.refused(&cause))?;
        self.lease = Some(lease);
        Ok(current)
    }

    pub(super) async fn write_shared(
        &mut self,
        tier: &dyn Tier<K, V>,
        change: Change<V>,
    ) -> Result<Option<V>, Error> {
        let conditional = self.lease.is_some();
        let removes = matches!(change, Change::Remove);
        let locked = match self.lease.take() {
            Some(lease) => Ok((lease, None)),
            None => tier.lock(&self.turn.key, removes).await,
        };
        self.call_writer(&change).await?;
        let (change, life) = match change {
            Change::Put(value, terms) => {
                let (terms, life) = self.engine.store.fix_life(terms);
                (Change::Put(value, terms), life.into())
            }
            Change::Remove => (Change::Remove, Default::default()),
        };
        let content = match &change {
            Change::Put(value, _) => Content::Value(value, life),
            Change::Remove => Content::Nothing,
        };
        let shared = match locked {
            Ok((lease, previous)) => match lease.commit(content).await {
                Ok(Verdict::Stored) => Ok(previous),
                // What was decided from a value that may since have changed is best not done at all.
                Ok(Verdict::Lost) if conditional && self.engine.writer.is_none() => {
                    return Err(self.engine.refused(&lock_lost()));
                }
                Ok(Verdict::Lost) => Err(lock_lost()),
                Err(cause) => Err(cause),
            },
            Err(cause) => Err(cause),
        };
        if shared.is_err() {
            tier.invalidate_later(Some(&self.turn.key));
        }
        let held = self.apply(change, Reach::WrittenThrough);
        let previous = shared.map_err(|cause| self.engine.not_shared(&cause))?;
        Ok(previous.or(held))
    }
}

fn lock_lost() -> Error {
    let text = "the key's lease ran out before the change was committed";
    Error::new(ErrorKind::TierUnavailable, text)
}

impl<K: Key, V: Value> Engine<K, V> {
    /// Invalidates keys, or with `None` all, everywhere. Returns how many had a value here, which
    /// for all keys is 0 or 1.
    pub(super) fn invalidate_shared(
        self: &Arc<Self>,
        keys: Option<Vec<K>>,
    ) -> BoxFuture<'_, Result<usize, Error>> {
        Box::pin(async move {
            let runtime = self.spawner.runtime()?;
            let engine = Engaged::new(self);
            let invalidate = async move {
                let targets = match keys {
                    Some(keys) => keys.into_iter().map(Some).collect(),
                    None => vec![None],
                };
                let mut invalidation = Invalidation { engine, targets };
                invalidation.run().await
            };
            let reported = Report::of(self.store.log.clone(), Box::pin(invalidate));
            spawn_and_wait(runtime, reported).await?.receive()
        })
    }

    fn not_shared(&self, cause: &Error) -> Error {
        self.store.stats.record(StatsEvent::TierError);
        let text = format!("the change was made on this instance, but not shared: {cause}");
        Error::new(ErrorKind::NotShared, text)
    }

    fn refused(&self, cause: &Error) -> Error {
        self.store.stats.record(StatsEvent::TierError);
        let text = format!("nothing was changed, since that could not be done atomically: {cause}");
        Error::new(ErrorKind::TierUnavailable, text)
    }
}

/// An invalidation that has begun. If its runtime ends, it is made in memory and owed to the tier.
struct Invalidation<K: Key, V: Value> {
    engine: Engaged<K, V>,
    targets: Vec<Option<K>>,
}

impl<K: Key, V: Value> Invalidation<K, V> {
    async fn run(&mut self) -> Result<usize, Error> {
        let engine = &self.engine;
        let Some(tier) = engine.tier() else {
            return Ok(0);
        };
        let mut requests = Vec::with_capacity(self.targets.len());
        for target in &self.targets {
            requests.push(tier.invalidate(target.as_ref()));
        }
        let results = windowed(requests).await;
        let (mut held, mut failure) = (0, None);
        for (target, result) in self.targets.iter().zip(results) {
            if let Err(cause) = result {
                tier.invalidate_later(target.as_ref());
                failure = Some(cause);
            }
            held += usize::from(engine.forget_locally(target.as_ref()));
        }
        self.targets.clear();
        failure.map_or(Ok(held), |cause| Err(engine.not_shared(&cause)))
    }
}

impl<K: Key, V: Value> Drop for Invalidation<K, V> {
    fn drop(&mut self) {
        let engine = &self.engine;
        for target in self.targets.iter().map(Option::as_ref) {
            engine
                .tier()
                .iter()
                .for_each(|it| it.invalidate_later(target));
            let forget = || engine.forget_locally(target);
            engine.store.log.contain("Hash, Eq or Clone", forget);
        }
    }
}
