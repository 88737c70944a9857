//! Who waits for whom, across all caches.
//!
//! Each load is a node, as is each turn at changing a key. When user code that runs for one node awaits another, an edge joins them
//! for as long as the wait lasts. Ordinary callers add no edges. The graph answers two questions:
//!
//! - **Would this wait deadlock?** It would if it closes a cycle. A waiter adds its edge and then
//!   searches, so of two that close a cycle at once, at least one sees it.
//! - **May this load be held back?** A queue that holds back a load which its own occupants wait
//!   for deadlocks too. So a waiter's [`Need`]s flow along the edges, and each queue lets through
//!   the loads that it cannot drain without. Needs are never withdrawn.

use std::collections::HashSet;
use std::sync::Arc;
use std::task::{Context, Waker};

use parking_lot::Mutex;
use slab::Slab;
use smallvec::SmallVec;

use crate::error::{Error, ErrorKind};

/// Something that waits for a node, directly or not.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Need {
    /// A caller, which makes a background refresh urgent.
    Caller,
    /// A loader, a listener or another callback of some cache.
    Callback,
    /// A load that has a place in this concurrency limit.
    Place(Limit),
}

/// A concurrency limit, as a node. It waits for another while one of the loads that have its places
/// needs a load that is queued there.
#[derive(Clone, Default)]
pub(crate) struct Limit(Arc<Node>);

impl Limit {
    /// Fails if the limits would then wait for each other, or this one for itself.
    pub(crate) fn wait_for(self, other: &Self) -> Result<Edge, Error> {
        Scope::new(self.0, None).wait_for(Arc::clone(&other.0) as _)
    }
}

impl PartialEq for Limit {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Limit {}

type Needs = SmallVec<[Need; 2]>;

#[derive(Default)]
pub(crate) struct Node(Mutex<Option<Box<Links>>>);

#[derive(Default)]
struct Links {
    waits_for: Slab<NodeRef>,
    needs: Needs,
    /// The node's own task, while a queue holds it back.
    held_back: Option<Waker>,
}

pub(crate) type NodeRef = Arc<dyn AsRef<Node> + Send + Sync>;

impl AsRef<Node> for Node {
    fn as_ref(&self) -> &Node {
        self
    }
}

pub(crate) fn node_of(owner: &NodeRef) -> &Node {
    (**owner).as_ref()
}

impl Node {
    fn links<R>(&self, change: impl FnOnce(&mut Links) -> R) -> R {
        change(self.0.lock().get_or_insert_default())
    }

    pub(crate) fn has_need(&self, need: Need) -> bool {
        self.0
            .lock()
            .as_ref()
            .is_some_and(|links| links.needs.contains(&need))
    }

    /// The limits whose loads need this node, in the order in which they came to.
    pub(crate) fn needed_by(&self) -> SmallVec<[Limit; 2]> {
        let limit = |need: &Need| match need {
            Need::Place(limit) => Some(limit.clone()),
            _ => None,
        };
        self.links(|links| links.needs.iter().filter_map(limit).collect())
    }

    /// Whether `need` has reached this node. The task is woken when any new need does.
    pub(crate) fn poll_need(&self, cx: &Context<'_>, need: Need) -> bool {
        self.links(|links| {
            links.held_back = Some(cx.waker().clone());
            links.needs.contains(&need)
        })
    }

    /// Records for good that this node is served by `other`, which has yet to run any user code.
    pub(crate) fn delegate_to(&self, other: NodeRef) {
        let (_, needs) = self.link(Arc::clone(&other));
        spread(other, &needs, None);
    }

    /// Adds an edge, and returns its index and the needs that must follow it.
    fn link(&self, to: NodeRef) -> (usize, Needs) {
        self.links(|links| (links.waits_for.insert(to), links.needs.clone()))
    }
}

/// Marks everything that `start` waits for as needed by a caller.
pub(crate) fn hurry(start: NodeRef) {
    spread(start, &[Need::Caller], None);
}

/// Adds `needs` to every node reachable from `start`, and tells whether `sought` is among them.
fn spread(start: NodeRef, needs: &[Need], sought: Option<&Node>) -> bool {
    let mut stack = vec![start];
    let mut seen = HashSet::new();
    // Keeps the visited nodes alive, so that no address in `seen` is reused.
    let mut visited = Vec::new();
    while let Some(owner) = stack.pop() {
        let node = node_of(&owner);
        if sought.is_some_and(|sought| std::ptr::eq(sought, node)) {
            return true;
        }
        if !seen.insert(std::ptr::from_ref(node)) {
            continue;
        }
        let held_back = node.links(|links| {
            stack.extend(links.waits_for.iter().map(|(_, to)| Arc::clone(to)));
            let known = links.needs.len();
            for need in needs {
                if !links.needs.contains(need) {
                    links.needs.push(need.clone());
                }
            }
            links.held_back.take_if(|_| links.needs.len() > known)
        });
        held_back.into_iter().for_each(Waker::wake);
        visited.push(owner);
    }
    false
}

tokio::task_local! {
    static SCOPE: Scope;
}

/// The callback that the current task is running.
#[derive(Clone)]
pub(crate) struct Scope {
    node: NodeRef,
    /// The concurrency limit in which the callback has a place.
    place: Option<Limit>,
}

impl Scope {
    pub(crate) fn new(node: NodeRef, place: Option<Limit>) -> Self {
        Self { node, place }
    }

    /// The scope of a callback that no load can wait for.
    pub(crate) fn detached() -> Self {
        Self::new(Arc::new(Node::default()), None)
    }

    pub(crate) fn current() -> Option<Self> {
        SCOPE.try_with(Self::clone).ok()
    }

    pub(crate) fn is_active() -> bool {
        SCOPE.try_with(|_| ()).is_ok()
    }

    pub(crate) fn run<F: Future>(self, callback: F) -> impl Future<Output = F::Output> {
        SCOPE.scope(self, callback)
    }

    pub(crate) fn run_blocking<R>(self, callback: impl FnOnce() -> R) -> R {
        SCOPE.sync_scope(self, callback)
    }

    /// Whether a load with a place in the limit `place` is, or waits for, this callback.
    pub(crate) fn serves(&self, place: &Limit) -> bool {
        self.place.as_ref() == Some(place)
            || node_of(&self.node).has_need(Need::Place(place.clone()))
    }

    /// Records that this callback waits for `target` until the edge is dropped.
    pub(crate) fn wait_for(self, target: NodeRef) -> Result<Edge, Error> {
        let (index, mut needs) = node_of(&self.node).link(Arc::clone(&target));
        let edge = Edge {
            from: self.node,
            index,
        };
        needs.extend([Need::Caller, Need::Callback]);
        needs.extend(self.place.map(Need::Place));
        if spread(target, &needs, Some(node_of(&edge.from))) {
            return Err(Error::new(
                ErrorKind::Cycle,
                "a load or a change of a key waits for itself, directly or through others",
            ));
        }
        Ok(edge)
    }
}

pub(crate) struct Edge {
    from: NodeRef,
    index: usize,
}

impl Drop for Edge {
    fn drop(&mut self) {
        // The target may go with the edge, and its key and value with it: not under the lock.
        let target = node_of(&self.from).links(|links| links.waits_for.try_remove(self.index));
        drop(target);
    }
}
