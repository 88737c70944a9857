//! Loads, and how they start or are abandoned.

use super::{Reference, Sight, Time};
use crate::model::caller::Fault;
use crate::model::probe::{Call, Reason};
use crate::model::script::{CallerId, Name, Output, ValueId};

pub(super) type LoadId = usize;
pub(super) type Outcome = Result<Option<ValueId>, Fault>;

/// The kind of call that a load must go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    Alone,
    Own,
    Batch,
    /// With the other loads, or the other reloads, that have this number.
    Bulk(usize),
    /// The future of the caller who started it.
    Caller(Output),
    /// The same, but a function that blocks.
    Thread(Output),
}

impl Route {
    /// What the load returns, if it runs in its caller.
    pub(super) fn output(self) -> Option<Output> {
        match self {
            Self::Caller(output) | Self::Thread(output) => Some(output),
            _ => None,
        }
    }

    pub(super) fn is_in_caller(self) -> bool {
        self.output().is_some()
    }

    /// Whether the load can say "not found", and so whether its caller takes that for an answer.
    pub(super) fn is_optional(self) -> bool {
        self != Self::Own && self.output().is_none_or(|output| output.optional)
    }
}

#[derive(Debug)]
pub(super) struct Load {
    pub(super) key: Name,
    pub(super) route: Route,
    pub(super) caller: CallerId,
    /// The value that it is to replace.
    reloads: Option<ValueId>,
    pub(super) started: Time,
    /// The count of writes when it was started.
    pub(super) writes: u64,
    /// Its batch may go early, since another load of its key has come to the same batch.
    pub(super) displaced: bool,
    /// When its batch may have been opened, by it or by a refresh that has been abandoned.
    pub(super) batch_opened: Time,
    /// How many abandoned refreshes may have helped to fill its batch.
    pub(super) batch_lost: usize,
    /// The cache began it by itself.
    is_background: bool,
    /// A caller has joined it, whether or not that caller still waits.
    pub(super) joined: bool,
    /// It runs in its caller, and a waiter has given up on it. `None` is either.
    pub(super) overdue: Option<bool>,
    pub(super) stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Queued,
    Called,
    /// It must never reach the loader.
    Abandoned,
    Ended(Outcome),
}

pub(super) struct LoaderCall {
    pub(super) loads: Vec<LoadId>,
    pub(super) call: Call,
    pub(super) began: Time,
    pub(super) times_out: Time,
    /// The count of writes when it began.
    pub(super) writes: u64,
}

impl Load {
    pub(super) fn is_reload(&self) -> bool {
        self.reloads.is_some()
    }

    /// Only the loader is told of the old value.
    pub(super) fn reason(&self) -> Reason {
        let old = self.reloads.filter(|_| self.route != Route::Own);
        old.map_or(Reason::MissBy(self.caller), Reason::ReloadOf)
    }

    pub(super) fn is_queued_reload(&self) -> bool {
        self.stage == Stage::Queued && self.is_reload()
    }

    /// Whether it is lost if its entry leaves or a write supersedes it.
    pub(super) fn is_abandonable(&self) -> bool {
        self.is_background && self.stage == Stage::Queued && !self.joined
    }

    pub(super) fn outcome(&self) -> Option<Outcome> {
        match self.stage {
            Stage::Ended(outcome) => Some(outcome),
            _ => None,
        }
    }
}

impl Reference {
    pub(super) fn usual_route(&self) -> Route {
        (self.setup.loading.batch).map_or(Route::Alone, |_| Route::Batch)
    }

    /// A route that no load has taken yet.
    pub(super) fn new_bulk_route(&self) -> Route {
        Route::Bulk(self.loads.len())
    }

    /// Has the loader reload a live value, for no caller.
    pub(super) fn reload(&mut self, key: Name) {
        self.reload_in_background(key, CallerId::MAX, self.usual_route());
    }

    pub(super) fn reload_in_background(&mut self, key: Name, caller: CallerId, route: Route) {
        let load = self.start_load(key, caller, route);
        self.loads[load].is_background = true;
    }

    /// Takes a key's load away, so that its result is not stored and nobody else joins it.
    pub(super) fn supersede_load(&mut self, key: Name) {
        self.abandon_refresh(key, Sight::AbandonedByWrite);
        self.slots[key].load = None;
    }

    /// Abandons a key's load if it is a background refresh that has neither begun nor been joined.
    pub(super) fn abandon_refresh(&mut self, key: Name, sight: Sight) {
        let Some(id) = self.slots[key].load else {
            return;
        };
        let load = &self.loads[id];
        if !load.is_abandonable() {
            return self.see(
                Sight::KeptForCaller,
                load.is_background && load.stage == Stage::Queued,
            );
        }
        let (route, opened) = (load.route, load.batch_opened);
        self.see(sight, true);
        self.see(Sight::AbandonedInBatch, route == Route::Batch);
        let declined = route == Route::Alone && self.usual_route() == Route::Batch;
        self.see(Sight::AbandonedAfterDecline, declined);
        self.see(Sight::OwnRefreshAbandoned, route == Route::Own);
        (self.slots[key].load, self.loads[id].stage) = (None, Stage::Abandoned);
        if route == Route::Batch {
            self.leaving_batch.push(opened);
            for peer in self.loads.iter_mut().filter(|it| it.is_queued_reload()) {
                peer.batch_opened = peer.batch_opened.min(opened);
                peer.batch_lost += 1;
            }
        }
    }

    pub(super) fn start_load(&mut self, key: Name, caller: CallerId, route: Route) -> LoadId {
        self.supersede_load(key);
        let reload = self.live(key).map(|value| value.id);
        for load in self.loads.iter_mut().filter(|_| route == Route::Batch) {
            load.displaced |= load.key == key && load.is_reload() == reload.is_some();
        }
        let leaving = self.leaving_batch.iter().filter(|_| reload.is_some());
        self.loads.push(Load {
            key,
            route,
            caller,
            reloads: reload,
            started: self.now,
            writes: self.writes,
            displaced: false,
            batch_opened: leaving.clone().min().copied().unwrap_or(self.now),
            batch_lost: leaving.count(),
            is_background: false,
            joined: false,
            overdue: Some(false),
            stage: Stage::Queued,
        });
        *self.slots[key].load.insert(self.loads.len() - 1)
    }
}
