//! Running loads. A *flight* is one key's load, as the shard and the waiters see it.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::task::Context;

use equivalent::Equivalent;
use hashbrown::HashTable;
use tokio::sync::SetOnce;

use super::metadata::Found;
use crate::callback::waits::Node;
use crate::error::Error;

pub(crate) type Outcome<V> = Result<Option<Found<V>>, Error>;

/// The shared future of a load. No waiter drives it, so none can stall it or lose another's wake-up.
/// An error of one that runs in its caller is not its waiters': it tells them to take the key over.
pub(crate) struct Flight<K, V> {
    pub(crate) key: K,
    pub(crate) hash: u64,
    /// Set once, by its load guard, after the shard has taken the result.
    pub(crate) outcome: SetOnce<Outcome<V>>,
    pub(crate) reason: Reason,
    pub(crate) runner: Runner,
    /// Whether it may end with "not found". A load that a caller brings may have no way to say so.
    pub(crate) takes_absence: bool,
    /// Whether it asks the source. If not, it only looks in the shared tier.
    pub(crate) loads: bool,
    pub(crate) node: Node,
    state: AtomicU8,
    /// Once it is abandoned, it counts itself by holding this until its task has let it go.
    pub(crate) tally: OnceLock<Arc<()>>,
}

/// Why a load was started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Miss,
    /// A caller asked for a refresh, but may never await it.
    Refresh,
    /// The cache began a refresh by itself.
    Background,
    /// The same, but it runs in the caller whose read found it due.
    Due,
}

/// Where a load runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Runner {
    /// In a task of its own.
    Task,
    /// In its caller's future, which may be dropped, or not be polled.
    Caller,
    /// In its caller's thread, which it blocks.
    Thread,
}

impl Runner {
    #[inline]
    pub(crate) fn is_caller(self) -> bool {
        self != Self::Task
    }
}

/// What a flight would load with.
#[derive(Clone, Copy)]
pub(crate) struct Source {
    pub(crate) runner: Runner,
    /// Whether it can give "not found", and so whether its caller takes that for an answer.
    pub(crate) takes_absence: bool,
    /// Whether it asks the source of the data.
    pub(crate) loads: bool,
}

impl Source {
    pub(crate) const LOADER: Self = Self::new(Runner::Task, true);
    /// The closure of `get_with`.
    pub(crate) const CLOSURE: Self = Self::new(Runner::Task, false);
    /// The shared tier of a cache with no loader. That it has no record says nothing of the key.
    pub(crate) const TIER: Self = Self {
        loads: false,
        ..Self::LOADER
    };

    pub(crate) const fn new(runner: Runner, takes_absence: bool) -> Self {
        Self {
            runner,
            takes_absence,
            loads: true,
        }
    }
}

// The state of a flight. A background refresh may be abandoned only while no bit is set.
/// A caller has joined it.
const JOINED: u8 = 1;
/// Its loader is being called.
const BEGUN: u8 = 2;
const ABANDONED: u8 = 4;
/// It runs in its caller, and a waiter has given up on it after `load_timeout`.
const OVERDUE: u8 = 8;

impl<K, V> Flight<K, V> {
    /// Says that the loader is about to be called, unless the flight has been abandoned.
    #[inline]
    pub(crate) fn begin(&self) -> bool {
        self.reason != Reason::Background || self.state.fetch_or(BEGUN, SeqCst) & ABANDONED == 0
    }

    /// Undoes [`begin`](Self::begin), for a bulk call that the loader has declined.
    pub(crate) fn postpone(&self) {
        self.state.fetch_and(!BEGUN, SeqCst);
    }

    /// Says that a caller waits for it. Its key must still have it.
    pub(super) fn join(self: &Arc<Self>) -> Arc<Self> {
        self.state.fetch_or(JOINED, SeqCst);
        Arc::clone(self)
    }

