//! A miss that Redis answers evicts like any other, so it too waits for a listener that is behind.

use std::time::Duration;

use cortado::{Builder, ErrorKind};

use crate::clock::ManualClock;
use crate::fleet::*;
use crate::server::Server;

/// An instance whose listener has a full queue and waits at the gate. Redis holds the keys 0 to 9.
async fn jammed(server: &Server, builder: Builder<u64, u64>) -> (Numbers, Gate) {
    let filler = instance(Source::new().builder(), server.tier()).await;
    filler.get_all(0..10).await.unwrap();
    let gate = Gate::default();
    let held = gate.clone();
    let builder = builder.removal_listener(move |_| held.passed());
    let cache = instance(builder, server.tier()).await;
    (0..1_100).for_each(|value| cache.local().insert(u64::MAX, value).unwrap());
    (cache, gate)
}

#[test]
fn a_miss_asks_redis_only_once_the_listener_has_caught_up() {
    run(async || {
        let server = Server::start();
        let (cache, gate) = jammed(&server, bare()).await;
        let miss = spawn_get(&cache, 1);
        // These take many round trips, in which a lookup that had not waited would have made its one.
        for _ in 0..3 {
            instance(bare(), server.tier()).await;
        }
        assert_eq!((cache.stats().misses, cache.stats().tier_hits), (1, 0));
        gate.open();
        assert_eq!(miss.await.unwrap().unwrap(), Some(10));
    });
}

#[test]
fn the_listener_holds_no_kind_of_miss_past_the_timeout() {
    run(async || {
        let server = Server::start();
        let builder = Source::new().builder();
        let (cache, _gate) = jammed(&server, builder.load_timeout(Duration::from_millis(50))).await;
        let kinds = [
            kind(cache.get(&1).await),
            kind(cache.get_with(&2, async || Ok(0)).await),
            kind(cache.get_all(3..10).await),
        ];
        assert_eq!(kinds, [Some(ErrorKind::TimedOut); 3]);
        assert_eq!(cache.stats().tier_hits, 0);
    });
}

#[test]
fn a_miss_that_a_loader_waits_for_is_let_through() {
    run(async || {
        let server = Server::start();
        let (cache, _gate) = jammed(&server, bare()).await;
        let gather = || async move { Ok(cache.get_all(0..10).await?.len() as u64) };
        let outer = bare().build().unwrap();
        assert_eq!(outer.get_with(&0, gather).await.unwrap(), 10);
    });
}

#[test]
fn a_miss_is_not_charged_for_the_wait_of_another_in_its_batch() {
    run(async || {
        let (server, source, clock) = (Server::start(), Source::new(), ManualClock::new());
        let builder = source.builder().batch_loads(2, secs(600));
        let builder = builder.load_timeout(secs(10)).clock(clock.clone());
        let (cache, gate) = jammed(&server, builder).await;
        let held = spawn_get(&cache, 20);
        instance(bare(), server.tier()).await;
        clock.advance(secs(9));
        gate.open();
        eventually("its lookup", async || cache.stats().tier_misses == 1).await;
        let fresh = source.hold(&cache, 21).await;
        clock.advance(secs(9));
        instance(bare(), server.tier()).await;
        source.gate.open();
        assert_eq!(fresh.await.unwrap().unwrap(), Some(210));
        held.await.unwrap().unwrap();
    });
}
