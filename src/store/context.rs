//! What a shard is given for a change, and where it leaves the work that must wait until its lock
//! is released.

use std::mem;
use std::sync::Arc;

use super::Shared;
use super::budget::Delta;
use super::drops::DropToken;
use super::flight::Flight;
use super::negatives::Negative;
use super::removal_queue::Notification;
use super::table::Entry;
use crate::callback::{Removal, RemovalCause};
use crate::error::Error;
use crate::panics::catch;
use crate::stats::StatsEvent;
use crate::time::Time;

pub(crate) struct Context<'a, K, V> {
    pub(super) shared: &'a Shared<K, V>,
    pub(crate) now: Time,
    /// How many shards share the maximum.
    pub(super) shards: usize,
    /// Whether a write may expire and evict other entries.
    pub(crate) maintains: bool,
    /// The change being made has been through the writer.
    pub(super) written_through: bool,
    /// What has yet to be added to the cache's totals.
    pub(super) delta: Delta,
    /// The entries removed, moved or looked at so far, by which maintenance bounds its slices. Every
    /// removal adds to it, so the end of a change looks at it to learn whether there may have been one.
    pub(super) steps: usize,
    /// In the order in which it is to be done.
    pub(crate) deferred: Vec<Deferred<K, V>>,
    pub(crate) duties: Duties,
}

/// A value that has left its table.
pub(super) struct Removed<K, V> {
    pub(super) key: K,
    pub(super) value: V,
    pub(super) weight: u64,
    /// Why it had stopped being readable before it was removed, if it had.
    pub(super) death: Option<RemovalCause>,
}

/// Work that runs user code, if only a `Drop`, and so cannot be done under a lock.
#[expect(dead_code, reason = "some fields are held only to be dropped later")]
pub(crate) enum Deferred<K, V> {
    Pair(K, V),
    Value(V),
    Key(Arc<K>),
    Negative(K, Option<Error>),
    /// It has been taken from its key. If it was abandoned too, its task must be woken.
    Flight(Arc<Flight<K, V>>),
    /// It must be started in the background.
    Reload(Arc<Flight<K, V>>, V),
    Event(StatsEvent),
    /// It must be logged.
    Panic(Error),
    Token(DropToken),
}

#[derive(Default)]
pub(crate) struct Duties {
    /// The time of the next maintenance has moved earlier.
    pub(crate) wake_maintenance: bool,
    /// A removal has been queued.
    pub(crate) wake_listener: bool,
    /// The tuner has samples to replay.
    pub(crate) tune: bool,
    /// The cache may have changed enough in size to need other shards, or another sample.
    pub(crate) adapt: bool,
    pub(crate) debt: Option<Debt>,
}

impl Duties {
    #[inline]
    pub(crate) fn any(&self) -> bool {
        self.wake_maintenance | self.wake_listener | self.tune | self.adapt | self.debt.is_some()
    }
}

/// A write has left the cache over its maximum, and must evict from other shards.
#[derive(Clone, Copy)]
pub(crate) struct Debt {
    /// That of the key written.
    pub(crate) hash: u64,
    /// What it has added to the excess. It is 0 if the writer is only asked to help.
    pub(crate) weight: i128,
}

impl<'a, K, V> Context<'a, K, V> {
    #[inline]
    pub(super) fn new(shared: &'a Shared<K, V>, now: Time) -> Self {
        Self {
            shared,
            now,
            shards: 1,
            maintains: true,
            written_through: false,
            delta: Delta::default(),
            steps: 0,
            deferred: Vec::new(),
            duties: Duties::default(),
        }
    }

    /// Brings the time up to date before a deadline is moved later. While this thread waited for
    /// the lock, a reader may have seen the value expire, and it must not come back.
    pub(super) fn catch_up_with_clock(&mut self) {
        self.now = self.now.max(self.shared.timer.latest());
    }

    /// What the cache has left under its maximum, counting this change. It is negative if it is over.
    #[inline]
    pub(super) fn room(&self) -> i128 {
        self.shared.budget.room() - self.delta.used
    }

    #[inline]
    pub(super) fn count(&mut self, event: StatsEvent) {
        if self.shared.counts_events {
            self.deferred.push(Deferred::Event(event));
        }
    }

    /// Has a new flight started in the background, to replace the value `old`.
    pub(super) fn reload(&mut self, flight: Arc<Flight<K, V>>, old: V) {
        // Spawning a task takes as long as several removals.
        self.steps += 4;
        self.deferred.push(Deferred::Reload(flight, old));
    }

    /// Drops, later, a key and a value of which nobody is to hear.
    #[inline]
    pub(super) fn discard(&mut self, key: K, value: V) {
        if mem::needs_drop::<(K, V)>() {
            self.deferred.push(Deferred::Pair(key, value));
        }
    }

    pub(super) fn discard_negative(&mut self, entry: Entry<K, Negative, u32>) {
        self.steps += 1;
        (self.deferred).push(Deferred::Negative(entry.key, entry.value.error));
    }

    /// Counts a value that has left, and queues it for the listener. `cause` applies if it was live.
    #[inline]
    pub(super) fn report(
        &mut self,
        old: Removed<K, V>,
        cause: RemovalCause,
        written_through: bool,
    ) {
        let (key, value, cause) = (old.key, old.value, old.death.unwrap_or(cause));
        self.steps += 1;
        self.count(StatsEvent::Removed { cause });
        let Some(queue) = &self.shared.removals else {
            return self.discard(key, value);
        };
        let notification = Notification {
            removal: Removal { key, value, cause },
            weight: old.weight,
            written_through: written_through && !cause.is_automatic(),
        };
        queue.push(notification, self.shared.budget.maximum());
        self.duties.wake_listener = true;
    }

    /// Runs `Hash`, `Eq` or `Clone` for some other key than the caller's, which must not be failed
    /// by a panic there.
    #[inline]
    pub(super) fn contain<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> Option<R> {
        match catch("Hash, Eq or Clone", || work(self)) {
            Ok(result) => Some(result),
            Err(panic) => {
                self.deferred.push(Deferred::Panic(panic));
                None
            }
        }
    }
}
