//! Who waits for whom, across all caches.
//!
//! Each load is a node, as is each key lock. When user code that runs for one node awaits another,
//! an edge joins them for as long as the wait lasts. Ordinary callers add no edges. The graph
//! answers two questions:
//!
//! - **Would this wait deadlock?** It would if it closes a cycle. A waiter adds its edge and then
//!   searches, so of two that close a cycle at once, at least one sees it.
//! - **May this load be held back?** A queue that holds back a load which its own occupants wait
//!   for deadlocks too. So a waiter's [`Need`]s flow along the edges, and each queue lets through
//!   the loads that it cannot drain without. Needs are never withdrawn.

use std::collections::{BTreeMap, HashMap};
use std::ptr;
use std::sync::{Arc, Weak};
use std::task::{Context, Waker};

use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::error::{Error, ErrorKind};

/// The edges that a search may follow before it counts as long.
const SHORT_SEARCH: usize = 8;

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
    /// Each edge is in the `waits_for` of one node and the `awaited_by` of another.
    waits_for: BTreeMap<u64, NodeRef>,
    awaited_by: BTreeMap<u64, Weak<dyn AsRef<Node> + Send + Sync>>,
    /// Numbers the edges in both maps.
    edges_made: u64,
    /// The edges of `waits_for` up to this number were found to close no cycle.
    edges_checked: u64,
    /// How many of the later ones have had a long search of their own.
    long_searches: usize,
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

    /// Has the task woken by [`wake`](Self::wake), and by any new need.
    pub(crate) fn register(&self, cx: &Context<'_>) {
        self.links(|links| links.held_back = Some(cx.waker().clone()));
    }

    /// Wakes the node's task, if a queue holds it back.
    pub(crate) fn wake(&self) {
        let task = (self.0.lock().as_mut()).and_then(|links| links.held_back.take());
        task.into_iter().for_each(Waker::wake);
    }
}

/// Adds an edge, and sends along it the needs of `from` and those in `more`. Returns the edge's
/// numbers in the two nodes.
fn link(from: &NodeRef, to: &NodeRef, more: Needs) -> (u64, u64) {
    let (outgoing, mut needs) = node_of(from).links(|links| {
        links.edges_made += 1;
        links.waits_for.insert(links.edges_made, Arc::clone(to));
        (links.edges_made, links.needs.clone())
    });
    let incoming = node_of(to).links(|links| {
        links.edges_made += 1;
        let from = Arc::downgrade(from);
        links.awaited_by.insert(links.edges_made, from);
        links.edges_made
    });
    needs.extend(more);
    spread(Arc::clone(to), &needs);
    (outgoing, incoming)
}

/// Records for good that `load` is served by `bulk_call`, which has yet to run any user code.
pub(crate) fn delegate(load: NodeRef, bulk_call: &NodeRef) {
    link(&load, bulk_call, Needs::new());
}

/// Marks `start`, and everything that it waits for, as needed by a caller.
pub(crate) fn promote(start: NodeRef) {
    spread(start, &[Need::Caller]);
}

/// Adds `needs` to every node reachable from `start`. A node that has them all has passed them on
/// already, so each need crosses each edge once.
fn spread(start: NodeRef, needs: &[Need]) {
    let mut stack = SmallVec::<[_; 4]>::from_iter([start]);
    while let Some(owner) = stack.pop() {
        let held_back = node_of(&owner).links(|links| {
            let known = links.needs.len();
            for need in needs {
                if !links.needs.contains(need) {
                    links.needs.push(need.clone());
                }
            }
            if links.needs.len() == known {
                return None;
            }
            stack.extend(links.waits_for.values().cloned());
            links.held_back.take()
        });
        held_back.into_iter().for_each(Waker::wake);
    }
}

/// Whether `from` waits for `to`, directly or not, or `None` if that takes more than `limit` edges to tell.
///
/// A shared load may have thousands of waiters, or wait for thousands of loads. So the search is
/// tried from either end, and needs a limit only as large as the smaller side.
fn waits_for(from: &NodeRef, to: &NodeRef, limit: usize) -> Option<bool> {
    let forwards = |links: &Links, limit, found: &mut Vec<NodeRef>| {
        found.extend(links.waits_for.values().take(limit).cloned());
        links.waits_for.len()
    };
    let backwards = |links: &Links, limit, found: &mut Vec<NodeRef>| {
        let waiters = links.awaited_by.values().take(limit);
        found.extend(waiters.filter_map(Weak::upgrade));
        links.awaited_by.len()
    };
    search(from, to, limit, forwards).or_else(|| search(to, from, limit, backwards))
}