    /// Abandons a background refresh that has not begun and that nobody waits for, and tells whether
    /// this was one. The caller must take it from its key, and wake its node.
    pub(super) fn abandon(&self) -> bool {
        self.reason == Reason::Background
            && (self.state.compare_exchange(0, ABANDONED, SeqCst, SeqCst)).is_ok()
    }

    #[inline]
    pub(crate) fn is_abandoned(&self) -> bool {
        self.reason == Reason::Background && self.state.load(SeqCst) & ABANDONED != 0
    }

    /// Whether anyone but its own caller has waited for it.
    pub(crate) fn is_joined(&self) -> bool {
        self.state.load(SeqCst) & JOINED != 0
    }

    pub(crate) fn mark_overdue(&self) {
        self.state.fetch_or(OVERDUE, SeqCst);
    }

    #[inline]
    pub(super) fn is_overdue(&self) -> bool {
        self.runner.is_caller() && self.state.load(SeqCst) & OVERDUE != 0
    }

    /// Whether it is abandoned. If not, the task is woken when it is.
    pub(crate) fn poll_abandoned(&self, cx: &Context<'_>) -> bool {
        if self.reason == Reason::Background {
            self.node.register(cx);
        }
        self.is_abandoned()
    }
}

impl<K, V> AsRef<Node> for Flight<K, V> {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}

/// For each key, the flight whose result it will store. None of them is abandoned.
pub(super) struct Flights<K, V>(pub(super) HashTable<Arc<Flight<K, V>>>);

impl<K, V> Flights<K, V> {
    pub(super) const fn new() -> Self {
        Self(HashTable::new())
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(super) fn get<Q>(&self, hash: u64, key: &Q) -> Option<&Arc<Flight<K, V>>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.is_empty() {
            return None;
        }
        self.0.find(hash, |flight| key.equivalent(&flight.key))
    }

    pub(super) fn contains(&self, flight: &Arc<Flight<K, V>>) -> bool {
        (self.0.find(flight.hash, |held| Arc::ptr_eq(held, flight))).is_some()
    }

    /// Gives a flight to a key that has none.
    #[inline]
    pub(super) fn start(
        &mut self,
        hash: u64,
        key: K,
        reason: Reason,
        source: Source,
    ) -> Arc<Flight<K, V>> {
        let flight = Arc::new(Flight {
            key,
            hash,
            outcome: SetOnce::new(),
            reason,
            runner: source.runner,
            takes_absence: source.takes_absence,
            loads: source.loads,
            node: Node::default(),
            state: AtomicU8::new(0),
            tally: OnceLock::new(),
        });
        self.insert(Arc::clone(&flight));
        flight
    }

    pub(super) fn insert(&mut self, flight: Arc<Flight<K, V>>) {
        self.0.insert_unique(flight.hash, flight, |it| it.hash);
    }

    /// Takes a flight from its key, and tells whether the key still had it.
    pub(super) fn remove(&mut self, flight: &Arc<Flight<K, V>>) -> bool {
        let place = self.0.find_entry(flight.hash, |it| Arc::ptr_eq(it, flight));
        let removed = place.map(|place| place.remove()).is_ok();
        shrink_after_burst(&mut self.0, |flight| flight.hash);
        removed
    }

    /// Takes away the flights that `pick` picks.
    pub(super) fn extract(
        &mut self,
        pick: impl Fn(&Flight<K, V>) -> bool,
    ) -> Vec<Arc<Flight<K, V>>> {
        let picked = self.0.extract_if(|flight| pick(flight)).collect();
        shrink_after_burst(&mut self.0, |flight| flight.hash);
        picked
    }
}

/// Frees what a burst has left behind in a table that is usually near empty.
#[inline]
pub(super) fn shrink_after_burst<T>(table: &mut HashTable<T>, hash: impl Fn(&T) -> u64) {
    if table.num_buckets() > 16 && table.len() * 8 < table.num_buckets() {
        table.shrink_to(2 * table.len(), hash);
    }
}
