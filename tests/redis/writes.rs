//! Writes reach the other instances, in one order.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use cortado::{BoxError, ErrorKind, RedisTier, Update, Writer, async_trait};
use futures_util::future::join_all;

use crate::fleet::*;
use crate::server::{Server, patient};

#[test]
fn changes_reach_the_other_instances_memory_and_spare_the_writers_own() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        a.insert_all((1..=4).map(|key| (key, 1))).await.unwrap();
        caught_up(&a, &b).await;
        assert_eq!(b.get_all(1..=4).await.unwrap().len(), 4);
        a.insert(1, 2).await.unwrap();
        a.local().invalidate(&2);
        assert_eq!(a.remove(&2).await.unwrap(), Some(1));
        assert!(a.invalidate(&3).await.unwrap());
        caught_up(&a, &b).await;
        assert_eq!(b.iter().collect::<Vec<_>>(), [(4, 1)]);
        assert_eq!(b.get_all(1..=3).await.unwrap(), [(1, 2)].into());
        caught_up(&b, &a).await;
        assert_eq!(a.peek(&1), Some(2));
    });
}

#[test]
fn invalidate_all_affects_one_namespace_and_neither_scans_nor_flushes() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        let [near, far] = [("", "test2"), ("/1", "test")]
            .map(|(db, namespace)| patient(RedisTier::new(server.url() + db, namespace)));
        let others = [fleet::<2>(bare(), near).await, fleet(bare(), far).await];
        for cache in [&a, &others[0][0], &others[1][0]] {
            cache.insert_all((0..100).map(|k| (k, k))).await.unwrap();
        }
        caught_up(&a, &b).await;
        b.get_all(0..100).await.unwrap();
        assert!(a.invalidate_all().await.unwrap());
        eventually("an empty cache", async || b.is_empty()).await;
        assert!(b.get_all(0..100).await.unwrap().is_empty());
        for [writer, reader] in &others {
            caught_up(reader, writer).await;
            assert_eq!(writer.len(), 100);
            assert_eq!(reader.get_all(0..100).await.unwrap().len(), 100);
        }
        for command in ["keys", "scan", "flushdb", "flushall"] {
            assert_eq!(server.figure(&format!("cmdstat_{command}:calls=")), 0);
        }
    });
}

pub(crate) async fn conditional_writes_are_atomic(tier: RedisTier) {
    let caches: [_; 4] = fleet(bare(), tier).await;
    let count = async |cache: &Numbers| {
        for _ in 0..50 {
            cache.compute(101, add_one).await.unwrap();
        }
    };
    join_all(caches.iter().chain(&caches).map(count)).await;
    let total = caches[0].compute(101, add_one).await;
    assert_eq!(total.unwrap(), Some(401));

    let numbered = || caches.iter().zip(0..);
    let held = join_all(numbered().map(|(cache, n)| cache.insert_if_absent(102, n))).await;
    let held: Vec<_> = held.into_iter().filter_map(Result::unwrap).collect();
    assert_eq!(held, [held[0]; 3]);
    let swaps = numbered().map(|(cache, n)| cache.replace_if(102, n + 10, |old| *old < 10));
    let swapped = join_all(swaps).await.into_iter().map(Result::unwrap);
    assert_eq!(swapped.filter(|did| *did).count(), 1);
}

#[test]
fn compute_insert_if_absent_and_replace_if_are_atomic_across_instances() {
    let server = Server::start();
    run(async || conditional_writes_are_atomic(server.tier()).await);
}

#[test]
fn an_invalidation_during_a_compute_wins_without_waiting() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        for everything in [false, true] {
            let decide = async |_| {
                match everything {
                    true => b.invalidate_all().await?,
                    false => b.invalidate(&1).await?,
                };
                Ok(Update::Insert(5))
            };
            a.compute(1, decide).await.unwrap();
            assert_eq!(get(&b, 1).await, None);
            dropped(&a, 1).await;
        }
    });
}

#[test]
fn a_compute_whose_lock_ran_out_changes_nothing() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        let stalls = async |_| {
            server.query::<()>(redis::cmd("DEL").arg(server.names("l:")));
            b.compute(1, add_one).await?;
            Ok(Update::Insert(50))
        };
        let refused = a.compute(1, stalls).await;
        assert_eq!(kind(refused), Some(ErrorKind::TierUnavailable));
        assert_eq!(get(&a, 1).await, Some(1));
    });
}

#[test]
fn a_compute_may_read_its_own_key_and_frees_it_when_dropped() {
    run(async || {
        let (server, source, inside) = (Server::start(), Source::new(), Gate::default());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        let hasty = server.tier().max_lease_wait(Duration::ZERO);
        let hasty = instance(bare(), hasty).await;
        let hangs = a.compute(1, async |_| {
            assert_eq!(get(&a, 1).await, Some(10));
            let refused = hasty.insert_if_absent(1, 1).await;
            assert_eq!(kind(refused), Some(ErrorKind::TierUnavailable));
            inside.open();
            std::future::pending().await
        });
        tokio::select! {
            ended = hangs => panic!("{ended:?}"),
            () = inside.passed() => {}
        }
        assert_eq!(b.compute(1, add_one).await.unwrap(), Some(1));
    });
}

/// Notes each value at once, and answers when the gate is open. It refuses zero.
#[derive(Default)]
struct Ledger(Mutex<Vec<u64>>, Gate);

#[async_trait]
impl Writer<u64, u64> for Ledger {
    async fn write(&self, _: &u64, value: &u64) -> Result<(), BoxError> {
        self.0.lock().unwrap().push(*value);
        self.1.passed().await;
        (*value > 0).then_some(()).ok_or("refused".into())
    }

    async fn delete(&self, _: &u64) -> Result<(), BoxError> {
        Ok(())
    }
}

#[test]
fn the_writers_store_and_redis_see_one_order_even_if_a_caller_is_dropped() {
    run(async || {
        let (server, ledger) = (Server::start(), Arc::new(Ledger::default()));
        let [a, b, c] = fleet(bare().writer(Arc::clone(&ledger)), server.tier()).await;
        let written = || ledger.0.lock().unwrap().clone();
        tokio::select! {
            ended = a.insert(1, 1) => panic!("{ended:?}"),
            () = eventually("the first write", async || written() == [1]) => {}
        }
        let release = async {
            server.polled().await;
            assert_eq!(written(), [1]);
            ledger.1.open();
        };
        tokio::join!(b.insert(1, 2), release).0.unwrap();
        assert_eq!(kind(a.insert(1, 0).await), Some(ErrorKind::Write));
        assert_eq!((written(), get(&c, 1).await), (vec![1, 2, 0], Some(2)));
        b.insert(1, 3).await.unwrap();
    });
}
