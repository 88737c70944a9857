//! Redis down or slow is no outage.

use std::time::Duration;

use cortado::ErrorKind::{NotShared, TierUnavailable};

use crate::fleet::*;
use crate::proxy::Proxy;
use crate::server::Server;

#[test]
fn with_redis_killed_reads_load_and_writes_stay_local_until_it_is_back() {
    run(async || {
        let (mut server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        get(&a, 1).await;
        get(&b, 1).await;
        server.process.kill();

        assert_eq!((get(&a, 2).await, a.peek(&2)), (Some(20), Some(20)));
        assert_eq!(a.stats().tier_errors, 1);
        let error = a.insert(1, 11).await.unwrap_err();
        assert_eq!(error.kind(), NotShared);
        assert!(error.to_string().contains("not shared"), "{error}");
        assert_eq!((a.peek(&1), b.peek(&1)), (Some(11), Some(10)));
        assert_eq!(kind(a.insert_all([(3, 3), (4, 4)]).await), Some(NotShared));
        assert_eq!(kind(a.remove(&2).await), Some(NotShared));
        assert_eq!(kind(a.invalidate(&3).await), Some(NotShared));
        assert_eq!(kind(a.compute(4, add_one).await), Some(TierUnavailable));
        assert_eq!(kind(a.insert_if_absent(5, 5).await), Some(TierUnavailable));
        let held = [2, 3, 4, 5].map(|key| a.peek(&key));
        assert_eq!(held, [None, None, Some(4), None]);

        server.process.try_launch().unwrap();
        connected(&a).await;
        connected(&b).await;
        assert!(a.is_empty() && b.is_empty());
        a.insert(6, 66).await.unwrap();
        assert_eq!(get(&b, 6).await, Some(66));
    });
}

#[test]
fn a_cache_may_start_before_redis_does() {
    run(async || {
        let (mut server, source) = (Server::start(), Source::new());
        server.process.kill();
        let a = source.builder().redis(server.tier()).build().unwrap();
        assert_eq!((get(&a, 1).await, a.peek(&1)), (Some(10), Some(10)));
        server.process.try_launch().unwrap();
        connected(&a).await;
        assert_eq!(a.peek(&1), None);
    });
}

#[test]
fn the_breaker_stops_paying_the_timeout_of_a_frozen_server() {
    run(async || {
        let (mut server, source) = (Server::start(), Source::new());
        // No heartbeat is missed within this test, so only the breaker can help.
        let tier = server.tier().timeout(secs(2)).heartbeat(secs(3600));
        let a = instance(source.builder(), tier).await;
        server.process.signal("STOP");
        // At one timeout each, these would take far longer than a test may.
        for key in 0..1000 {
            assert_eq!(get(&a, key).await, Some(key * 10));
        }
        assert!(a.stats().tier_errors >= 1000);
    });
}

#[test]
fn after_a_silence_memory_is_dropped_and_leases_granted_too_late_are_freed() {
    run(async || {
        let (mut server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier().timeout(secs(2))).await;
        a.local().insert(1, 1).unwrap();
        server.process.signal("STOP");
        assert_eq!(get(&a, 2).await, Some(20));
        eventually("the silence to be noticed", async || {
            let error = a.invalidate(&3).await.unwrap_err();
            error.to_string().contains("silent")
        })
        .await;
        assert_eq!(a.peek(&1), Some(1));
        server.process.signal("CONT");
        dropped(&a, 1).await;
        let b = instance(source.builder(), server.tier()).await;
        assert_eq!(get(&b, 2).await, Some(20));
    });
}

#[test]
fn an_instance_whose_subscription_was_dropped_forgets_and_listens_again() {
    run(async || {
        let server = Server::start();
        let a = instance(bare(), server.tier()).await;
        a.insert(1, 1).await.unwrap();
        assert_eq!(server.run::<u64>("CLIENT KILL TYPE pubsub"), 1);
        dropped(&a, 1).await;
        connected(&a).await;
        caught_up(&instance(bare(), server.tier()).await, &a).await;
    });
}

/// Has `a` miss Redis while it invalidates the keys below `changed`, of the ten that `b` holds.
/// Returns the keys that are loaded again afterwards.
async fn reloaded_after_outage(changed: u64, limit: usize) -> Vec<u64> {
    let (server, source) = (Server::start(), Source::new());
    let tier = server.tier_as("a").max_pending_invalidations(limit);
    let a = instance(source.builder(), tier).await;
    let b = instance(source.builder(), server.tier()).await;
    b.get_all(0..10).await.unwrap();
    server.shut_out("a");
    for key in (0..changed).chain(0..changed) {
        assert_eq!(kind(a.invalidate(&key).await), Some(NotShared));
    }
    assert_eq!(b.len(), 10);
    server.let_in("a");
    connected(&a).await;
    caught_up(&a, &b).await;
    b.get_all(0..10).await.unwrap();
    source.calls()[1..].concat()
}

#[test]
fn invalidations_are_retried_on_recovery() {
    assert_eq!(run(async || reloaded_after_outage(3, 3).await), [0, 1, 2]);
}

#[test]
fn too_many_pending_invalidations_become_one_of_everything() {
    assert_eq!(run(async || reloaded_after_outage(4, 3).await).len(), 10);
}

#[test]
fn an_instance_does_not_read_back_what_it_failed_to_invalidate() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        // With slow heartbeats the retries are too few to open the breaker and hide the record.
        let a = instance(source.builder(), server.tier_as("a").heartbeat(secs(3600))).await;
        get(&a, 1).await;
        source.set(1, Row::Is(11));
        // Fetches still work.
        server.run::<()>("ACL SETUSER a -unlink");
        assert_eq!(kind(a.invalidate(&1).await), Some(NotShared));
        assert_eq!(server.names("r:").len(), 1);
        assert_eq!(get(&a, 1).await, Some(11));
    });
}

