//! The tier's one task. It makes a session, serves it until it fails, and makes another.
//!
//! A session has two connections to each node, one for commands and one for notices. Redis cuts off
//! a subscriber whose replies pile up, and large values must not do that or hold notices back.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{select, try_join, try_join_all, try_join4};
use redis::{PushInfo, PushKind, RedisResult, Value};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::{Instant, sleep, timeout};

use super::link::{Link, Phase};
use super::notice::{Kind, Notice};
use super::script::Wire;
use super::server::Connection;
use super::unavailable;
use crate::error::Error;
use crate::panics::catch_async;

const FIRST_RETRY: Duration = Duration::from_millis(50);
/// An instance that is this many notices behind drops everything instead of reading them.
const MAX_UNREAD: usize = 10_000;

/// Starts the task, unless it is running or the tier is closed.
pub(super) fn start(link: &Arc<Link>, runtime: &Handle) {
    let claim = |running: &mut bool| !std::mem::replace(running, true);
    if !*link.closed.borrow() && link.running.send_if_modified(claim) {
        runtime.spawn(Supervisor(Arc::clone(link)).run());
    }
}

/// Tells the task to end, and waits for that. Its runtime may be one that nobody is driving.
pub(super) async fn stop(link: &Link) {
    link.closed.send_replace(true);
    let mut running = link.running.subscribe();
    let ended = async {
        let ended = running.wait_for(|running| !running);
        _ = timeout(link.limits.silence() * 2, ended).await;
    };
    _ = catch_async("tokio's timer", ended).await;
    link.write_off();
}

/// Made before its future, so that it is dropped even if that is never polled.
struct Supervisor(Arc<Link>);

impl Supervisor {
    async fn run(self) {
        let link = &*self.0;
        let mut closed = link.closed.subscribe();
        let mut closed = pin!(async { _ = closed.wait_for(|closed| *closed).await });
        let work = catch_async("the Redis tier", async {
            select(&mut closed, pin!(keep_connected(link))).await;
            _ = timeout(link.limits.silence(), last_maintenance(link)).await;
        });
        // The runtime has no time driver. Ending would only have the next call start this again.
        if let Err(error) = work.await {
            lose(link, unavailable(error.to_string()));
            closed.await;
        }
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        let link = &self.0;
        if *link.closed.borrow() {
            let cause = unavailable("the cache has been shut down");
            link.shift(|_| true, Phase::Down(cause));
        } else if link.shift(|phase| !matches!(phase, Phase::Starting), Phase::Starting) {
            // The runtime has ended. Nothing hears notices now, and the next call may be a hit.
            link.forget(None);
        }
        link.running.send_replace(false);
    }
}

/// What is owed is worth a connection of its own, whatever the breaker says.
async fn last_maintenance(link: &Link) -> Option<()> {
    let (sender, _pushes) = unbounded_channel();
    let open = match &*link.phase.borrow() {
        Phase::Up(connection) => Some(connection.clone()),
        _ => None,
    };
    let connection = &match open {
        Some(connection) => connection,
        None if link.backlog.is_empty() => return None,
        None => link.server.connect(sender).await.ok()?,
    };
    maintain(Wire { link, connection }).await.ok()
}

async fn keep_connected(link: &Link) -> Infallible {
    let mut pause = FIRST_RETRY;
    loop {
        let began = Instant::now();
        let Err(cause) = catch_async("the Redis client", serve_session(link))
            .await
            .unwrap_or_else(|panic| Err(unavailable(panic.to_string())));
        lose(link, cause);
        if began.elapsed() > link.limits.silence() * 2 {
            pause = FIRST_RETRY;
        }
        pause = pause.min(link.limits.heartbeat);
        // Jitter keeps a fleet from coming back all at once.
        sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        pause *= 2;
    }
}

fn lose(link: &Link, cause: Error) {
    link.log.failed("the connection to Redis", &cause);
    link.shift(|_| true, Phase::Down(cause));
}

