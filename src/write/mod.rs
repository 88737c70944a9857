//! Explicit changes.
//!
//! A write that needs only memory, to a key that nobody is changing, is one edit of the store. Any
//! other takes the key's [turn], and is committed from there.

mod bulk;
mod report;
mod shared;
mod turn;
mod update;

use std::borrow::Borrow;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use turn::Change;
pub use update::Update;

use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::load::Engine;
use crate::store::{Busy, Terms, When};
use crate::work::Running;

impl<K: Key, V: Value> Engine<K, V> {
    /// Whether a change must go somewhere else before it goes into memory.
    #[inline]
    fn is_backed(&self) -> bool {
        self.writer.is_some() || self.is_shared()
    }

    /// Begins an async write. Nothing has changed until this returns.
    #[inline]
    pub(crate) async fn admit_write(self: &Arc<Self>) -> Result<Option<Running<'_>>, Error> {
        self.attend();
        // A write that nobody else hears of leaves a shutdown nothing to wait for.
        let heard = self.store.outbox.is_some() || self.is_backed();
        let running = heard.then(|| self.work.running());
        self.work.admit()?;
        if self.must_wait_for_listener() {
            Box::pin(self.listener_room()).await;
        }
        Ok(running)
    }

    /// Returns the value that kept this one out, if any.
    #[inline]
    pub(crate) async fn insert(
        self: &Arc<Self>,
        hash: u64,
        pair: (K, V),
        lifetime: Option<Duration>,
        when: When,
    ) -> Result<Option<V>, Error> {
        let _running = self.admit_write().await?;
        let terms = self.terms(hash, &pair.0, &pair.1, lifetime)?;
        match self.try_insert(hash, pair, terms, when) {
            Ok(held) => Ok(held),
            Err(Busy(pair)) => self.insert_in_turn(hash, pair, terms, when).await,
        }
    }

    #[inline]
    fn try_insert(
        self: &Arc<Self>,
        hash: u64,
        pair: (K, V),
        terms: Terms,
        when: When,
    ) -> Result<Option<V>, Busy<(K, V)>> {
        match self.is_backed() {
            true => Err(Busy(pair)),
            false => self.edit(|edit| edit.try_insert(hash, pair, terms, when)),
        }
    }

    #[inline(never)]
    fn insert_in_turn(
        self: &Arc<Self>,
        hash: u64,
        (key, value): (K, V),
        terms: Terms,
        when: When,
    ) -> BoxFuture<'_, Result<Option<V>, Error>> {
        Box::pin(async move {
            let mut turn = self.take_turn(hash, key).await?;
            if when == When::Absent {
                if let Some(held) = turn.current().await? {
                    return Ok(Some(held));
                }
            }
            let terms = self.renew_terms(hash, turn.key(), &value, terms)?;
            turn.commit(Change::Put(value, terms)).await
        })
    }

    pub(crate) fn insert_locally(
        self: &Arc<Self>,
        hash: u64,
        key: K,
        value: V,
    ) -> Result<(), Error> {
        let terms = self.terms(hash, &key, &value, None)?;
        self.edit(|edit| edit.insert(hash, key, value, terms));
        Ok(())
    }

    pub(crate) async fn remove<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let _running = self.admit_write().await?;
        if !self.is_backed() {
            if let Ok(removed) = self.edit(|edit| edit.try_remove(hash, key)) {
                return Ok(removed);
            }
        }
        Box::pin(async {
            self.take_turn(hash, key.to_owned())
                .await?
                .commit(Change::Remove)
                .await
        })
        .await
    }

    pub(crate) async fn invalidate<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Result<bool, Error>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let _running = self.admit_write().await?;
        if self.is_shared() {
            let held = self.invalidate_shared(Some(vec![key.to_owned()])).await?;
            return Ok(held > 0);
        }
        Ok(self.edit(|edit| edit.invalidate(hash, key)))
    }
}
