//! What a caller who has missed will take for an answer, and which loads it will wait for.

use super::flight::{Flight, Runner, Source};

#[derive(Clone, Copy)]
pub(crate) struct Demand {
    /// What it would load with. With nothing, it can only join a running load.
    pub(crate) source: Option<Source>,
    /// It has waited for a load that found nothing, and could not take that for an answer.
    pub(crate) met_absence: bool,
    /// It has waited for a task that failed, and could not take that for an answer.
    pub(crate) met_failure: bool,
}

impl Demand {
    #[inline]
    pub(crate) fn new(source: Option<Source>) -> Self {
        Self {
            source,
            met_absence: false,
            met_failure: false,
        }
    }

    /// Where the caller's own load would run, if it has one.
    #[inline]
    pub(crate) fn runner(self) -> Option<Runner> {
        self.source.map(|source| source.runner)
    }

    #[inline]
    pub(crate) fn takes_absence(self) -> bool {
        self.source.is_none_or(|source| source.takes_absence)
    }

    /// Whether another load's error answers it. One that loads for itself has an error type of its own.
    #[inline]
    pub(crate) fn takes_errors(self) -> bool {
        !self.runner().is_some_and(Runner::is_caller)
    }

    /// Whether it waits for its key's flight. If not, it takes the key over with a load of its own.
    #[inline]
    pub(super) fn joins<K, V>(self, flight: &Flight<K, V>) -> bool {
        let Some(source) = self.source.filter(|source| source.loads) else {
            return true;
        };
        let may_wait = match source.runner {
            // An async load may need the very thread that would be blocked.
            Runner::Thread => flight.runner == Runner::Thread,
            // Its caller may never be polled again, and the key would then time out for good.
            Runner::Task => flight.loads && !flight.is_overdue(),
            Runner::Caller => flight.loads,
        };
        // A stream of loads like the one that let it down could keep it waiting for ever.
        may_wait
            && !(self.met_absence && flight.takes_absence)
            && (!self.met_failure || flight.runner.is_caller())
    }
}
