//! The changes that maintenance has yet to learn of, and the cache's totals.
//!
//! A change is recorded under its key's lock, so the journal is in order for each entry. An
//! entry's number is reused only after maintenance has applied its removal and handed it back.
//!
//! The journal also measures the backlog: the writes from being recorded until maintenance has
//! made room for them. A writer who takes it past half its limit is asked to help, and one who
//! takes it past the limit must.

#[cfg(test)]
pub(super) mod audit;

use std::mem;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::entry::NOTE_WEIGHT;
use crate::clock::Time;
use crate::policy::{EntryId, ID_LIMIT};
use crate::removal::RemovalCause;

const MAX_BACKLOG: usize = 1024;

#[derive(Clone)]
pub(crate) enum Change {
    /// The entry is new, has another weight, or is due sooner than its timer says.
    Written {
        id: EntryId,
        hash: u64,
        weight: u64,
        due: Time,
    },
    Removed {
        id: EntryId,
    },
    /// Maintenance removed it, and has forgotten it already. Only its number is left to free.
    Released {
        id: EntryId,
    },
}

/// Changes that maintenance has taken, and their share of the backlog.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) changes: Vec<Change>,
    backlog: Amount,
}

/// The sum is wider than a weight, so that it cannot overflow.
#[derive(Clone, Copy, Default)]
struct Amount {
    count: usize,
    weight: u128,
}

impl Amount {
    fn add(&mut self, weight: u64) {
        self.count += 1;
        self.weight += u128::from(weight);
    }

    fn subtract(&mut self, weight: u64) {
        self.count -= 1;
        self.weight -= u128::from(weight);
    }
}

/// What a writer must do once it holds no lock.
#[derive(Default)]
pub(super) struct Duties {
    /// The writer is maintenance itself, which needs no waking and cannot be asked to help.
    pub(super) exempt: bool,
    pub(super) wake: Option<Waker>,
    pub(super) backlog: Backlog,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Backlog {
    #[default]
    Small,
    /// The writer does one pass, unless somebody else is at it. That spreads the work thinly, and
    /// lets the other writers carry on.
    Growing,
    /// The writer does not return until it is within its limit again.
    Excessive,
}

/// What an entry adds to the totals: a value its weight, a note nothing.
pub(super) type Held = Option<u64>;

pub(crate) struct Journal {
    /// Padded, since every write reads the limits.
    state: CachePadded<Mutex<State>>,
    maximum: Option<AtomicU64>,
    /// A lower limit for as long as memory is short.
    ceiling: AtomicU64,
}

#[derive(Default)]
struct State {
    open: Batch,
    /// The backlog of the batch that maintenance is working on.
    taken: Amount,
    held: Amount,
    free_ids: Vec<EntryId>,
    next_id: EntryId,
    /// The background task must look again, even if a writer has since done the work: the next
    /// timer may have changed.
    nudged: bool,
    sleeper: Option<Waker>,
}

impl Journal {
    pub(super) fn new(maximum: Option<u64>) -> Self {
        Self {
            state: CachePadded::default(),
            maximum: maximum.map(AtomicU64::new),
            ceiling: AtomicU64::new(u64::MAX),
        }
    }

    pub(crate) fn maximum(&self) -> Option<u64> {
        self.maximum.as_ref().map(|maximum| maximum.load(Relaxed))
    }

    pub(crate) fn set_maximum(&self, maximum: u64) {
        self.maximum
            .iter()
            .for_each(|held| held.store(maximum, Relaxed));
    }

    pub(crate) fn ceiling(&self) -> u64 {
        self.ceiling.load(Relaxed)
    }

    pub(crate) fn set_ceiling(&self, ceiling: u64) {
        if self.ceiling.swap(ceiling, Relaxed) != ceiling {
            self.nudge();
        }
    }

    /// The weight to evict down to, and the cause to give.
    pub(crate) fn limit(&self) -> (u64, RemovalCause) {
        match (self.ceiling(), self.maximum().unwrap_or(u64::MAX)) {
            (ceiling, maximum) if ceiling < maximum => (ceiling, RemovalCause::MemoryPressure),
            (_, maximum) => (maximum, RemovalCause::Size),
        }
    }

    /// Whether something of this weight may be stored at all.
    pub(super) fn admits(&self, weight: u64) -> bool {
        self.maximum()
            .is_none_or(|maximum| weight.max(1) <= maximum)
            && weight <= self.ceiling()
    }

