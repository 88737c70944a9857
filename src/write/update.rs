//! Changes that depend on the current value.

use std::sync::Arc;

use super::turn::Change;
use crate::bounds::{Key, Value};
use crate::error::{BoxError, Error, ErrorKind};
use crate::load::Engine;
use crate::panics::catch;

/// What [`Cache::compute`](crate::Cache::compute) should do with a key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Update<V> {
    /// Leave it as it is.
    Keep,
    /// Store this value, as [`insert`](crate::Cache::insert) does.
    Insert(V),
    /// Delete it, as [`remove`](crate::Cache::remove) does.
    Remove,
}

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) async fn compute<F>(
        self: &Arc<Self>,
        hash: u64,
        key: K,
        decide: impl FnOnce(Option<V>) -> F,
    ) -> Result<Option<V>, Error>
    where
        F: Future<Output = Result<Update<V>, BoxError>>,
    {
        let _running = self.admit_write().await?;
        let mut turn = self.take_turn(hash, key).await?;
        let current = turn.current().await?;
        let decision = turn
            .call("the compute function", async {
                decide(current.clone()).await
            })
            .await?;
        let failed =
            |source| Error::caused_by(ErrorKind::Compute, "the compute function failed", source);
        match decision.map_err(failed)? {
            Update::Keep => Ok(current),
            Update::Insert(value) => {
                let terms = self.terms(hash, turn.key(), &value, None)?;
                turn.commit(Change::Put(value.clone(), terms))
                    .await
                    .map(|_| Some(value))
            }
            Update::Remove => turn.commit(Change::Remove).await.map(|_| None),
        }
    }

    pub(crate) async fn replace_if(
        self: &Arc<Self>,
        hash: u64,
        (key, value): (K, V),
        condition: impl FnOnce(&V) -> bool,
    ) -> Result<bool, Error> {
        let _running = self.admit_write().await?;
        let mut turn = self.take_turn(hash, key).await?;
        let current = turn.current().await?;
        if !catch("the condition", || {
            current.is_some_and(|current| condition(&current))
        })? {
            return Ok(false);
        }
        let terms = self.terms(hash, turn.key(), &value, None)?;
        turn.commit(Change::Put(value, terms)).await.map(|_| true)
    }
}
