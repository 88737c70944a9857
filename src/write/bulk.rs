//! Changes to many keys.

use std::sync::Arc;

use super::report::Report;
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::load::{Engaged, Engine};
use crate::panics::catch;
use crate::runtime::detach;
use crate::store::{Busy, When};

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) async fn insert_all(self: &Arc<Self>, pairs: Vec<(K, V)>) -> Result<(), Error> {
        let running = self.admit_write().await?;
        // Everything is appraised first, so that a panic changes nothing.
        let appraise = |(key, value): (K, V)| {
            let hash = (self.store.hash)(&key);
            self.terms(hash, &key, &value, None)
                .map(|terms| (hash, (key, value), terms))
        };
        let mut rest = pairs
            .into_iter()
            .map(appraise)
            .collect::<Result<Vec<_>, _>>()?
            .into_iter();
        let first_busy = rest.find_map(|(hash, pair, terms)| {
            let Busy(pair) = self.try_insert(hash, pair, terms, When::Always).err()?;
            Some((hash, pair, terms))
        });
        let Some(first_busy) = first_busy else {
            return Ok(());
        };
        // From here on there is waiting, which a dropped caller must not leave half done.
        let engine = Engaged::new(self);
        drop(running);
        let insert_rest = async move {
            let mut shared = Ok(());
            for (hash, pair, terms) in std::iter::once(first_busy).chain(rest) {
                match engine.insert_in_turn(hash, pair, terms, When::Always).await {
                    // That pair was inserted, and the rest must be too.
                    Err(error) if error.kind() == ErrorKind::NotShared => shared = Err(error),
                    inserted => drop(inserted?),
                }
            }
            shared
        };
        let reported = Report::of(self.store.log.clone(), Box::pin(insert_rest));
        detach(self.spawner.runtime()?, reported).await?.receive()
    }

    pub(crate) async fn invalidate_keys(self: &Arc<Self>, keys: Vec<K>) -> Result<usize, Error> {
        let _running = self.admit_write().await?;
        if self.is_shared() {
            return self.invalidate_shared(Some(keys)).await;
        }
        let held = |key: &&K| self.forget_locally(Some(key));
        Ok(keys.iter().filter(held).count())
    }

    pub(crate) async fn invalidate_all(self: &Arc<Self>) -> Result<bool, Error> {
        let _running = self.admit_write().await?;
        if self.is_shared() {
            return Ok(self.invalidate_shared(None).await? > 0);
        }
        Ok(self.forget_locally(None))
    }

    /// A panic spares the value being tested, and is returned once the rest have been.
    pub(crate) fn invalidate_if(
        self: &Arc<Self>,
        predicate: &mut dyn FnMut(&K, &V) -> bool,
    ) -> Result<usize, Error> {
        let (mut removed, mut panicked) = (0, None);
        for shard in 0..self.store.shard_count() {
            let mut scan = self.edit(|edit| edit.begin_scan(shard));
            scan.pick(|key, value| {
                let verdict = catch("the predicate", || predicate(key, value));
                verdict
                    .map_err(|error| panicked = Some(error))
                    .unwrap_or(false)
            });
            removed += self.edit(|edit| edit.finish_scan(&scan));
        }
        panicked.map_or(Ok(removed), Err)
    }
}
