//! Loads that run in their caller use the tier as any other load does.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Mutex;

use cortado::Loader;
use futures_util::future::join;

use crate::clock::ManualClock;
use crate::fleet::*;
use crate::server::Server;

async fn load(cache: &Numbers, source: &Source, key: u64) -> Option<u64> {
    cache.get_or_load(&key, source.load(&key)).await.unwrap()
}

#[test]
fn a_cold_key_is_loaded_once_for_the_fleet() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b, c] = fleet(bare(), server.tier()).await;
        source.gate.close();
        let open = async {
            server.polled().await;
            source.gate.open();
        };
        let (one, other, ()) = tokio::join!(load(&a, &source, 1), load(&b, &source, 1), open);
        assert_eq!(
            (one, other, load(&c, &source, 1).await),
            (Some(10), Some(10), Some(10))
        );
        assert_eq!((source.count(), c.peek(&1)), (1, Some(10)));
    });
}

#[test]
fn a_caller_that_is_dropped_or_fails_gives_its_lease_back() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(bare(), server.tier().lease(secs(3_000))).await;
        let began = Gate::default();
        let stuck = async {
            began.open();
            pending::<u64>().await
        };
        tokio::select! {
            _ = a.get_or_load(&1, stuck) => unreachable!(),
            () = began.passed() => {}
        }
        assert_eq!(
            a.get_or_load(&2, async { Err::<u64, _>(()) }).await,
            Err(())
        );
        for key in [1, 2] {
            assert_eq!(load(&b, &source, key).await, Some(key * 10));
        }
        assert_eq!(b.stats().tier_errors, 0);
    });
}

#[test]
fn an_invalidation_on_another_instance_beats_it() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        let overtaken = async {
            b.invalidate(&1).await.unwrap();
            10
        };
        assert_eq!(a.get_or_load(&1, overtaken).await, 10);
        assert_eq!((get(&a, 1).await, get(&b, 1).await), (None, None));
    });
}

#[test]
fn an_absence_is_shared_with_those_that_can_express_it() {
    run(async || {
        let server = Server::start();
        let [a, b, c] = fleet(bare().cache_absent_for(secs(600)), server.tier()).await;
        assert_eq!(a.get_or_load(&1, async { None::<u64> }).await, None);
        assert_eq!(b.get_or_load(&1, async { Some(10) }).await, None);
        assert_eq!(c.get_or_load(&1, async { 10 }).await, 10);
    });
}

#[test]
fn bulk_loads_that_overlap_load_each_key_once() {
    run(async || {
        let (server, asked) = (Server::start(), Mutex::new(Vec::new()));
        let [a, b] = fleet(bare(), server.tier()).await;
        let load = |keys: Vec<u64>| {
            asked.lock().unwrap().extend(keys.clone());
            async { Ok::<HashMap<_, _>, ()>(keys.into_iter().map(|key| (key, key)).collect()) }
        };
        let (up, down) = (
            a.get_all_or_load(0..400, load),
            b.get_all_or_load((0..400).rev(), load),
        );
        let (up, down) = join(up, down).await;
        assert_eq!((up.unwrap().len(), down.unwrap().len()), (400, 400));
        assert_eq!(
            (asked.lock().unwrap().len(), a.len(), b.len()),
            (400, 400, 400)
        );
    });
}

#[test]
fn a_refresh_in_the_caller_reaches_the_tier() {
    run(async || {
        let (server, clock) = (Server::start(), ManualClock::new());
        let builder = bare().refresh_after_write(secs(600)).clock(clock.clone());
        let [a, b] = fleet(builder, server.tier()).await;
        a.local().insert(1, 10).unwrap();
        clock.advance(secs(600));
        assert_eq!(a.get_or_load(&1, async { 20 }).await, 20);
        assert_eq!(get(&b, 1).await, Some(20));
    });
}

#[test]
fn a_blocking_load_stays_on_its_instance() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        assert_eq!(a.local().get_or_load(&1, || 10), 10);
        assert_eq!((a.peek(&1), get(&b, 1).await), (Some(10), None));
    });
}

#[test]
fn with_no_runtime_it_goes_without_the_tier() {
    let server = Server::start();
    let cache = bare().redis(server.tier()).build().unwrap();
    let mut call = tokio_test::task::spawn(cache.get_or_load(&1, async { 10 }));
    assert_eq!(call.poll(), std::task::Poll::Ready(10));
    assert_eq!((cache.peek(&1), cache.stats().tier_errors), (Some(10), 1));
}

#[test]
fn a_get_with_no_loader_tells_it_nothing_of_whether_a_key_exists() {
    run(async || {
        let server = Server::start();
        let [a] = fleet(bare().cache_absent_for(secs(600)), server.tier()).await;
        let (_, raced) = tokio::join!(get(&a, 1), a.get_or_load(&1, async { Some(10) }));
        assert_eq!((raced, get(&a, 2).await), (Some(10), None));
        assert_eq!(a.get_or_load(&2, async { Some(20) }).await, Some(20));
    });
}
