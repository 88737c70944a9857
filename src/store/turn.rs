//! The state of a key while changes that await are under way. [`turns`](super::turns) has the rules.

use std::sync::Arc;

use tokio::sync::Mutex;

use crate::waits::Node;

/// The queue for one key. It is in the store for as long as anyone holds or awaits the turn.
pub(crate) struct Turn<K> {
    pub(crate) key: K,
    pub(crate) hash: u64,
    pub(crate) queue: Arc<Mutex<()>>,
    pub(super) node: Node,
}

impl<K> AsRef<Node> for Turn<K> {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}

pub(super) struct TurnState<K> {
    pub(super) turn: Arc<Turn<K>>,
    pub(super) users: usize,
    pub(super) hold: Hold,
}

/// What has happened to the key during the present turn, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Hold {
    Free,
    Undisturbed,
    /// A predicate may have been meant for the value to come.
    Doubted,
    Overridden,
}

impl<K> TurnState<K> {
    pub(super) fn disturb(&mut self, hold: Hold) {
        if self.hold != Hold::Free {
            self.hold = self.hold.max(hold);
        }
    }

    pub(super) fn is_held(&self) -> bool {
        self.hold != Hold::Free
    }
}