/// Whether `from` waits for `to`, and the limit that it took to tell.
fn search_fully(from: &NodeRef, to: &NodeRef) -> (bool, usize) {
    let mut limit = SHORT_SEARCH;
    loop {
        match waits_for(from, to, limit) {
            Some(waits) => return (waits, limit),
            None => limit *= 4,
        }
    }
}

/// Whether any edges lead from `start` to `sought`, or `None` if that takes more than `limit` of them
/// to tell. `follow` lists some of a node's neighbours, and returns how many it has.
fn search(
    start: &NodeRef,
    sought: &NodeRef,
    mut limit: usize,
    follow: impl Fn(&Links, usize, &mut Vec<NodeRef>) -> usize,
) -> Option<bool> {
    let mut stack = Vec::new();
    limit = limit.checked_sub(node_of(start).links(|links| follow(links, limit, &mut stack)))?;
    // It keeps the nodes alive, so that no address is reused.
    let mut visited = HashMap::new();
    while let Some(owner) = stack.pop() {
        let node = node_of(&owner);
        if ptr::eq(node, node_of(sought)) {
            return Some(true);
        }
        let address = ptr::from_ref(node);
        if visited.insert(address, Arc::clone(&owner)).is_none() {
            limit = limit.checked_sub(node.links(|links| follow(links, limit, &mut stack)))?;
        }
    }
    Some(false)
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

    /// Whether `other` is this callback's node, or waits for it.
    pub(crate) fn is_awaited_by(&self, other: NodeRef) -> bool {
        ptr::eq(node_of(&other), node_of(&self.node)) || search_fully(&other, &self.node).0
    }

    /// Records that this callback waits for `target` until the edge is dropped.
    pub(crate) fn wait_for(self, target: NodeRef) -> Result<Edge, Error> {
        let edge = self.link_to(target);
        edge.check()?;
        Ok(edge)
    }

    /// The same, for what may be one of thousands of waits that the callback begins together. If its
    /// search would be long, it first lets the others add their edges, so that one search can serve all.
    pub(crate) async fn wait_for_load(self, target: NodeRef) -> Result<Edge, Error> {
        let edge = self.link_to(target);
        match waits_for(&edge.to, &edge.from, SHORT_SEARCH) {
            Some(false) => return Ok(edge),
            Some(true) => return Err(cycle()),
            None => tokio::task::yield_now().await,
        }
        let node = node_of(&edge.from);
        if edge.numbers.0 > node.links(|links| links.edges_checked) {
            let cost = edge.check()?;
            let (searches, made) = node.links(|links| {
                links.long_searches += 1;
                (links.long_searches, links.edges_made)
            });
            // A search for all the edges may cost far more than one for this edge. So it is tried
            // ever more seldom, and is given about what the single ones have cost so far.
            let limit = cost.saturating_mul(searches);
            if searches.is_power_of_two() && waits_for(&edge.from, &edge.from, limit) == Some(false)
            {
                node.links(|links| (links.edges_checked, links.long_searches) = (made, 0));
            }
        }
        Ok(edge)
    }

    fn link_to(self, target: NodeRef) -> Edge {
        let mut needs = Needs::from_iter([Need::Caller, Need::Callback]);
        needs.extend(self.place.map(Need::Place));
        Edge {
            numbers: link(&self.node, &target, needs),
            from: self.node,
            to: target,
        }
    }
}

pub(crate) struct Edge {
    from: NodeRef,
    to: NodeRef,
    numbers: (u64, u64),
}

impl Edge {
    /// Fails if it closes a cycle. Otherwise returns the limit that the search needed.
    fn check(&self) -> Result<usize, Error> {
        match search_fully(&self.to, &self.from) {
            (true, _) => Err(cycle()),
            (false, limit) => Ok(limit),
        }
    }
}

impl Drop for Edge {
    fn drop(&mut self) {
        let (outgoing, incoming) = self.numbers;
        node_of(&self.from).links(|links| links.waits_for.remove(&outgoing));
        node_of(&self.to).links(|links| links.awaited_by.remove(&incoming));
    }
}

fn cycle() -> Error {
    let text = "a load or a change of a key waits for itself, directly or through others";
    Error::new(ErrorKind::Cycle, text)
}
