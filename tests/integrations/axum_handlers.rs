//! `?` on a cache call in an axum handler, as a client sees it.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::response::IntoResponse;
use axum::routing::get;
use cortado::{Builder, Error};
use tokio::time::advance;

use crate::http::{fetch, networked, serve, until};
use crate::support::*;

struct Server {
    address: SocketAddr,
    cache: Numbers,
    handlers: Arc<Tracker>,
}

impl Server {
    async fn start(builder: Builder<u64, u64>) -> Self {
        let (cache, handlers) = (builder.record_stats().build().unwrap(), Arc::default());
        let (numbers, running): (_, Arc<Tracker>) = (cache.clone(), Arc::clone(&handlers));
        let handler = move |Path(key): Path<u64>| async move {
            let _running = running.track(key);
            Ok::<_, Error>(format!("{:?}", numbers.get(&key).await?))
        };
        let address = serve(Router::new().route("/{key}", get(handler))).await;
        Self {
            address,
            cache,
            handlers,
        }
    }

    async fn get(&self, key: u64) -> (u16, String) {
        fetch(self.address, &format!("/{key}")).await.unwrap()
    }
}

fn reply(status: u16, body: &str) -> (u16, String) {
    (status, body.to_owned())
}

#[test]
fn a_loaders_error_or_panic_is_a_500_that_tells_nothing() {
    networked(async || {
        let server = Server::start(numbers().loader_fn(|key| async move {
            match key {
                1 => Err("the secret".into()),
                _ => panic!("the secret"),
            }
        }))
        .await;
        assert_eq!(server.get(1).await, reply(500, "internal error"));
        assert_eq!(server.get(2).await, reply(500, "internal error"));
    });
}

#[test]
fn timeout_overload_and_shutdown_each_have_their_response() {
    networked(async || {
        let slow = Server::start(Script::new().builder().load_timeout(millis(1))).await;
        assert_eq!(slow.get(1).await, reply(504, "the request timed out"));

        let limited = Script::new().builder().max_concurrent_loads(1);
        let full = Server::start(limited.max_waiting_loads(0)).await;
        drop(full.cache.refresh(&2));
        assert_eq!(full.get(1).await, reply(503, "the service is overloaded"));

        let ended = Server::start(Script::new().builder()).await;
        ended.cache.shutdown().await;
        assert_eq!(
            ended.get(1).await,
            reply(503, "the service is shutting down")
        );
    });
}

#[test]
fn a_client_that_disconnects_mid_load_harms_no_other() {
    networked(async || {
        let script = Script::new();
        let server = Server::start(script.builder()).await;
        let first = fetch(server.address, "/1");
        let load = script.next().await;
        let second = fetch(server.address, "/1");
        until(|| server.handlers.alive() == 2).await;

        first.abort();
        until(|| server.handlers.alive() == 1).await;
        load.answer(10);
        assert_eq!(second.await.unwrap(), reply(200, "Some(10)"));
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn the_key_fills_when_its_only_client_has_gone() {
    networked(async || {
        let script = Script::new();
        let server = Server::start(script.builder()).await;
        let only = fetch(server.address, "/1");
        let load = script.next().await;
        only.abort();
        until(|| server.handlers.alive() == 0).await;

        load.answer(10);
        until(|| server.cache.contains_key(&1)).await;
        assert_eq!(server.get(1).await, reply(200, "Some(10)"));
        assert_eq!((script.calls(), server.cache.stats().hits), (1, 1));
    });
}

#[test]
fn the_server_keeps_the_error_in_the_response_and_in_a_throttled_log() {
    paused(async || {
        let logs = Logs::capture();
        let builder = numbers().loader_fn(|_| async { Err(SourceDown.into()) });
        let error = builder.build().unwrap().get(&1).await.unwrap_err();
        // The throttle is the process's, so step past any window that another test has filled.
        advance(secs(3_600)).await;
        for _ in 0..100 {
            let response = error.clone().into_response();
            let kept = response.extensions().get::<Error>().unwrap();
            assert_eq!(kept.downcast_ref(), Some(&SourceDown));
        }
        let warnings = logs.warnings();
        assert!((1..=5).contains(&warnings.len()), "{warnings:?}");
        assert!(warnings[0].contains("the source is down"), "{warnings:?}");
    });
}
