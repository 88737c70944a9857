//! Taking a key's turn, and committing a change from it.
//!
//! Waiting for the turn changes nothing, so the caller does it and may be dropped. A change that is
//! written through is then handed, with the turn, to a task of its own.

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::OwnedMutexGuard;

use super::report::Report;
use crate::bounds::{Key, Value};
use crate::error::{Error, ErrorKind};
use crate::load::{Engaged, Engine};
use crate::panics::catch_async;
use crate::runtime::spawn_and_wait;
use crate::store::{Reach, Terms, Turn};
use crate::tier::Lease;
use crate::waits::{Edge, Scope};

pub(super) enum Change<V> {
    Put(V, Terms),
    Remove,
}

/// The exclusive right to change a key, in its caller's hands.
pub(super) struct HeldTurn<K: Key, V: Value> {
    seat: Seat<K, V>,
    /// If the caller is a callback, it waits for whatever the turn's holder waits for.
    _edge: Option<Edge>,
}

/// A place in a key's queue, or at its head.
pub(super) struct Seat<K: Key, V: Value> {
    pub(super) engine: Engaged<K, V>,
    pub(super) turn: Arc<Turn<K>>,
    /// The key's lock in the shared tier, if the change depends on the value there.
    pub(super) lease: Option<Box<dyn Lease<V>>>,
    head: Option<OwnedMutexGuard<()>>,
    /// The store behind the cache may or may not have taken a change.
    in_doubt: bool,
}

impl<K: Key, V: Value> Engine<K, V> {
    pub(super) async fn take_turn(
        self: &Arc<Self>,
        hash: u64,
        key: K,
    ) -> Result<HeldTurn<K, V>, Error> {
        let turn = self.store.join_turn(hash, key);
        let mut seat = Seat {
            engine: Engaged::new(self),
            turn,
            lease: None,
            head: None,
            in_doubt: false,
        };
        let wait = |caller: Scope| caller.wait_for(Arc::clone(&seat.turn) as _);
        let _edge = Scope::current().map(wait).transpose()?;
        seat.head = Some(Arc::clone(&seat.turn.queue).lock_owned().await);
        self.store.begin_turn(&seat.turn);
        Ok(HeldTurn { seat, _edge })
    }
}

impl<K: Key, V: Value> HeldTurn<K, V> {
    pub(super) fn key(&self) -> &K {
        &self.seat.turn.key
    }

    /// The value that a conditional change starts from.
    pub(super) async fn current(&mut self) -> Result<Option<V>, Error> {
        match self.seat.engine.is_shared() {
            true => self.seat.lock().boxed().await,
            false => Ok(self.held()),
        }
    }

    /// The key's live value, as an access.
    fn held(&self) -> Option<V> {
        self.seat.engine.store.read_in_turn(&self.seat.turn)
    }

    /// Runs user code that others who want the turn are waiting for.
    pub(super) fn call<F: Future>(
        &self,
        who: &'static str,
        callback: F,
    ) -> impl Future<Output = Result<F::Output, Error>> {
        self.seat.call(who, callback)
    }

    /// Makes the change and ends the turn. Returns the live value that a removal found.
    pub(super) async fn commit(self, change: Change<V>) -> Result<Option<V>, Error> {
        let Self { seat, _edge } = self;
        if !seat.engine.is_backed() {
            return Ok(seat.apply(change, Reach::Memory));
        }
        let (runtime, log) = (
            seat.engine.spawner.runtime()?,
            seat.engine.store.log.clone(),
        );
        let reported = Report::of(log, Box::pin(seat.write_through(change)));
        spawn_and_wait(runtime, reported).await?.receive()
    }
}

impl<K: Key, V: Value> Seat<K, V> {
    fn call<F: Future>(
        &self,
        who: &'static str,
        callback: F,
    ) -> impl Future<Output = Result<F::Output, Error>> {
        Scope::new(Arc::clone(&self.turn) as _, None).run(catch_async(who, callback))
    }

    async fn write_through(mut self, change: Change<V>) -> Result<Option<V>, Error> {
        self.in_doubt = true;
        let engine = Arc::clone(&self.engine);
        let result = match engine.tier() {
            Some(tier) => self.write_shared(tier, change).boxed().await,
            None => {
                let written = self.call_writer(&change).await;
                written.map(|()| self.apply(change, Reach::WrittenThrough))
            }
        };
        self.in_doubt = false;
        result
    }

    pub(super) async fn call_writer(&self, change: &Change<V>) -> Result<(), Error> {
        let (Some(writer), key) = (&self.engine.writer, &self.turn.key) else {
            return Ok(());
        };
        let call = async {
            match change {
                Change::Put(value, _) => writer.write(key, value).await,
                Change::Remove => writer.delete(key).await,
            }
        };
        let failed = |source| Error::caused_by(ErrorKind::Write, "the writer failed", source);
        self.call("the writer", call).await?.map_err(failed)
    }

    pub(super) fn apply(&self, change: Change<V>, reach: Reach) -> Option<V> {
        let entry = match change {
            Change::Put(value, terms) => Some((self.turn.key.clone(), value, terms)),
            Change::Remove => None,
        };
        self.engine
            .edit(|edit| edit.commit(&self.turn, entry, reach))
    }
}

impl<K: Key, V: Value> Drop for Seat<K, V> {
    #[inline(never)]
    fn drop(&mut self) {
        let (engine, turn) = (&self.engine, &self.turn);
        if self.in_doubt {
            if let Some(tier) = engine.tier() {
                tier.invalidate_later(Some(&turn.key));
            }
            let forget = || engine.edit(|edit| edit.invalidate(turn.hash, &turn.key));
            engine.store.log.contain("Hash, Eq or Clone", forget);
        }
        engine.store.leave_turn(turn, self.head.is_some());
    }
}
