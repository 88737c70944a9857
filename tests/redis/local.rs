//! What invalidates a key on one instance is not undone through Redis.

use cortado::{BoxError, Transaction, Writer, async_trait};

use crate::fleet::*;
use crate::server::Server;

#[test]
fn a_load_that_a_local_invalidation_beat_does_not_come_back_through_redis() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        for key in 1..4 {
            let slow = source.hold(&a, key).await;
            source.set(key, Row::Is(7));
            match key {
                1 => _ = a.local().invalidate_if(|_, _| true).unwrap(),
                2 => _ = a.local().invalidate(&key),
                _ => _ = a.local().invalidate_all(),
            }
            let later = spawn_get(&a, key);
            source.gate.open();
            assert_eq!(slow.await.unwrap().unwrap(), Some(key * 10));
            assert_eq!(later.await.unwrap().unwrap(), Some(7), "case {key}");
        }
    });
}

#[test]
fn a_refresh_that_a_local_invalidation_beat_still_ends_the_old_record() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        get(&a, 1).await;
        source.set(1, Row::Is(11));
        source.gate.close();
        let refresh = a.refresh(&1);
        source.called(2).await;
        source.set(1, Row::Is(12));
        a.local().invalidate(&1);
        source.gate.open();
        assert_eq!(refresh.await.unwrap(), Some(11));
        assert_eq!(get(&a, 1).await, Some(12));
    });
}

#[test]
fn those_who_waited_for_an_invalidated_load_still_share_the_next() {
    run(async || {
        let (server, stuck, source) = (Server::start(), Source::new(), Source::new());
        let a = instance(stuck.builder(), server.tier()).await;
        let waiters: [_; 4] = fleet(source.builder(), server.tier()).await;
        let _running = stuck.hold(&a, 1).await;
        let gets = waiters.each_ref().map(|cache| spawn_get(cache, 1));
        server.polled().await;
        for cache in &waiters {
            cache.local().invalidate(&1);
        }
        server.query::<()>(redis::cmd("DEL").arg(server.names("l:1")));
        for got in gets {
            assert_eq!(got.await.unwrap().unwrap(), Some(10));
        }
        assert_eq!(source.count(), 1);
    });
}

/// Has another instance take the lease of key 1 and keep it. The closure ends that lease.
async fn leased_elsewhere(server: &Server) -> impl FnOnce() {
    let stuck = Source::new();
    let holder = instance(stuck.builder(), server.tier()).await;
    stuck.gate.close();
    drop(holder.refresh(&1));
    stuck.called(1).await;
    || server.query::<()>(redis::cmd("DEL").arg(server.names("l:1")))
}

#[test]
fn a_get_with_that_was_invalidated_while_it_waited_for_a_lease_loads_for_itself_alone() {
    run(async || {
        let server = Server::start();
        let a = instance(bare(), server.tier()).await;
        let end_lease = leased_elsewhere(&server).await;
        let invalidate = async {
            server.polled().await;
            a.local().invalidate(&1);
            end_lease();
        };
        let (got, ()) = tokio::join!(a.get_with(&1, async || Ok(5)), invalidate);
        assert_eq!(got.unwrap(), 5);
        assert_eq!((a.peek(&1), server.names("r:1").len()), (None, 0));
    });
}

#[test]
fn a_local_insert_beats_a_load_that_waits_for_a_lease() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        let end_lease = leased_elsewhere(&server).await;
        let waiting = spawn_get(&a, 1);
        server.polled().await;
        a.local().insert(1, 5).unwrap();
        end_lease();
        assert_eq!(waiting.await.unwrap().unwrap(), Some(10));
        assert_eq!(a.peek(&1), Some(5));
    });
}

#[test]
fn a_refresh_that_was_invalidated_while_it_waited_for_a_lease_still_ends_the_old_record() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier()).await;
        get(&a, 1).await;
        let end_lease = leased_elsewhere(&server).await;
        source.set(1, Row::Is(11));
        let refresh = a.refresh(&1);
        server.polled().await;
        a.local().invalidate(&1);
        end_lease();
        assert_eq!(refresh.await.unwrap(), Some(11));
        assert_eq!(get(&a, 1).await, Some(11));
    });
}

struct Refusing;

#[async_trait]
impl Writer<u64, u64> for Refusing {
    async fn write(&self, _: &u64, _: &u64) -> Result<(), BoxError> {
        Err("refused".into())
    }

    async fn delete(&self, _: &u64) -> Result<(), BoxError> {
        Err("refused".into())
    }
}

#[test]
fn a_failed_step_of_a_transaction_invalidates_its_key_everywhere() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder().writer(Refusing), server.tier()).await;
        b.get_all([1, 2]).await.unwrap();
        source.set(1, Row::Is(11));
        source.set(2, Row::Absent);
        let mut changes = Transaction::new();
        changes.insert(&a, 1, 11);
        changes.remove(&a, 2);
        assert_eq!(changes.commit().await.unwrap_err().failures().len(), 2);
        assert_eq!((get(&a, 1).await, get(&a, 2).await), (Some(11), None));
        eventually("the notices", async || b.is_empty()).await;
    });
}
