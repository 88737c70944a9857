//! A miss goes to Redis, then to the loader, and fills both.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::fleet::*;
use crate::server::Server;

#[test]
fn a_miss_goes_to_redis_then_the_loader_and_a_hit_to_neither() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        assert_eq!((get(&a, 1).await, get(&b, 1).await), (Some(10), Some(10)));
        assert_eq!((a.peek(&1), b.peek(&1)), (Some(10), Some(10)));
        assert_eq!(get(&b, 1).await, Some(10));
        let figures = |cache: &Numbers| {
            let it = cache.stats();
            [it.hits, it.misses, it.tier_hits, it.tier_misses, it.loads()]
        };
        assert_eq!(figures(&a), [0, 1, 0, 1, 1]);
        assert_eq!(figures(&b), [1, 1, 1, 0, 0]);
        assert_eq!(source.count(), 1);
    });
}

#[test]
fn a_cache_without_a_loader_reads_redis_and_takes_no_lease() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        assert_eq!(get(&b, 1).await, None);
        assert_eq!(a.get_with(&1, || async { Ok(5) }).await.unwrap(), 5);
        assert_eq!(b.get_with(&1, || async { Ok(6) }).await.unwrap(), 5);
        a.insert(2, 7).await.unwrap();
        assert_eq!(get(&b, 2).await, Some(7));
        let found = b.get_all([2, 3]).await.unwrap();
        assert_eq!(found, HashMap::from([(2, 7)]));
        assert_eq!(b.stats().loads(), 0);
    });
}

#[test]
fn get_all_is_pipelined_and_loads_only_what_redis_lacks() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        a.get_all(0..1000).await.unwrap();
        let reads = server.figure("total_reads_processed:");
        let found = b.get_all(0..1003).await.unwrap();
        let reads = server.figure("total_reads_processed:") - reads;
        assert_eq!(found, (0..1003).map(|key| (key, key * 10)).collect());
        assert_eq!(source.calls()[1..], [vec![1000, 1001, 1002]]);
        assert!(reads < 700, "the server read its sockets {reads} times");
    });
}

#[test]
fn only_what_redis_lacks_is_batched() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        a.get_all(0..5).await.unwrap();
        let b = instance(source.builder().batch_loads(10, secs(600)), server.tier()).await;
        join_all((0..25).map(|key| get(&b, key))).await;
        let sizes: Vec<_> = source.calls().iter().map(Vec::len).collect();
        assert_eq!(sizes, [5, 10, 10]);
        assert_eq!(get(&a, 24).await, Some(240));
        assert_eq!(source.count(), 3);
    });
}

#[test]
fn a_fill_from_redis_needs_no_place_in_the_load_limit() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder().max_concurrent_loads(1), server.tier()).await;
        get(&a, 1).await;
        let _running = source.hold(&b, 2).await;
        assert_eq!(get(&b, 1).await, Some(10));
    });
}

#[test]
fn a_value_from_redis_keeps_its_age_and_remaining_life() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().expire_after_write(secs(1000));
        let [a, b] = fleet(builder, server.tier()).await;
        let began = Instant::now();
        get(&a, 1).await;
        a.insert_with_lifetime(2, 20, secs(3000)).await.unwrap();
        caught_up(&a, &b).await;
        // Taking from the TTL is the passing of time, as Redis sees it.
        for name in server.names("r:") {
            let left: u64 = server.run(&format!("PTTL {name}"));
            server.run::<()>(&format!("PEXPIRE {name} {}", left - 400_000));
        }
        for (key, life) in [(1, secs(1000)), (2, secs(3000))] {
            let entry = b.get_entry(&key).await.unwrap().unwrap();
            assert!((secs(399)..secs(401) + began.elapsed()).contains(&entry.age));
            assert_eq!(entry.age + entry.expires_in.unwrap(), life);
        }
        assert_eq!(source.count(), 1);
    });
}

