//! Asks the user's callbacks what a value weighs and how long it lives. No lock is held meanwhile.

use std::sync::Arc;
use std::time::Duration;

use super::Engine;
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::error::Error;
use crate::panics::catch;
use crate::store::{Lifetime, ReadMark, Terms};

type Appraiser<K, V, R> = Option<Arc<dyn Fn(&K, &V) -> R + Send + Sync>>;
/// From the life that is left to the life that should be.
type Reviser<K, V> = Option<Arc<dyn Fn(&K, &V, Duration) -> Duration + Send + Sync>>;

#[derive(Clone)]
pub(crate) struct Appraisers<K, V> {
    pub(crate) weigher: Appraiser<K, V, u64>,
    pub(crate) expire_after: Appraiser<K, V, Duration>,
    pub(crate) expire_after_update: Reviser<K, V>,
    pub(crate) expire_after_read: Reviser<K, V>,
}

impl<K, V> Default for Appraisers<K, V> {
    fn default() -> Self {
        Self {
            weigher: None,
            expire_after: None,
            expire_after_update: None,
            expire_after_read: None,
        }
    }
}

impl<K: Key, V: Value> Engine<K, V> {
    /// The terms on which to store a value. A `lifetime` given with it overrides the callbacks'.
    #[inline]
    pub(crate) fn terms(
        &self,
        hash: u64,
        key: &K,
        value: &V,
        lifetime: Option<Duration>,
    ) -> Result<Terms, Error> {
        let weight = match &self.appraisers.weigher {
            Some(weigher) => catch("the weigher", || weigher(key, value))?,
            None => 1,
        };
        let lifetime = match lifetime {
            Some(given) => Lifetime::Given(given.into()),
            None => self.lifetime(hash, key, value)?,
        };
        Ok(Terms { weight, lifetime })
    }

    /// Brings the callbacks' terms up to date after a wait in which the key's value may have changed.
    pub(crate) fn renew_terms(
        &self,
        hash: u64,
        key: &K,
        value: &V,
        terms: Terms,
    ) -> Result<Terms, Error> {
        if self.appraisers.expire_after_update.is_none()
            || matches!(terms.lifetime, Lifetime::Given(_))
        {
            return Ok(terms);
        }
        let lifetime = self.lifetime(hash, key, value)?;
        Ok(Terms { lifetime, ..terms })
    }

    #[inline]
    fn lifetime(&self, hash: u64, key: &K, value: &V) -> Result<Lifetime, Error> {
        if let Some(revise) = &self.appraisers.expire_after_update {
            let now = self.store.timer.now();
            if let Some(ends) = self.store.end_of_life(hash, key, now) {
                let left = ends.since(now).into();
                let revised = catch("expire_after_update", || revise(key, value, left))?;
                // A writer may take long. That must neither use up a new life nor lengthen a kept one.
                return Ok(match revised == left {
                    true => Lifetime::Until(ends),
                    false => Lifetime::Exactly(revised.into()),
                });
            }
        }
        Ok(match &self.appraisers.expire_after {
            Some(appraise) => Lifetime::For(catch("expire_after", || appraise(key, value))?.into()),
            None => Lifetime::Usual,
        })
    }

    /// Lets `expire_after_read` revise the life of a value that was read at `now`. Returns the
    /// new expiry if it did.
    pub(super) fn revise_after_read(
        self: &Arc<Self>,
        hash: u64,
        pair: (&K, &V),
        mark: ReadMark,
        now: Time,
    ) -> Option<Time> {
        let revise = self.appraisers.expire_after_read.as_ref()?;
        let left = mark.ends.since(now).into();
        let revised = self
            .store
            .log
            .contain("expire_after_read", || revise(pair.0, pair.1, left))?;
        if revised == left {
            return None;
        }
        self.edit(|edit| edit.end_life_at(hash, mark, now + revised.into()))
    }
}
