//! Sends claims to the shared tier if there is one, and otherwise straight to the loader.

use std::sync::Arc;

use super::Engine;
use super::call::OwnLoad;
use super::claim::Claim;
use super::consult::Route;
use crate::bounds::{Key, Value};
use crate::store::Epoch;

impl<K: Key, V: Value> Engine<K, V> {
    /// Has the shared tier serve a claim, or else the loader.
    pub(super) fn dispatch(self: &Arc<Self>, claim: Claim<K, V>) {
        match self.is_shared() {
            true => self.consult(vec![claim], Route::Loader),
            false => self.batch_or_spawn(claim),
        }
    }

    /// Like [`dispatch`](Self::dispatch), with a caller's own load.
    pub(super) fn dispatch_own(self: &Arc<Self>, claim: Claim<K, V>, own: Option<OwnLoad<V>>) {
        match self.is_shared() {
            true => self.consult(vec![claim], Route::Own(own)),
            false => self.spawn_one(claim, own),
        }
    }

    /// Like [`dispatch`](Self::dispatch), for claims that are all loads or all reloads.
    pub(super) fn dispatch_many(self: &Arc<Self>, claims: Vec<Claim<K, V>>, began: Epoch) {
        match self.is_shared() {
            true if !claims.is_empty() => self.consult(claims, Route::Bulk(began)),
            _ => self.spawn_many(claims, began),
        }
    }
}