#[test]
fn a_value_from_redis_is_idle_from_its_arrival_however_old_it_is() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().expire_after_write(secs(1000));
        let [a, b] = fleet(builder.expire_after_access(secs(100)), server.tier()).await;
        get(&a, 1).await;
        for name in server.names("r:") {
            server.run::<()>(&format!("PEXPIRE {name} 600000"));
        }
        let entry = b.get_entry(&1).await.unwrap().unwrap();
        assert!(entry.age > secs(399) && entry.expires_in.unwrap() > secs(50));
        assert_eq!((b.peek(&1), source.count()), (Some(10), 1));
    });
}

/// The whole life of a held value, in the milliseconds that Redis counts.
fn life(cache: &Numbers, key: u64) -> u128 {
    let entry = cache.peek_entry(&key).unwrap();
    (entry.age + entry.expires_in.unwrap()).as_millis()
}

#[test]
fn a_jittered_life_is_the_same_on_every_instance() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().expire_after_write(secs(100_000));
        let [a, b] = fleet(builder.expiry_jitter(0.5), server.tier()).await;
        get(&a, 1).await;
        get(&b, 1).await;
        assert!(life(&a, 1).abs_diff(life(&b, 1)) <= 1);
    });
}

#[test]
fn a_value_from_redis_follows_a_new_lifetime_unless_it_has_its_own() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().expire_after_write(secs(1000));
        let [a, b] = fleet(builder, server.tier()).await;
        get(&a, 1).await;
        a.insert_with_lifetime(2, 20, secs(3000)).await.unwrap();
        caught_up(&a, &b).await;
        b.get_all([1, 2]).await.unwrap();
        b.policy().set_expire_after_write(secs(500)).unwrap();
        assert_eq!((life(&b, 1), life(&b, 2)), (500_000, 3_000_000));
    });
}

#[test]
fn an_expired_value_does_not_come_back_from_redis() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let life = Duration::from_millis(200);
        let a = instance(source.builder().expire_after_write(life), server.tier()).await;
        get(&a, 1).await;
        source.set(1, Row::Is(11));
        tokio::time::sleep(life + Duration::from_millis(2)).await;
        assert_eq!(get(&a, 1).await, Some(11));
    });
}

#[test]
fn everything_in_redis_has_a_ttl_though_a_value_may_live_for_ever() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier().max_ttl(secs(700))).await;
        a.insert(1, 1).await.unwrap();
        let _running = source.hold(&a, 2).await;
        for kind in ["r:", "l:", "g"] {
            assert!(!server.names(kind).is_empty());
        }
        for name in server.names("") {
            let ttl: i64 = server.run(&format!("PTTL {name}"));
            assert!(ttl != -1 && ttl <= 700_000, "{name} has the TTL {ttl}");
        }
        assert_eq!(b.get_entry(&1).await.unwrap().unwrap().expires_in, None);
    });
}

#[test]
fn a_remembered_absence_is_shared_until_the_key_is_written() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b, c] = fleet(source.builder().cache_absent_for(secs(600)), server.tier()).await;
        source.set(1, Row::Absent);
        for cache in [&a, &b, &b] {
            assert_eq!(get(cache, 1).await, None);
        }
        assert_eq!((source.count(), b.stats().absent_hits), (1, 1));
        assert_eq!(c.get_with(&1, || async { Ok(4) }).await.unwrap(), 4);
        a.insert(1, 5).await.unwrap();
        eventually("the insert", async || get(&b, 1).await == Some(5)).await;
    });
}

#[test]
fn a_value_in_an_arc_is_shared() {
    run(async || {
        let server = Server::start();
        let build = || cortado::Cache::builder().redis(server.tier()).build();
        let (a, b) = (build().unwrap(), build().unwrap());
        let name = std::sync::Arc::<str>::from("Ada");
        a.insert(1, name.clone()).await.unwrap();
        assert_eq!(b.get(&1).await.unwrap(), Some(name));
    });
}