#[test]
fn the_breaker_closes_without_dropping_memory_if_no_notice_was_missed() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier_as("a")).await;
        let b = instance(source.builder(), server.tier()).await;
        a.get_all([1, 2]).await.unwrap();
        server.run::<()>("ACL SETUSER a -evalsha");
        for key in 3..10 {
            assert_eq!(kind(a.insert(key, 0).await), Some(NotShared));
        }
        b.invalidate(&1).await.unwrap();
        dropped(&a, 1).await;
        server.let_in("a");
        connected(&a).await;
        assert_eq!(a.peek(&2), Some(20));
    });
}

#[test]
fn a_write_that_arrives_after_its_timeout_does_not_undo_a_later_one() {
    run(async || {
        let mut server = Server::start();
        let tier = server.tier().timeout(secs(2)).heartbeat(secs(2));
        let a = instance(bare(), tier).await;
        let freezes = async |_| {
            server.process.signal("STOP");
            Ok(cortado::Update::Insert(1))
        };
        assert_eq!(kind(a.compute(1, freezes).await), Some(NotShared));
        assert_eq!(kind(a.remove(&1).await), Some(NotShared));
        server.process.signal("CONT");
        connected(&a).await;
        let b = instance(bare(), server.tier()).await;
        eventually("the removal", async || get(&b, 1).await.is_none()).await;
    });
}

#[test]
fn a_stale_value_is_served_when_redis_and_the_source_are_both_down() {
    run(async || {
        let (mut server, source) = (Server::start(), Source::new());
        let builder = source.builder().stale_if_error(secs(600));
        let builder = builder.expire_after_write(Duration::from_millis(50));
        let a = instance(builder, server.tier()).await;
        get(&a, 1).await;
        source.set(1, Row::Broken);
        server.process.kill();
        dropped(&a, 1).await;
        assert!(a.get_entry(&1).await.unwrap().unwrap().stale);
    });
}

#[test]
fn a_primary_that_is_demoted_with_its_connections_open_is_left_for_its_successor() {
    run(async || {
        let (old, new) = (Server::start(), Server::start());
        let proxy = Proxy::to(&old).await;
        let a = instance(bare(), proxy.tier()).await;
        old.run::<()>(&format!("REPLICAOF 127.0.0.1 {}", new.process.port));
        assert_eq!(kind(a.insert(1, 1).await), Some(NotShared));
        // While the address leads to a replica, Redis is down, and memory is kept.
        let count = || old.figure("cmdstat_hello:calls=");
        let before = count();
        eventually("new connections", async || count() >= before + 6).await;
        a.local().insert(3, 3).unwrap();
        let before = count();
        eventually("more connections", async || count() >= before + 6).await;
        assert_eq!(a.peek(&3), Some(3));

        proxy.plan.lock().unwrap().target = new.process.port;
        connected(&a).await;
        a.insert(2, 2).await.unwrap();
        assert_eq!(new.names("r:2").len(), 1);
    });
}