    pub(crate) fn len(&self) -> usize {
        self.state.lock().held.count
    }

    pub(crate) fn weight(&self) -> u64 {
        self.state.lock().held.weight.try_into().unwrap_or(u64::MAX)
    }

    /// Records a new entry and returns its number, unless all four billion are in use.
    pub(super) fn add(
        &self,
        hash: u64,
        held: Held,
        due: Time,
        duties: &mut Duties,
    ) -> Option<EntryId> {
        let mut state = self.state.lock();
        let id = match state.free_ids.pop() {
            Some(id) => id,
            None if state.next_id == ID_LIMIT => return None,
            None => {
                state.next_id += 1;
                state.next_id - 1
            }
        };
        if let Some(weight) = held {
            state.held.add(weight);
        }
        let weight = held.unwrap_or(NOTE_WEIGHT);
        self.record(
            &mut state,
            Change::Written {
                id,
                hash,
                weight,
                due,
            },
            weight,
            duties,
        );
        Some(id)
    }

    /// Records that a value's weight went from `weights.0` to `weights.1`, and when it is due.
    pub(super) fn rewrite(
        &self,
        id: EntryId,
        hash: u64,
        weights: (u64, u64),
        due: Time,
        duties: &mut Duties,
    ) {
        let (old, weight) = weights;
        let mut state = self.state.lock();
        state.held.subtract(old);
        state.held.add(weight);
        let change = Change::Written {
            id,
            hash,
            weight,
            due,
        };
        self.record(&mut state, change, weight.saturating_sub(old), duties);
    }

    pub(super) fn remove(&self, id: EntryId, held: Held, duties: &mut Duties) {
        let mut state = self.state.lock();
        if let Some(weight) = held {
            state.held.subtract(weight);
        }
        let change = match duties.exempt {
            true => Change::Released { id },
            false => Change::Removed { id },
        };
        self.record(&mut state, change, 0, duties);
    }

    fn record(&self, state: &mut State, change: Change, growth: u64, duties: &mut Duties) {
        state.open.changes.push(change);
        if duties.exempt {
            return;
        }
        state.open.backlog.add(growth);
        duties.backlog = duties.backlog.max(self.measure(state));
        if !mem::replace(&mut state.nudged, true) && state.sleeper.is_some() {
            duties.wake = state.sleeper.take();
        }
    }

    fn measure(&self, state: &State) -> Backlog {
        let count = state.open.backlog.count + state.taken.count;
        let weight = state.open.backlog.weight + state.taken.weight;
        let weight_limit = self
            .maximum()
            .map_or(u128::MAX, |maximum| u128::from(maximum / 4));
        if count > MAX_BACKLOG || weight > weight_limit {
            Backlog::Excessive
        } else if count > MAX_BACKLOG / 2 || weight > weight_limit / 2 {
            Backlog::Growing
        } else {
            Backlog::Small
        }
    }

    pub(crate) fn backlog(&self) -> Backlog {
        self.measure(&self.state.lock())
    }

    /// Swaps a finished `batch` for the changes recorded since, and takes back the `freed` numbers.
    pub(crate) fn next_batch(&self, batch: &mut Batch, freed: &mut Vec<EntryId>) {
        batch.changes.clear();
        batch.changes.shrink_to(4 * MAX_BACKLOG);
        batch.backlog = Amount::default();
        let mut state = self.state.lock();
        mem::swap(&mut state.open, batch);
        state.taken = batch.backlog;
        state.free_ids.append(freed);
    }

    /// Says that the cache is within its maximum again, counting the batch last taken.
    pub(crate) fn finish_batch(&self) {
        self.state.lock().taken = Amount::default();
    }

    /// Makes the background task look again.
    pub(crate) fn nudge(&self) {
        let mut state = self.state.lock();
        state.nudged = true;
        let sleeper = state.sleeper.take();
        drop(state);
        sleeper.into_iter().for_each(Waker::wake);
    }

    /// Ready if there has been a write or a nudge since it was last ready.
    pub(crate) fn poll_nudge(&self, cx: &Context<'_>) -> Poll<()> {
        let mut state = self.state.lock();
        if mem::take(&mut state.nudged) {
            return Poll::Ready(());
        }
        let previous = state.sleeper.replace(cx.waker().clone());
        drop(state);
        drop(previous);
        Poll::Pending
    }
}
