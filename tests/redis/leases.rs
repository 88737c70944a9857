//! One load for the fleet.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use cortado::ErrorKind;
use futures_util::future::{join_all, try_join_all};

use crate::fleet::*;
use crate::server::Server;

#[test]
fn a_cold_key_asked_for_everywhere_is_loaded_once() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let caches: [_; 6] = fleet(source.builder(), server.tier()).await;
        source.gate.close();
        let gets = caches.each_ref().map(|cache| spawn_get(cache, 1));
        server.polled().await;
        source.gate.open();
        for got in join_all(gets).await {
            assert_eq!(got.unwrap().unwrap(), Some(10));
        }
        assert_eq!(source.count(), 1);
        assert!(caches.iter().all(|cache| cache.peek(&1) == Some(10)));
    });
}

#[test]
fn bulk_reads_that_overlap_load_each_key_once() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        let (up, down) = tokio::join!(a.get_all(0..400), b.get_all((0..400).rev()));
        assert_eq!((up.unwrap().len(), down.unwrap().len()), (400, 400));
        assert_eq!(source.calls().concat().len(), 400);
    });
}

#[test]
fn a_holder_renews_its_lease() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier().lease(secs(9))).await;
        let _running = source.hold(&a, 1).await;
        let name = server.names("l:1").remove(0);
        let mut least = i64::MAX;
        eventually("a renewal", async || {
            let left = server.run(&format!("PTTL {name}"));
            assert!(left >= 0, "the lease ran out");
            least = least.min(left);
            left > least
        })
        .await;
    });
}

#[test]
fn another_instance_takes_over_from_a_holder_that_dies() {
    let (server, stuck, source) = (Server::start(), Source::new(), Source::new());
    let doomed = runtime();
    doomed.block_on(async {
        let a = instance(stuck.builder(), server.tier().lease(secs(2))).await;
        drop(stuck.hold(&a, 1).await);
    });
    // Its runtime is never driven again, so it neither renews the lease nor gives it back.
    run(async || {
        let [b, c] = fleet(source.builder(), server.tier()).await;
        assert_eq!(tokio::join!(get(&b, 1), get(&c, 1)), (Some(10), Some(10)));
        assert_eq!(source.count(), 1);
    });
}

#[test]
fn a_failed_load_gives_its_lease_back() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        source.set(1, Row::Broken);
        let failing = source.hold(&a, 1).await;
        let waiting = spawn_get(&b, 1);
        source.set(1, Row::Is(11));
        source.gate.open();
        assert_eq!(kind(failing.await.unwrap()), Some(ErrorKind::Load));
        assert_eq!(waiting.await.unwrap().unwrap(), Some(11));
    });
}

#[test]
fn not_found_reaches_those_who_waited_and_is_not_cached() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        source.set(1, Row::Absent);
        let gets = [source.hold(&a, 1).await, spawn_get(&b, 1)];
        server.polled().await;
        source.set(1, Row::Is(11));
        source.gate.open();
        for got in try_join_all(gets).await.unwrap() {
            assert_eq!(got.unwrap(), None);
        }
        assert_eq!(get(&b, 1).await, Some(11));
    });
}

#[test]
fn load_timeout_bounds_the_wait_for_another_instance() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        let hasty = source.builder().load_timeout(Duration::from_millis(100));
        let b = instance(hasty, server.tier()).await;
        let _running = source.hold(&a, 1).await;
        assert_eq!(kind(b.get(&1).await), Some(ErrorKind::TimedOut));
        assert_eq!((source.count(), b.stats().loads()), (1, 0));
    });
}

#[test]
fn loads_on_two_instances_that_need_each_other_end_as_a_cycle() {
    run(async || {
        let server = Server::start();
        let both = Arc::new(tokio::sync::Barrier::new(2));
        let start = async |own: u64| {
            let handle = Arc::new(OnceLock::<Numbers>::new());
            let (weak, both) = (Arc::downgrade(&handle), Arc::clone(&both));
            let builder = bare().loader_fn(move |key| {
                let (handle, both) = (weak.upgrade().unwrap(), Arc::clone(&both));
                async move {
                    if key == own {
                        both.wait().await;
                    }
                    Ok(handle.get().unwrap().get(&(1 - key)).await?)
                }
            });
            let tier = server.tier().max_lease_wait(Duration::from_millis(100));
            let cache = instance(builder, tier).await;
            kind(handle.get_or_init(|| cache).get(&own).await)
        };
        let cycle = Some(ErrorKind::Cycle);
        assert_eq!(tokio::join!(start(0), start(1)), (cycle, cycle));
    });
}
