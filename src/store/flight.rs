//! A load in progress, as its waiters see it.

use std::sync::Arc;

use tokio::sync::SetOnce;

use super::Dated;
use crate::error::Error;
use crate::waits::Node;

pub(crate) type Outcome<V> = Result<Option<Dated<V>>, Error>;

/// The shared future of a load. No waiter drives it, so none can stall it or lose another's wake-up.
pub(crate) struct Flight<K, V> {
    pub(crate) key: K,
    pub(crate) hash: u64,
    /// Set once, by the load's task, after the key's state is settled.
    pub(crate) outcome: SetOnce<Outcome<V>>,
    /// It comes from `get_with`, so its outcome cannot be "not found".
    pub(super) finds_value: bool,
    node: Node,
}

impl<K, V> Flight<K, V> {
    pub(super) fn new(key: K, hash: u64, finds_value: bool) -> Arc<Self> {
        Arc::new(Self {
            key,
            hash,
            outcome: SetOnce::new(),
            finds_value,
            node: Node::default(),
        })
    }

    pub(crate) fn node(&self) -> &Node {
        &self.node
    }
}

impl<K, V> AsRef<Node> for Flight<K, V> {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}
