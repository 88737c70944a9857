//! Time: the user's [`Clock`], and the compact form in which the cache keeps it.

mod driver;
mod kernel;
mod timer;
mod units;

use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;

pub(crate) use timer::Timer;
pub(crate) use units::{Span, Time};

/// A source of time to use in place of tokio's.
///
/// Tests rarely need one, because [`tokio::time::pause`] drives every timer of a cache.
///
/// A reading earlier than the one before it counts as no time having passed. So does a panic in
/// [`now`](Self::now), which is logged.
///
/// [`tokio::time::pause`]: https://docs.rs/tokio/latest/tokio/time/fn.pause.html
#[async_trait]
pub trait Clock: Send + Sync + 'static {
    /// Returns the current time.
    fn now(&self) -> Instant;

    /// Returns once [`now`](Self::now) has reached `deadline`.
    ///
    /// The default sleeps on tokio's timer for the time that is left, then looks again. A clock
    /// that jumps should override it. Reads honour a jump at once either way, but timeouts and
    /// the removal of expired entries wait here.
    ///
    /// # Panics
    ///
    /// The default does, unless it runs on a tokio runtime that has timers.
    async fn sleep_until(&self, deadline: Instant) {
        loop {
            let left = deadline.saturating_duration_since(self.now());
            if left.is_zero() {
                return;
            }
            match driver::try_sleep(|| tokio::time::sleep(left)) {
                Ok(sleep) => sleep.await,
                // The cache catches this. Unlike a new panic, it is not printed each time.
                Err(_) => resume_unwind(Box::new(driver::NO_TIMERS)),
            }
        }
    }
}

#[async_trait]
impl<C: Clock + ?Sized> Clock for Arc<C> {
    fn now(&self) -> Instant {
        C::now(self)
    }

    async fn sleep_until(&self, deadline: Instant) {
        C::sleep_until(self, deadline).await;
    }
}
