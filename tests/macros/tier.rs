//! The attributes with a shared tier, against a Redis server that each test starts on loopback.

use cortado::{cached, invalidates};

use crate::fleet::{Numbers, bare, dropped, fleet, run};
use crate::server::Server;
use crate::support::{Logs, start};

#[cached(cache = numbers, key = id)]
async fn find(numbers: &Numbers, id: u64, in_the_source: u64) -> u64 {
    in_the_source
}

#[invalidates(cache = numbers, key = id)]
async fn save(numbers: &Numbers, id: u64, write: impl Future<Output = ()>) {
    write.await;
}

#[invalidates(cache = numbers, key = id)]
fn save_now(numbers: &Numbers, id: u64) {}

/// Puts the keys 1 and 2 in the tier, and in the memory of both instances.
async fn share(a: &Numbers, b: &Numbers) {
    for id in [1, 2] {
        a.insert(id, 10).await.unwrap();
        crate::fleet::caught_up(a, b).await;
        assert_eq!(find(b, id, 0).await, 10);
    }
}

#[test]
fn an_async_function_returns_once_the_tier_has_been_told() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        share(&a, &b).await;
        save(&a, 1, async {}).await;
        assert_eq!(server.names("r:").len(), 1);
        dropped(&b, 1).await;
        assert_eq!(find(&b, 1, 11).await, 11);
    });
}

#[test]
fn a_plain_function_and_a_drop_reach_the_tier_even_while_the_listener_is_behind() {
    run(async || {
        let server = Server::start();
        let stuck = bare().removal_listener(|_| std::future::pending());
        let [a] = fleet(stuck, server.tier()).await;
        let [b] = fleet(bare(), server.tier()).await;
        share(&a, &b).await;
        (0..2_000).for_each(|value| a.local().insert(3, value).unwrap());

        save_now(&a, 1);
        drop(start(save(&a, 2, std::future::pending())));
        for id in [1, 2] {
            assert!(!a.contains_key(&id));
        }
        for id in [1, 2] {
            dropped(&b, id).await;
            assert_eq!(find(&b, id, 11).await, 11);
        }
    });
}

#[test]
fn a_thread_with_no_runtime_reaches_the_tier_through_the_builders() {
    run(async || {
        let server = Server::start();
        let lent = bare().runtime(tokio::runtime::Handle::current());
        let [a, b] = fleet(lent, server.tier()).await;
        share(&a, &b).await;
        std::thread::scope(|scope| _ = scope.spawn(|| save_now(&a, 1)));
        dropped(&b, 1).await;
    });
}

#[test]
fn with_no_runtime_at_all_memory_is_cleared_and_the_failure_is_logged() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        share(&a, &b).await;
        let outside = || {
            let logs = Logs::capture();
            save_now(&a, 1);
            logs.warnings()
        };
        let warnings = std::thread::scope(|scope| scope.spawn(outside).join().unwrap());
        assert!(!a.contains_key(&1));
        assert!(warnings[0].contains("no tokio runtime"), "{warnings:?}");
    });
}
