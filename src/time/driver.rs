//! Finds out, once, that a runtime has no time driver.
//!
//! tokio tells of that only by panicking when a timer is made. The panic can be caught, but the
//! panic hook still prints it, so the runtime is remembered for all caches until it ends.

use std::future::pending;
use std::sync::OnceLock;

use dashmap::DashSet;
use tokio::runtime::{Handle, Id};

use crate::error::{Error, ErrorKind};
use crate::panics::catch;

pub(super) const NO_TIMERS: &str =
    "there are no timers: run on a tokio runtime that was built with enable_time";

/// The running runtimes that have no time driver. Most programs never make the set.
static TIMERLESS: OnceLock<DashSet<Id>> = OnceLock::new();

/// Makes one of tokio's timers, if the current runtime has them.
pub(super) fn try_sleep<S>(sleep: impl FnOnce() -> S) -> Result<S, Error> {
    let is_known = |runtime: &Handle| TIMERLESS.get().is_some_and(|it| it.contains(&runtime.id()));
    if let Some(runtime) = Handle::try_current().ok().filter(|it| !is_known(it)) {
        match catch("tokio's timer", sleep) {
            Ok(sleep) => return Ok(sleep),
            Err(_) => remember(&runtime),
        }
    }
    Err(Error::new(ErrorKind::Panicked, NO_TIMERS))
}

/// A later runtime may be given the same id. So the entry is owned by a task that never finishes,
/// which the runtime drops when it ends.
#[cold]
fn remember(runtime: &Handle) {
    if TIMERLESS.get_or_init(DashSet::new).insert(runtime.id()) {
        let entry = Entry(runtime.id());
        runtime.spawn(async move {
            let _entry = entry;
            pending::<()>().await;
        });
    }
}

struct Entry(Id);

impl Drop for Entry {
    fn drop(&mut self) {
        if let Some(runtimes) = TIMERLESS.get() {
            runtimes.remove(&self.0);
        }
    }
}
