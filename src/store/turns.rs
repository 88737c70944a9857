//! Exclusive turns at changing a key, for changes that await: write-through and `compute`.
//!
//! Async writes to a key that has a turn queue for it. What cannot queue is settled by rule:
//!
//! - A **load** that ends during a turn is not stored. It may have read the source on either side
//!   of the change, and storing it would alter the value that the turn's holder is working from.
//! - A **local write or an invalidation** wins, as if it had come just after the change. If the
//!   change has meanwhile reached a store behind the cache, the order there is unknown, so the key
//!   is forgotten.

use std::sync::Arc;

use super::entry::trim;
use super::steps::Origin;
use super::turn::{Hold, Turn, TurnState};
use super::{Edit, Store, Terms};
use crate::bounds::{Key, Value};
use crate::waits::Node;

/// How far a change has gone before it reaches memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Memory,
    WrittenThrough,
}

impl<K: Key, V: Value> Store<K, V> {
    /// Joins the users of a key's turn. Each must later [`leave_turn`](Self::leave_turn).
    pub(crate) fn join_turn(&self, hash: u64, key: K) -> Arc<Turn<K>> {
        let mut shard = self.shard(hash).write();
        if let Some(state) = shard.turn(hash, &key) {
            state.users += 1;
            return Arc::clone(&state.turn);
        }
        let turn = Arc::new(Turn {
            key,
            hash,
            queue: Arc::default(),
            node: Node::default(),
        });
        let state = TurnState {
            turn: Arc::clone(&turn),
            users: 1,
            hold: Hold::Free,
        };
        shard
            .turns
            .insert_unique(hash, state, |state| state.turn.hash);
        turn
    }

    /// Says that a user has reached the head of the queue.
    pub(crate) fn begin_turn(&self, turn: &Arc<Turn<K>>) {
        if let Some(state) = self
            .shard(turn.hash)
            .write()
            .turns
            .find_mut(turn.hash, is(turn))
        {
            state.hold = Hold::Undisturbed;
        }
    }

    /// Returns the key's live value to the turn's holder, as an access. A write that this has seen
    /// came before the holder's change, and so no longer overrides it.
    pub(crate) fn read_in_turn(&self, turn: &Arc<Turn<K>>) -> Option<V> {
        let now = self.timer.now();
        let shard = &mut *self.shard(turn.hash).write();
        if let Some(state) = shard.turns.find_mut(turn.hash, is(turn)) {
            state.hold = Hold::Undisturbed;
        }
        self.access(shard, turn.hash, &turn.key, now)
    }

    pub(crate) fn leave_turn(&self, turn: &Arc<Turn<K>>, held: bool) {
        let turns = &mut self.shard(turn.hash).write().turns;
        let Ok(mut place) = turns.find_entry(turn.hash, is(turn)) else {
            return;
        };
        let state = place.get_mut();
        state.users -= 1;
        if held {
            state.hold = Hold::Free;
        }
        if state.users == 0 {
            place.remove();
            trim(turns);
        }
    }
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    /// Applies the change of a turn's holder: stores the entry, or with `None` removes the key.
    /// Returns the live value that a removal found.
    pub(crate) fn commit(
        &mut self,
        turn: &Arc<Turn<K>>,
        entry: Option<(K, V, Terms)>,
        reach: Reach,
    ) -> Option<V> {
        let (hash, key) = (turn.hash, &turn.key);
        let shard = &mut *self.store.shard(hash).write();
        let hold = shard
            .turns
            .find(hash, is(turn))
            .map_or(Hold::Overridden, |state| state.hold);
        let lost = match reach {
            Reach::Memory => hold == Hold::Overridden,
            Reach::WrittenThrough => hold >= Hold::Doubted,
        };
        self.written_through = reach == Reach::WrittenThrough;
        let mut removed = None;
        match entry {
            Some((key, value, terms)) if !lost => {
                self.supersede(shard, hash, &key);
                self.put(shard, hash, (key, value), terms, Origin::Write);
            }
            Some((key, value, _)) => {
                if reach == Reach::WrittenThrough {
                    self.forget(shard, hash, &key);
                }
                self.drop_later(key, value);
            }
            None if lost && reach == Reach::Memory => {}
            None => removed = self.take_value(shard, hash, key),
        }
        self.written_through = false;
        removed
    }
}

fn is<K>(turn: &Arc<Turn<K>>) -> impl Fn(&TurnState<K>) -> bool {
    |state| Arc::ptr_eq(&state.turn, turn)
}
