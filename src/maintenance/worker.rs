//! Runs passes, one at a time, for the background task, for writers and for `run_pending_tasks`.

#[cfg(test)]
mod audit;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread::{self, ThreadId};

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use super::pass::{Progress, State};
use crate::bounds::{Key, Value};
use crate::load::Engine;
use crate::runtime::until;
use crate::store::{Backlog, Edit};

/// The part of maintenance that the background task shares. It holds no key, value or callback.
pub(super) struct Worker {
    /// Padded, since writers look at the lock while a pass is changing what it guards.
    pub(super) state: Mutex<CachePadded<State>>,
    /// The passes that have yet to drop and count what they removed, which is done unlocked.
    unreleased: Mutex<Vec<(u64, ThreadId)>>,
    released: Notify,
    /// The background task has ended with its runtime before. If that was the builder's, it is no
    /// use spawning there again.
    pub(super) orphaned: AtomicBool,
}

impl Worker {
    pub(super) fn new(maximum: Option<u64>) -> Self {
        Self {
            state: Mutex::new(CachePadded::new(State::new(maximum))),
            unreleased: Mutex::default(),
            released: Notify::new(),
            orphaned: AtomicBool::new(false),
        }
    }

    /// Does a writer's share: one pass for a growing backlog unless somebody else is at it, and as
    /// many as it takes for an excessive one.
    pub(super) fn catch_up<K: Key, V: Value>(&self, engine: &Arc<Engine<K, V>>, backlog: Backlog) {
        if (backlog == Backlog::Growing && self.state.is_locked()) || self.is_releasing() {
            return;
        }
        let mut optional = backlog == Backlog::Growing;
        let is_excessive = || engine.store.journal.backlog() == Backlog::Excessive;
        while optional || is_excessive() {
            let edit = engine.store.edit_for_maintenance();
            let state = match std::mem::take(&mut optional) {
                true => self.state.try_lock(),
                // Whoever held the lock may have done enough.
                false => Some(self.state.lock()).filter(|_| is_excessive()),
            };
            let Some(state) = state else { return };
            self.run_pass(engine, edit, state);
        }
    }

    /// Whether this thread is in the `Drop` of a value that a pass removed. Another pass from there
    /// would drop more, and so on until the stack ran out. Whoever runs that pass carries on after it.
    fn is_releasing(&self) -> bool {
        let this_thread = thread::current().id();
        let unreleased = self.unreleased.lock();
        unreleased.iter().any(|(_, thread)| *thread == this_thread)
    }

    /// Runs passes until the writes so far are applied, and what that removed has been dropped.
    pub(super) async fn settle<K: Key, V: Value>(&self, engine: &Arc<Engine<K, V>>) {
        // The batch under way may have been taken before the caller's writes.
        let target = self.state.lock().batches_taken() + 1;
        let last_pass = loop {
            let progress = self.pass(engine);
            if progress.settled.is_some_and(|batches| batches >= target) {
                break progress.pass;
            }
            tokio::task::yield_now().await;
        };
        let is_later = |(pass, _): &(u64, ThreadId)| *pass > last_pass;
        until(&self.released, || {
            self.unreleased.lock().iter().all(is_later)
        })
        .await;
    }

    pub(super) fn pass<K: Key, V: Value>(&self, engine: &Arc<Engine<K, V>>) -> Progress {
        let edit = engine.store.edit_for_maintenance();
        self.run_pass(engine, edit, self.state.lock())
    }

    fn run_pass<K: Key, V: Value>(
        &self,
        engine: &Arc<Engine<K, V>>,
        mut edit: Edit<'_, K, V>,
        mut state: MutexGuard<'_, CachePadded<State>>,
    ) -> Progress {
        let mut reloads = Vec::new();
        let progress = state.pass(&engine.store, &mut edit, &mut reloads);
        let tracked = edit.has_leftovers();
        if tracked {
            self.unreleased
                .lock()
                .push((progress.pass, thread::current().id()));
        }
        drop(state);
        drop(edit);
        if tracked {
            self.unreleased
                .lock()
                .retain(|(pass, _)| *pass != progress.pass);
            self.released.notify_waiters();
        }
        reloads
            .into_iter()
            .for_each(|reload| engine.reload_in_background(reload));
        progress
    }
}
