//! A write beats a load across instances.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cortado::RedisTier;
use futures_util::future::join_all;

use crate::fleet::*;
use crate::server::Server;

/// Holds a load on one instance across each kind of write on another, or on the same.
pub(crate) async fn each_write_beats_a_load(tier: RedisTier) {
    let source = Source::new();
    let [a, b] = fleet(source.builder(), tier.clone()).await;
    for key in 0..12 {
        let (slow, writer) = (source.hold(&a, key).await, [&a, &b][key as usize % 2]);
        source.set(key, Row::Is(7));
        match key / 2 {
            0 => writer.insert(key, 7).await.unwrap(),
            1 => drop(writer.remove(&key).await.unwrap()),
            2 => drop(writer.invalidate(&key).await.unwrap()),
            3 => drop(writer.invalidate_keys([key]).await.unwrap()),
            4 => drop(writer.insert_if_absent(key, 7).await.unwrap()),
            _ => drop(writer.invalidate_all().await.unwrap()),
        }
        source.gate.open();
        assert_eq!(slow.await.unwrap().unwrap(), Some(key * 10));
        assert_ne!(a.peek(&key), Some(key * 10), "in memory, case {key}");
        let newcomer = instance(source.builder(), tier.clone()).await;
        assert_eq!(get(&newcomer, key).await, Some(7), "in Redis, case {key}");
    }
}

#[test]
fn a_slow_load_puts_old_data_neither_in_redis_nor_in_memory() {
    let server = Server::start();
    run(async || each_write_beats_a_load(server.tier()).await);
}

#[test]
fn a_load_that_lost_its_lease_is_not_stored_even_if_no_notice_has_come() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        for lost in ["l:", "g"] {
            let slow = source.hold(&a, 1).await;
            server.query::<()>(redis::cmd("DEL").arg(server.names(lost)));
            source.gate.open();
            assert_eq!(slow.await.unwrap().unwrap(), Some(10));
            assert_eq!((a.peek(&1), server.names("r:").len()), (None, 0));
        }
    });
}

#[test]
fn a_later_caller_does_not_wait_for_a_load_that_was_invalidated() {
    run(async || {
        let (server, stuck, source) = (Server::start(), Source::new(), Source::new());
        let a = instance(stuck.builder(), server.tier()).await;
        let b = instance(source.builder(), server.tier()).await;
        let _running = [stuck.hold(&a, 1).await, stuck.hold(&a, 2).await];
        b.invalidate(&1).await.unwrap();
        assert_eq!(get(&b, 1).await, Some(10));
        b.invalidate_all().await.unwrap();
        assert_eq!(get(&b, 2).await, Some(20));
    });
}

#[test]
fn a_write_beats_one_key_of_a_bulk_load() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b, c] = fleet(source.builder(), server.tier()).await;
        source.gate.close();
        let write = async {
            source.called(1).await;
            b.insert(1, 7).await.unwrap();
            source.gate.open();
        };
        tokio::join!(a.get_all([1, 2]), write).0.unwrap();
        assert_eq!((a.peek(&1), a.peek(&2)), (None, Some(20)));
        assert_eq!((get(&c, 1).await, get(&c, 2).await), (Some(7), Some(20)));
        assert_eq!(source.count(), 1);
    });
}

/// The source only counts up, so an instance that reads less than it has itself invalidated, or
/// ends on less than the source, has kept old data.
#[test]
fn under_random_traffic_each_instance_reads_its_writes_and_all_converge() {
    run(async || {
        let server = Server::start();
        let rows = Arc::new([const { AtomicU64::new(0) }; 3]);
        let table = Arc::clone(&rows);
        let builder = bare().loader_fn(move |key| {
            let row = table[key as usize].load(SeqCst);
            async move {
                for _ in 0..row % 7 * 5 {
                    tokio::task::yield_now().await;
                }
                Ok(Some(row))
            }
        });
        let caches: [_; 3] = fleet(builder, server.tier()).await;
        let client = async |seed: u64| {
            let (cache, mut random) = (&caches[seed as usize % 3], fastrand::Rng::with_seed(seed));
            for _ in 0..150 {
                let (key, mut least) = (random.u64(..3), 0);
                if random.u8(..3) == 0 {
                    least = rows[key as usize].fetch_add(1, SeqCst) + 1;
                    match random.u8(..10) {
                        0 => drop(cache.invalidate_all().await.unwrap()),
                        1..4 => drop(cache.remove(&key).await.unwrap()),
                        _ => drop(cache.invalidate(&key).await.unwrap()),
                    }
                }
                assert!(get(cache, key).await.unwrap() >= least);
            }
        };
        join_all((0..9).map(client)).await;
        for (index, cache) in caches.iter().enumerate() {
            caught_up(&caches[(index + 1) % 3], cache).await;
            for (key, row) in (0..).zip(rows.iter()) {
                assert_eq!(get(cache, key).await, Some(row.load(SeqCst)));
            }
        }
    });
}
