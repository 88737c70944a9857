//! Lets `run_pending_tasks` wait for the values that other threads have removed from a shard, and
//! are dropping now that they have unlocked it.
//!
//! Each such thread holds a token of the shard's current *generation*. A waiter starts a new
//! generation, and waits for the old one to be freed. A generation keeps its successor alive, so it
//! is freed only after all the earlier ones.

use std::sync::{Arc, OnceLock};

#[derive(Default)]
pub(super) struct PendingDrops(Option<DropToken>);

pub(crate) type DropToken = Arc<Generation>;

/// Whatever the waiter wants dropped when the generation ends, such as one end of a channel.
pub(crate) type Signal = Box<dyn Send + Sync>;

#[derive(Default)]
pub(crate) struct Generation(OnceLock<(DropToken, Signal)>);

impl PendingDrops {
    pub(super) fn token(&mut self) -> DropToken {
        Arc::clone(self.0.get_or_insert_default())
    }

    pub(super) fn any(&self) -> bool {
        self.0.as_ref().is_some_and(|it| Arc::strong_count(it) > 1)
    }

    /// Has `signal` dropped once every token given out so far has been.
    pub(super) fn signal_when_done(&mut self, signal: Signal) {
        if let Some(old) = self.0.take() {
            let _ = old.0.set((self.token(), signal));
        }
    }

    /// Makes those who wait on `heir` wait for this shard's tokens too.
    pub(super) fn bequeath(&mut self, heir: &mut Self) {
        if let Some(old) = self.0.take() {
            let _ = old.0.set((heir.token(), Box::new(())));
        }
    }
}
