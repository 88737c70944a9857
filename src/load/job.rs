//! The tasks that turn claims into loader calls.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::err;

use super::Engine;
use super::call::{Call, OwnLoad, is_no_bulk_load};
use super::claim::{Claim, Purpose, fail_all, finish_all};
use super::limiter::Priority;
use super::share::share_all;
use super::spans::CallSpan;
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::loader::Loader;
use crate::runtime::spawn;
use crate::store::Epoch;
use crate::tier;
use crate::waits::{Node, NodeRef, node_of};

impl<K: Key, V: Value> Engine<K, V> {
    /// Has the loader serve a claim, in a batch if loads are gathered.
    pub(super) fn batch_or_spawn(self: &Arc<Self>, claim: Claim<K, V>) {
        match &self.batcher {
            Some(batcher) => batcher.add(self, claim),
            None => self.spawn_one(claim, None),
        }
    }

    pub(super) fn spawn_one(&self, claim: Claim<K, V>, own: Option<OwnLoad<V>>) {
        let node = Arc::clone(&claim.flight);
        match self
            .spawner
            .runtime()
            .and_then(|rt| Ok((rt, self.call(node, [&claim])?)))
        {
            Ok((runtime, call)) => drop(runtime.spawn(load_one(claim, call, own))),
            Err(error) => claim.finish(Err(error)),
        }
    }

    /// Serves claims with one bulk call. They must all be loads, or all be reloads.
    pub(super) fn spawn_many(&self, claims: Vec<Claim<K, V>>, began: Epoch) {
        if claims.is_empty() {
            return;
        }
        let node: NodeRef = Arc::new(Node::default());
        for claim in &claims {
            claim.flight.node().delegate_to(Arc::clone(&node));
        }
        match self
            .spawner
            .runtime()
            .and_then(|rt| Ok((rt, self.call(node, &claims)?)))
        {
            Ok((runtime, call)) => drop(spawn(&runtime, load_many(claims, call, began).boxed())),
            Err(error) => fail_all(claims, &error),
        }
    }

    fn call<'a>(
        &self,
        node: NodeRef,
        claims: impl IntoIterator<Item = &'a Claim<K, V>> + Copy,
    ) -> Result<Call, Error> {
        let mut call = Call {
            node,
            priority: Priority::Background,
            ticket: None,
            keys: 0,
            refresh: false,
            span: CallSpan::default(),
        };
        for claim in claims {
            call.keys += 1;
            call.refresh = claim.old.is_some();
            if claim.purpose != Purpose::Background {
                call.priority = Priority::Caller;
            }
        }
        call.ticket = self.take_ticket(call.priority, node_of(&call.node))?;
        call.open_span(self, claims);
        Ok(call)
    }

    pub(super) fn loader(&self) -> Result<&dyn Loader<K, V>, Error> {
        self.loader.as_deref().ok_or_else(|| {
            Error::new(
                ErrorKind::NoLoader,
                "the cache has no loader: set Builder::loader or loader_fn",
            )
        })
    }
}

async fn load_one<K: Key, V: Value>(
    mut claim: Claim<K, V>,
    mut call: Call,
    own: Option<OwnLoad<V>>,
) {
    let (engine, key) = (&claim.engine, &claim.flight.key);
    let load = || match (own, engine.loader(), &claim.old) {
        (Some(own), ..) => own,
        (None, Ok(loader), Some(old)) => loader.reload(key, old),
        (None, Ok(loader), None) => loader.load(key),
        (None, Err(error), _) => Box::pin(err(error.into())),
    };
    let result = call.run(engine, load).await;
    let outcome = match claim.lease {
        Some(_) if tier::IS_POSSIBLE => {
            let sharing = claim.share(result).boxed();
            sharing.await
        }
        _ => claim.settle(result),
    };
    // A waiter who retries at once must find the place free.
    drop(call);
    claim.publish(outcome);
}

async fn load_many<K: Key, V: Value>(claims: Vec<Claim<K, V>>, mut call: Call, began: Epoch) {
    let engine = Arc::clone(&claims[0].engine);
    let load = async {
        let keys: Vec<K> = claims
            .iter()
            .map(|claim| claim.flight.key.clone())
            .collect();
        let old: Vec<V> = claims
            .iter()
            .filter_map(|claim| claim.old.clone())
            .collect();
        match old.is_empty() {
            true => engine.loader()?.load_all(&keys).await,
            false => engine.loader()?.reload_all(&keys, &old).await,
        }
    };
    let result = call.run(&engine, || Box::pin(load)).await;
    drop(call);
    match result {
        Ok(found) => {
            let asked = store_extras(&engine, &claims, found, began);
            if engine.is_shared() {
                return share_all(claims, asked).boxed().await;
            }
            let mut asked = asked.into_iter();
            finish_all(claims, &mut || Ok(asked.next().flatten()));
        }
        Err(error) if is_no_bulk_load(&error) => {
            claims
                .into_iter()
                .for_each(|claim| engine.spawn_one(claim, None));
        }
        Err(error) => fail_all(claims, &error),
    }
}

/// Returns what was found for each claim. The other keys have no lease, and stay on this instance.
fn store_extras<K: Key, V: Value>(
    engine: &Arc<Engine<K, V>>,
    claims: &[Claim<K, V>],
    mut found: HashMap<K, V>,
    began: Epoch,
) -> Vec<Option<V>> {
    let asked: Vec<_> = claims
        .iter()
        .map(|claim| found.remove(&claim.flight.key))
        .collect();
    // The extras go first, so that they are there when a waiter wakes, and are evicted first.
    for (key, value) in found {
        let hash = (engine.store.hash)(&key);
        match engine.terms(hash, &key, &value, None) {
            Ok(terms) => engine.edit(|edit| edit.offer(hash, key, value, terms, began)),
            Err(error) => engine
                .store
                .log
                .failed("storing an extra key of a bulk load", &error),
        }
    }
    asked
}
