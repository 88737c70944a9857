//! The tier's tasks and connections follow the cache and its runtimes.

use std::sync::Arc;

use cortado::ErrorKind;
use tokio::runtime::Handle;

use crate::fleet::*;
use crate::logs::Logs;
use crate::server::Server;

async fn all_ended(server: &Server, tasks_left: usize) {
    // The one connection that is left is the one that asks.
    eventually("connections and tasks to end", async || {
        let tasks = Handle::current().metrics().num_alive_tasks();
        server.figure("connected_clients:") == 1 && tasks <= tasks_left
    })
    .await;
}

#[test]
fn dropping_the_cache_ends_its_tasks_and_connections() {
    run(async || {
        let (server, alive) = (Server::start(), Arc::new(()));
        let held = Arc::clone(&alive);
        let builder = bare().loader_fn(move |_| {
            let _held = &held;
            async { Ok(Some(1)) }
        });
        let a = instance(builder, server.tier()).await;
        get(&a, 1).await;
        assert!(server.figure("connected_clients:") >= 3);
        drop(a);
        all_ended(&server, 0).await;
        assert_eq!(Arc::strong_count(&alive), 1);
    });
}

#[test]
fn shutdown_shares_running_loads_and_then_disconnects() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        let _running = source.hold(&a, 1).await;
        tokio::join!(a.shutdown(), async { source.gate.open() });
        assert_eq!((server.names("r:").len(), server.names("l:").len()), (1, 0));
        assert_eq!(kind(a.get(&2).await), Some(ErrorKind::Shutdown));
        // The maintenance task sleeps until the cache is dropped.
        all_ended(&server, 1).await;
    });
}

#[test]
fn a_cache_built_outside_a_runtime_outlives_each_that_it_uses() {
    let (server, source) = (Server::start(), Source::new());
    let builder = source.builder().redis(server.tier());
    let (a, b) = (builder.clone().build().unwrap(), builder.build().unwrap());
    run(async || assert_eq!((get(&a, 1).await, a.peek(&1)), (Some(10), Some(10))));
    // Nothing of `a` is running to hear of this.
    run(async || b.insert(1, 11).await.unwrap());
    run(async || {
        assert_eq!((get(&a, 1).await, a.peek(&1)), (Some(11), Some(11)));
        caught_up(&b, &a).await;
    });
    assert_eq!(source.count(), 1);
}

#[test]
fn a_runtime_without_drivers_is_like_redis_being_down() {
    let (server, source) = (Server::start(), Source::new());
    for time in [false, true] {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        if time {
            runtime.enable_time();
        }
        let a = source.builder().redis(server.tier()).build().unwrap();
        runtime.build().unwrap().block_on(async {
            assert_eq!(get(&a, 1).await, Some(10));
            assert_eq!(kind(a.insert(1, 1).await), Some(ErrorKind::NotShared));
        });
    }
}

#[test]
fn shutdown_makes_a_last_try_at_what_is_owed_though_the_breaker_is_open() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        // No heartbeat comes to close the breaker, or to try again.
        let a = instance(source.builder(), server.tier_as("a").heartbeat(secs(3600))).await;
        get(&a, 1).await;
        server.run::<()>("ACL SETUSER a -evalsha");
        for _ in 0..5 {
            assert_eq!(kind(a.invalidate(&1).await), Some(ErrorKind::NotShared));
        }
        let refusals = || server.figure("errorstat_NOPERM:count=");
        eventually("the first retry", async || refusals() >= 3).await;
        server.let_in("a");
        a.shutdown().await;
        assert!(server.names("r:").is_empty());
    });
}

#[test]
fn invalidations_that_end_with_the_cache_are_logged() {
    run(async || {
        let (mut server, logs) = (Server::start(), Logs::capture());
        let [a, b] = fleet(bare(), server.tier()).await;
        server.process.kill();
        a.invalidate_keys([1, 2]).await.unwrap_err();
        b.invalidate_all().await.unwrap_err();
        let warned = |of| logs.warnings().iter().any(|line| line.contains(of));
        a.shutdown().await;
        assert!(warned("invalidate 2 of its keys"));
        drop(b);
        eventually("a warning", async || warned("invalidate the whole")).await;
    });
}
