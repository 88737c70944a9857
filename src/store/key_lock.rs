//! Key locks: the exclusive right to change a key, for changes that await, such as write-through
//! and `compute`.
//!
//! Async writes to a locked key queue for its lock. What cannot queue is settled by rule:
//!
//! - A **load** that ends while the lock is held is not stored. It may have read the source on either
//!   side of the change, and storing it would alter the value that the holder is working from.
//! - A **local write or an invalidation** wins, as if it had come just after the change. If the
//!   change has meanwhile reached a store behind the cache, the order there is unknown, so the key
//!   is forgotten.

use std::sync::Arc;

use equivalent::Equivalent;
use hashbrown::HashTable;
use tokio::sync::Mutex;

use super::flight::shrink_after_burst;
use crate::callback::waits::Node;

/// It is in its shard for as long as anyone holds or awaits it.
pub(crate) struct KeyLock<K> {
    pub(crate) key: K,
    pub(crate) hash: u64,
    pub(crate) mutex: Arc<Mutex<()>>,
    node: Node,
}

impl<K> KeyLock<K> {
    pub(crate) fn new(hash: u64, key: K) -> Arc<Self> {
        Arc::new(Self {
            key,
            hash,
            mutex: Arc::default(),
            node: Node::default(),
        })
    }
}

impl<K> AsRef<Node> for KeyLock<K> {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}

/// What has happened to a key since its lock was taken, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Hold {
    /// Nobody holds the lock.
    Free,
    Undisturbed,
    /// The predicate of an `invalidate_if` may have been meant for the value to come.
    Doubted,
    /// It has been written or invalidated.
    Overridden,
}

pub(super) struct State<K> {
    pub(super) lock: Arc<KeyLock<K>>,
    /// Those who hold or await it.
    pub(super) users: usize,
    pub(super) hold: Hold,
}

impl<K> State<K> {
    fn disturb(&mut self, hold: Hold) {
        if self.hold != Hold::Free {
            self.hold = self.hold.max(hold);
        }
    }
}

pub(crate) struct KeyLocks<K>(pub(super) HashTable<State<K>>);

impl<K> KeyLocks<K> {
    /// The state of a key's lock, if anyone holds or awaits it.
    #[inline]
    pub(super) fn get<Q>(&mut self, hash: u64, key: &Q) -> Option<&mut State<K>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.0.is_empty() {
            return None;
        }
        self.0.find_mut(hash, |it| key.equivalent(&it.lock.key))
    }

    pub(super) fn insert(&mut self, state: State<K>) {
        (self.0).insert_unique(state.lock.hash, state, |state| state.lock.hash);
    }

    /// Joins the users of a key's lock, which is `new` if it has none yet. Each must later
    /// [`leave`](Self::leave).
    pub(crate) fn join(&mut self, new: &Arc<KeyLock<K>>) -> Arc<KeyLock<K>>
    where
        K: Eq,
    {
        if let Some(state) = self.get(new.hash, &new.key) {
            state.users += 1;
            return Arc::clone(&state.lock);
        }
        self.insert(State {
            lock: Arc::clone(new),
            users: 1,
            hold: Hold::Free,
        });
        Arc::clone(new)
    }

    /// Says that the lock's holder starts from the key as it is now. So no earlier write overrides
    /// its change.
    pub(crate) fn begin(&mut self, lock: &Arc<KeyLock<K>>) {
        if let Some(state) = self.0.find_mut(lock.hash, is(lock)) {
            state.hold = Hold::Undisturbed;
        }
    }

    pub(crate) fn leave(&mut self, lock: &Arc<KeyLock<K>>, held: bool) {
        let Ok(mut place) = self.0.find_entry(lock.hash, is(lock)) else {
            return;
        };
        let state = place.get_mut();
        state.users -= 1;
        if held {
            state.hold = Hold::Free;
        }
        if state.users == 0 {
            place.remove();
            shrink_after_burst(&mut self.0, |state| state.lock.hash);
        }
    }

    pub(super) fn hold(&self, lock: &Arc<KeyLock<K>>) -> Hold {
        (self.0.find(lock.hash, is(lock))).map_or(Hold::Overridden, |state| state.hold)
    }

    #[inline]
    pub(super) fn override_key<Q>(&mut self, hash: u64, key: &Q)
    where
        Q: Equivalent<K> + ?Sized,
    {
        if let Some(state) = self.get(hash, key) {
            state.disturb(Hold::Overridden);
        }
    }

    pub(super) fn disturb_all(&mut self, hold: Hold) {
        self.0.iter_mut().for_each(|state| state.disturb(hold));
    }
}

fn is<K>(lock: &Arc<KeyLock<K>>) -> impl Fn(&State<K>) -> bool {
    |state| Arc::ptr_eq(&state.lock, lock)
}
