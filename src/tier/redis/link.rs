//! The state that calls share with the supervisor, and the breaker.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use redis::RedisResult;
use tokio::sync::{Notify, Semaphore, SemaphorePermit, watch};
use tokio::time::timeout;

use super::backlog::Backlog;
use super::config::{Limits, Options};
use super::lease::{Leases, Role};
use super::names::Names;
use super::server::{Connection, Server};
use super::token::Tokens;
use super::unavailable;
use crate::config::ConfigError;
use crate::error::Error;
use crate::log::Log;
use crate::panics::catch_async;

/// Commands beyond these queue before their timeout starts, so a burst does not open the breaker.
pub(super) const IN_FLIGHT: usize = 128;
const FAILURES_TO_OPEN: u32 = 3;
/// The first connection takes several round trips, and perhaps a TLS handshake.
const TIMEOUTS_TO_CONNECT: u32 = 4;

/// It holds no key, value or handle of the cache.
pub(super) struct Link {
    pub(super) limits: Limits,
    pub(super) server: Server,
    pub(super) names: Names,
    pub(super) tokens: Tokens,
    pub(super) leases: Leases,
    pub(super) backlog: Backlog,
    pub(super) log: Log,
    pub(super) memory: OnceLock<Forget>,
    /// Tells the supervisor of a lease to give back or an invalidation that is owed.
    pub(super) maintenance: Notify,
    pub(super) phase: watch::Sender<Phase>,
    pub(super) running: watch::Sender<bool>,
    pub(super) closed: watch::Sender<bool>,
    failures: AtomicU32,
    places: Semaphore,
}

/// Drops an encoded key, or with `None` every key, from the cache's memory.
pub(super) type Forget = Box<dyn Fn(Option<&[u8]>) + Send + Sync>;

pub(super) enum Phase {
    /// No call has gone without Redis yet, so memory holds nothing that could have missed a notice.
    Starting,
    Up(Connection),
    /// Calls fail at once, with this cause. There may still be a session.
    Down(Error),
}

/// A call's leave to send a command.
pub(super) struct Pass<'a> {
    pub(super) link: &'a Link,
    pub(super) connection: Connection,
    _place: Option<SemaphorePermit<'a>>,
}

impl Link {
    pub(super) fn new(options: &Options, log: Log) -> Result<Arc<Self>, ConfigError> {
        options.validate()?;
        let server = Server::new(options)?;
        Ok(Arc::new(Self {
            limits: options.limits,
            names: Names::new(&options.namespace, server.database()),
            server,
            tokens: Tokens::new(),
            leases: Leases::default(),
            backlog: Backlog::new(options.limits.max_pending_invalidations),
            log,
            memory: OnceLock::new(),
            maintenance: Notify::new(),
            phase: watch::Sender::new(Phase::Starting),
            running: watch::Sender::new(false),
            closed: watch::Sender::new(false),
            failures: AtomicU32::new(0),
            places: Semaphore::new(IN_FLIGHT),
        }))
    }

    /// Waits for a place, and fails at once if the breaker is open. A load has the loader to turn
    /// to, so it waits no longer than the timeout.
    pub(super) async fn admit(&self, role: Role) -> Result<Pass<'_>, Error> {
        let mut connection = self.connection().await?;
        let mut _place = self.places.try_acquire().ok();
        if _place.is_none() {
            let limit = match role {
                Role::Load => self.limits.timeout,
                Role::Write => Duration::MAX,
            };
            let wait = async { timeout(limit, self.places.acquire()).await };
            let Ok(Ok(place)) = catch_async("tokio's timer", wait).await else {
                let error = unavailable(format!("Redis was busy with others for {limit:?}"));
                self.log.failed("queueing a Redis command", &error);
                return Err(error);
            };
            (_place, connection) = (place.ok(), self.connection().await?);
        }
        Ok(Pass {
            link: self,
            connection,
            _place,
        })
    }

    async fn connection(&self) -> Result<Connection, Error> {
        loop {
            match &*self.phase.borrow() {
                Phase::Starting => {}
                Phase::Down(cause) => return Err(cause.clone()),
                Phase::Up(connection) => return Ok(connection.clone()),
            }
            self.await_start().await;
        }
    }

    async fn await_start(&self) {
        let patience = self.limits.timeout * TIMEOUTS_TO_CONNECT;
        let mut phase = self.phase.subscribe();
        let started = async {
            let started = phase.wait_for(|phase| !matches!(phase, Phase::Starting));
            timeout(patience, started).await.is_ok()
        };
        let cause = match catch_async("tokio's timer", started).await {
            Ok(true) => return,
            Ok(false) => unavailable(format!("Redis was not reached within {patience:?}")),
            Err(error) => unavailable(error.to_string()),
        };
        self.shift(|phase| matches!(phase, Phase::Starting), Phase::Down(cause));
    }

    /// Runs commands under the timeout, and tells the breaker how they fared.
    pub(super) async fn timed<T>(
        &self,
        commands: impl Future<Output = RedisResult<T>>,
    ) -> Result<T, Error> {
        let limit = self.limits.timeout;
        let timed = async { timeout(limit, commands).await };
        let error = match catch_async("the Redis client", timed).await {
            Ok(Ok(Ok(reply))) => {
                self.failures.store(0, Relaxed);
                return Ok(reply);
            }
            Ok(Ok(Err(error))) => self.server.error(&error),
            Ok(Err(_)) => unavailable(format!("Redis did not answer within {limit:?}")),
            Err(error) => unavailable(error.to_string()),
        };
        self.log.failed("a Redis command", &error);
        if self.failures.fetch_add(1, Relaxed) >= FAILURES_TO_OPEN - 1 {
            let open = Phase::Down(error.clone());
            self.shift(|phase| matches!(phase, Phase::Up(_)), open);
        }
        Err(error)
    }

    /// Moves to the phase `next` if the present one passes the test, and tells whether it did.
    pub(super) fn shift(&self, test: impl FnOnce(&Phase) -> bool, next: Phase) -> bool {
        self.phase.send_if_modified(|phase| {
            let passed = test(phase);
            if passed {
                *phase = next;
                self.failures.store(0, Relaxed);
            }
            passed
        })
    }

    pub(super) fn forget(&self, key: Option<&[u8]>) {
        if let Some(forget) = self.memory.get() {
            self.log.contain("Hash, Eq or Clone", || forget(key));
        }
    }

    pub(super) fn owe(&self, key: Option<Arc<[u8]>>) {
        if self.backlog.owe(key) {
            let cause = "there are more than max_pending_invalidations, \
                         so the whole namespace will be invalidated";
            self.log
                .failed("queueing an invalidation", &unavailable(cause));
        }
        self.maintenance.notify_one();
    }

    /// Gives up the invalidations that are still owed, with a warning.
    pub(super) fn write_off(&self) {
        if let Some(owed) = self.backlog.write_off() {
            let cause = format!("the cache ended before Redis was told to invalidate {owed}");
            self.log.failed("sharing changes", &unavailable(cause));
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.write_off();
    }
}