async fn serve_session(link: &Link) -> Result<Infallible, Error> {
    let (sender, pushes) = unbounded_channel();
    let channels = link.names.channels();
    let connect = || link.server.connect(sender.clone());
    let (commands, subscriber) = patiently(link, try_join(connect(), connect())).await?;
    patiently(link, commands.ping_primary(&link.names.unused())).await?;
    let subscriptions = channels.iter().map(|channel| subscriber.subscribe(channel));
    patiently(link, try_join_all(subscriptions)).await?;

    let wire = Wire {
        link,
        connection: &commands,
    };
    let up = Phase::Up(commands.clone());
    if !link.shift(|phase| matches!(phase, Phase::Starting), up) {
        link.forget(None);
    }
    // A former session may have left some.
    link.maintenance.notify_one();
    // Listening comes last, since in a flood it uses up all the task's budget at each poll.
    let (never, ..) = try_join4(
        beat(wire, &subscriber),
        renew(wire),
        tend(wire),
        listen(link, pushes, channels.len()),
    )
    .await?;
    Ok(never)
}

/// Runs what must be answered for the session to count as alive.
async fn patiently<T>(link: &Link, work: impl Future<Output = RedisResult<T>>) -> Result<T, Error> {
    let silence = link.limits.silence();
    match timeout(silence, work).await {
        Ok(result) => result.map_err(|error| link.server.error(&error)),
        Err(_) => Err(unavailable(format!("Redis was silent for {silence:?}"))),
    }
}

async fn listen(
    link: &Link,
    mut pushes: UnboundedReceiver<PushInfo>,
    mut unconfirmed: usize,
) -> Result<Infallible, Error> {
    let mut skipping = 0_usize;
    while let Some(push) = match skipping {
        0 => pushes.recv().await,
        _ => pushes.try_recv().ok(),
    } {
        if skipping == 0 && pushes.len() >= MAX_UNREAD {
            // These have all arrived, so what is filled from now on is newer than they are.
            skipping = pushes.len() + 1;
            link.forget(None);
        }
        match push.kind {
            PushKind::Message | PushKind::SMessage if skipping > 0 => {}
            PushKind::Message | PushKind::SMessage => hear(link, push.data.last()),
            // One too many means that the client has subscribed again by itself, after a gap.
            PushKind::Subscribe | PushKind::SSubscribe if unconfirmed > 0 => unconfirmed -= 1,
            PushKind::Subscribe
            | PushKind::SSubscribe
            | PushKind::Unsubscribe
            | PushKind::SUnsubscribe
            | PushKind::Disconnection => break,
            _ => {}
        }
        skipping = skipping.saturating_sub(1);
    }
    Err(unavailable("the connection to Redis was lost"))
}

fn hear(link: &Link, message: Option<&Value>) {
    let notice = match message {
        Some(Value::BulkString(bytes)) => Notice::read(bytes),
        _ => None,
    };
    // What cannot be read may be a later version's invalidation of anything.
    let Some(Notice { kind, token, key }) = notice else {
        return link.forget(None);
    };
    match kind {
        _ if link.tokens.is_own(&token) => {}
        Kind::Changed | Kind::Refreshed => link.forget(Some(key)),
        Kind::Cleared => link.forget(None),
    }
}

/// Finds out silence, and closes the breaker once Redis is prompt and has been told what is owed.
async fn beat(wire: Wire<'_>, subscriber: &Connection) -> Result<Infallible, Error> {
    let Wire { link, connection } = wire;
    let unused = link.names.unused();
    loop {
        let began = Instant::now();
        let pings = try_join(connection.ping_primary(&unused), subscriber.ping());
        patiently(link, pings).await?;
        let is_down = |phase: &Phase| matches!(phase, Phase::Down(_));
        let may_close = began.elapsed() <= link.limits.timeout && is_down(&link.phase.borrow());
        if may_close && wire.repay().await.is_ok() {
            link.shift(is_down, Phase::Up(connection.clone()));
        }
        sleep(link.limits.heartbeat).await;
    }
}

async fn renew(wire: Wire<'_>) -> Result<Infallible, Error> {
    loop {
        wire.renew_leases().await;
        sleep(wire.link.limits.lease / 3).await;
    }
}

async fn tend(wire: Wire<'_>) -> Result<Infallible, Error> {
    loop {
        wire.link.maintenance.notified().await;
        while maintain(wire).await.is_err() {
            sleep(wire.link.limits.heartbeat).await;
        }
    }
}

async fn maintain(wire: Wire<'_>) -> Result<(), Error> {
    let repaid = wire.repay().await;
    wire.give_back_leases().await;
    repaid
}
