//! Reads, as far as they go without waiting.

use super::loads::{Load, LoadId, Outcome, Route};
use super::{NEVER, Reference, Sight};
use crate::model::caller::Reply;
use crate::model::script::{CallerId, KEYS, Name, ValueId};
use crate::model::setup::Source;

/// Where a request stands with one of its keys.
#[derive(Clone, Copy)]
pub(super) enum Standing {
    Known(Outcome),
    Awaits(LoadId),
    /// The caller is to run this load itself.
    Runs(LoadId),
    /// The load that it waited for has ended, with no answer for it.
    LetDown(LoadId),
}

/// The loads that have let a request down. It waits for no more of their kind, or a stream of them
/// could keep it waiting for ever.
#[derive(Clone, Copy, Default)]
pub(super) struct Letdowns {
    pub(super) found_nothing: bool,
    pub(super) task_failed: bool,
}

impl Reference {
    pub(super) fn peek(&self, key: Name) -> Reply {
        let Some(value) = self.live(key) else {
            return Reply::Value(None);
        };
        Reply::Peeked {
            value: value.id,
            age: self.now - value.written,
            expires_in: (value.expires() != NEVER).then(|| value.expires() - self.now),
            refresh_due: self.now >= self.refresh_at(&value),
        }
    }

    pub(super) fn iterate(&self) -> Reply {
        let pair = |key| Some((key, self.live(key)?.id));
        Reply::Values((0..KEYS).filter_map(pair).collect())
    }

    pub(super) fn get_if_present(&mut self, key: Name) -> Option<ValueId> {
        let found = self.read(key);
        match found {
            Some(_) => _ = self.hit(CallerId::MAX, key, self.usual_route()),
            None => self.counts.stats.misses += 1,
        }
        found
    }

    /// A value that it leaves to the loading call is not accessed, since that call will access it.
    pub(super) fn get_equivalent(&mut self, key: Name) -> Option<ValueId> {
        if !self.has_loader() && self.is_due(key) {
            self.see(Sight::DueValueLeftToLoadingCall, true);
            return None;
        }
        let found = self.read(key)?;
        self.hit(CallerId::MAX, key, self.usual_route());
        Some(found)
    }

    pub(super) fn has_loader(&self) -> bool {
        self.setup.loading.source != Source::None
    }

    fn can_load(&self, route: Route) -> bool {
        self.has_loader() || route == Route::Own || route.is_in_caller()
    }

    /// Returns the live value, and notes that it is in use.
    fn read(&mut self, key: Name) -> Option<ValueId> {
        let found = self.access(key)?;
        self.slots[key].value.as_mut()?.read = true;
        Some(found)
    }

    /// Whether the key has a live value, and a read is to refresh it.
    fn is_due(&mut self, key: Name) -> bool {
        let Some(value) = self.live(key) else {
            return false;
        };
        let is_old = self.now >= self.refresh_at(&value) && self.slots[key].load.is_none();
        self.see(Sight::RefreshBackedOff, is_old && self.now < value.retry_at);
        is_old && self.now >= value.retry_at
    }

    /// Counts a hit, and starts a refresh that is due. Returns that if the caller is to run it.
    fn hit(&mut self, id: CallerId, key: Name, route: Route) -> Option<LoadId> {
        self.counts.stats.hits += 1;
        let running = self.slots[key].load.map(|load| self.loads[load].route);
        self.see(
            Sight::HitDuringRefreshInCaller,
            running.is_some_and(Route::is_in_caller),
        );
        if !self.is_due(key) {
            return None;
        }
        if route.is_in_caller() {
            self.see(Sight::RefreshedInCaller, true);
            return Some(self.start_load(key, id, route));
        } else if self.has_loader() {
            self.see(Sight::RefreshedByRead, true);
            self.reload(key);
        } else if route == Route::Own {
            self.see(Sight::RefreshedByOwnLoad, true);
            self.reload_in_background(key, id, route);
        } else {
            self.see(Sight::DueWithNothingToLoad, true);
        }
        None
    }

