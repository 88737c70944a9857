//! The one place where a cache reads its clock and sleeps.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use futures_util::future::BoxFuture;

use super::driver::try_sleep;
use super::kernel::{KernelClock, cannot_be_paused};
use super::{Clock, Time};
use crate::error::Error;
use crate::log::Log;
use crate::panics::catch_async;

#[derive(Clone)]
pub(crate) struct Timer {
    /// The real instant that [`Time::ORIGIN`] stands for.
    origin: Instant,
    kernel: Option<KernelClock>,
    custom: Option<Arc<Custom>>,
}

struct Custom {
    clock: Arc<dyn Clock>,
    /// The latest reading, which stands in when the clock steps back or panics.
    latest: AtomicU64,
    log: Log,
}

impl Timer {
    pub(crate) fn new(clock: Option<Arc<dyn Clock>>, log: &Log) -> Self {
        let Some(clock) = clock else {
            let (origin, kernel) = KernelClock::start();
            return Self {
                origin,
                kernel,
                custom: None,
            };
        };
        let origin = log
            .contain("the clock", || clock.now())
            .unwrap_or_else(Instant::now);
        let latest = AtomicU64::new(Time::ORIGIN.nanos());
        let custom = Custom {
            clock,
            latest,
            log: log.clone(),
        };
        Self {
            origin,
            kernel: None,
            custom: Some(Arc::new(custom)),
        }
    }

    /// The exact time. It may run the user's clock, so no lock may be held.
    #[inline]
    pub(crate) fn now(&self) -> Time {
        let kernel = self.kernel.and_then(KernelClock::now);
        kernel.unwrap_or_else(|| self.read_clock())
    }

    fn read_clock(&self) -> Time {
        let Some(custom) = &self.custom else {
            return self.time_of(tokio::time::Instant::now().into_std());
        };
        let reading = custom.log.contain("the clock", || custom.clock.now());
        let now = reading.map_or(Time::EARLIEST, |instant| self.time_of(instant));
        now.max(Time::from_nanos(
            custom.latest.fetch_max(now.nanos(), Relaxed),
        ))
    }

    /// A time no earlier than any reading taken so far. It runs no user code.
    pub(crate) fn latest(&self) -> Time {
        match &self.custom {
            Some(custom) => Time::from_nanos(custom.latest.load(Relaxed)),
            None => self.now(),
        }
    }

    /// Whether `deadline` is certain to lie far ahead. It is cheap, and `false` proves nothing.
    #[inline]
    pub(crate) fn is_far_ahead(&self, deadline: Time) -> bool {
        deadline.is_never()
            || self
                .kernel
                .and_then(KernelClock::bound)
                .is_some_and(|it| it < deadline)
    }

    /// Whether this thread is sure to read the system's clock, and not a paused or a custom one.
    #[inline]
    pub(crate) fn is_real(&self) -> bool {
        self.custom.is_none() && cannot_be_paused()
    }

    /// Whether `deadline` is certain to lie ahead; `false` proves nothing. It runs no user code.
    pub(crate) fn is_ahead(&self, deadline: Time) -> bool {
        deadline > Time::EARLIEST && self.custom.is_none() && self.now() < deadline
    }

    /// Waits for `deadline`. It fails if the runtime has no time driver or the user's clock panics.
    pub(crate) fn sleep_until(&self, deadline: Time) -> BoxFuture<'static, Result<(), Error>> {
        let Some(instant) = self.instant_of(deadline) else {
            return Box::pin(pending());
        };
        let custom = self.custom.clone();
        Box::pin(async move {
            match custom {
                Some(custom) => {
                    catch_async("the clock", async {
                        custom.clock.sleep_until(instant).await
                    })
                    .await
                }
                None => {
                    try_sleep(|| tokio::time::sleep_until(instant.into()))?.await;
                    Ok(())
                }
            }
        })
    }

    #[inline]
    fn time_of(&self, instant: Instant) -> Time {
        match instant.checked_duration_since(self.origin) {
            Some(after) => (Time::ORIGIN + after.into()).min(Time::LATEST),
            None => Time::ORIGIN - self.origin.duration_since(instant).into(),
        }
    }

    fn instant_of(&self, time: Time) -> Option<Instant> {
        if time.is_never() {
            None
        } else if time >= Time::ORIGIN {
            self.origin.checked_add(time.since(Time::ORIGIN).into())
        } else {
            self.origin.checked_sub(Time::ORIGIN.since(time).into())
        }
    }
}