    /// Takes a request for a key as far as it goes without waiting, and counts it.
    pub(super) fn look_up(&mut self, id: CallerId, key: Name, route: Route) -> Standing {
        let Some(value) = self.read(key) else {
            return self.miss(id, key, route, Letdowns::default());
        };
        (self.hit(id, key, route)).map_or(Standing::Known(Ok(Some(value))), Standing::Runs)
    }

    /// The same for a request that a load has let down. It is not counted twice. It starts no refresh,
    /// since it came before any value that it now finds.
    pub(super) fn look_up_again(
        &mut self,
        id: CallerId,
        key: Name,
        route: Route,
        letdowns: Letdowns,
    ) -> Standing {
        if let Some(value) = self.read(key) {
            self.see(Sight::HitAfterLetdown, true);
            return Standing::Known(Ok(Some(value)));
        }
        let mut stats = self.counts.stats;
        let standing = self.miss(id, key, route, letdowns);
        stats.stale_served = self.counts.stats.stale_served;
        self.counts.stats = stats;
        standing
    }

    fn miss(&mut self, id: CallerId, key: Name, route: Route, letdowns: Letdowns) -> Standing {
        if let Some(outcome) = self.remembered(key, route) {
            return Standing::Known(outcome);
        }
        self.counts.stats.misses += 1;
        if let Some(load) = self.slots[key].load {
            match self.reason_not_to_join(&self.loads[load], route, letdowns) {
                Some(reason) => self.see(reason, true),
                None => {
                    self.see(Sight::JoinedLoad, true);
                    self.see(Sight::JoinedReloadAfterExpiry, self.loads[load].is_reload());
                    self.counts.stats.coalesced += 1;
                    self.loads[load].joined = true;
                    return Standing::Awaits(load);
                }
            }
        }
        match route {
            _ if !self.can_load(route) => Standing::Known(Ok(None)),
            _ if route.is_in_caller() => Standing::Runs(self.start_load(key, id, route)),
            _ => Standing::Awaits(self.start_load(key, id, route)),
        }
    }

    /// What answers a miss in place of a load, if anything. It counts the request if so.
    fn remembered(&mut self, key: Name, route: Route) -> Option<Outcome> {
        let in_caller = route.is_in_caller();
        let negative =
            (self.slots[key].negative).filter(|negative| self.now < negative.answers_until);
        let error = negative.and_then(|negative| negative.error);
        if negative.is_some() && error.is_none() {
            self.see(Sight::AbsenceRemembered, route.is_optional());
            self.see(
                Sight::AbsenceAnsweredCaller,
                in_caller && route.is_optional(),
            );
            self.see(
                Sight::AbsenceIgnoredByCaller,
                in_caller && !route.is_optional(),
            );
            self.counts.stats.hits += u64::from(route.is_optional());
            self.counts.stats.absent_hits += u64::from(route.is_optional());
            return route.is_optional().then_some(Ok(None));
        }
        self.see(Sight::ErrorIgnoredByCaller, in_caller && error.is_some());
        let stale = self.stale(key).filter(|stale| self.now < stale.retry_at);
        let outcome =
            (stale.map(|it| Ok(Some(it.id)))).or(error.filter(|_| !in_caller).map(Err))?;
        self.see(Sight::StaleWhileBackingOff, outcome.is_ok());
        self.see(Sight::StaleForCallerBackingOff, in_caller);
        self.see(Sight::ErrorRemembered, outcome.is_err());
        self.counts.stats.misses += 1;
        self.counts.stats.backed_off += 1;
        self.counts.stats.stale_served += u64::from(outcome.is_ok());
        Some(outcome)
    }

    /// Why a request puts its own load in the place of the one that is running, if it does.
    fn reason_not_to_join(&self, load: &Load, route: Route, letdowns: Letdowns) -> Option<Sight> {
        let would_time_out = load.overdue == Some(true) && !route.is_in_caller();
        if let Route::Thread(_) = route {
            Some(Sight::BlockingLoadDisplacedAsync)
        } else if would_time_out && self.can_load(route) {
            Some(Sight::OverdueLoadDisplaced)
        } else if letdowns.found_nothing && load.route.is_optional() {
            Some(Sight::DisplacedAfterNone)
        } else if letdowns.task_failed && !load.route.is_in_caller() {
            Some(Sight::DisplacedAfterFailure)
        } else {
            None
        }
    }
}
