//! One refresh for the fleet.

use std::time::{Duration, Instant};

use futures_util::future::try_join_all;

use crate::fleet::*;
use crate::logs::Logs;
use crate::server::Server;

/// Makes the record of key 1 look as if it was written `age` earlier, and has it loaded so.
async fn aged(server: &Server, caches: &[Numbers], age: Duration) {
    get(&caches[0], 1).await;
    caches[0].local().invalidate(&1);
    let name = server.names("r:1").remove(0);
    let left: u128 = server.run(&format!("PTTL {name}"));
    server.run::<()>(&format!("PEXPIRE {name} {}", left - age.as_millis()));
    for cache in caches {
        assert_eq!(get(cache, 1).await, Some(10));
    }
}

async fn renewed(cache: &Numbers) {
    eventually("the new value", async || {
        cache.peek(&1).expect("a reader would have had to wait") == 11
    })
    .await;
}

#[test]
fn a_refresh_that_is_due_everywhere_is_made_once_whenever_each_instance_notices() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().refresh_after_write(secs(500));
        let caches: [_; 4] = fleet(builder, server.tier()).await;
        aged(&server, &caches, secs(600)).await;
        source.set(1, Row::Is(11));
        source.gate.close();
        let (late, early) = caches.split_last().unwrap();
        for cache in early {
            assert_eq!(get(cache, 1).await, Some(10));
        }
        server.polled().await;
        source.gate.open();
        for cache in early {
            renewed(cache).await;
        }
        assert_eq!(get(late, 1).await, Some(10));
        renewed(late).await;
        assert_eq!(source.count(), 2);
    });
}

#[test]
fn refresh_ahead_reloads_once_for_the_fleet() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().expire_after_write(secs(1000));
        let caches: [_; 3] = fleet(builder.refresh_ahead(secs(400)), server.tier()).await;
        aged(&server, &caches, secs(700)).await;
        source.set(1, Row::Is(11));
        for cache in &caches {
            cache.get_if_present(&1);
        }
        for cache in &caches {
            renewed(cache).await;
        }
        assert_eq!(source.count(), 2);
    });
}

#[test]
fn a_value_only_milliseconds_old_can_be_refreshed() {
    run(async || {
        let (logs, server, source) = (Logs::capture(), Server::start(), Source::new());
        let builder = source
            .builder()
            .refresh_after_write(Duration::from_millis(1));
        let a = instance(builder, server.tier()).await;
        get(&a, 1).await;
        source.set(1, Row::Is(11));
        eventually("the new value", async || get(&a, 1).await == Some(11)).await;
        assert!(logs.warnings().is_empty(), "{}", logs.text());
    });
}

#[test]
fn a_reload_ahead_that_lost_its_lease_is_made_again_after_a_pause() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().expire_after_write(secs(1000));
        let caches: [_; 1] = fleet(builder.refresh_ahead(secs(400)), server.tier()).await;
        aged(&server, &caches, secs(700)).await;
        source.set(1, Row::Is(11));
        source.gate.close();
        caches[0].get_if_present(&1);
        source.called(2).await;
        server.query::<()>(redis::cmd("DEL").arg(server.names("l:1")));
        let lost = Instant::now();
        source.gate.open();
        renewed(&caches[0]).await;
        assert!(lost.elapsed() >= secs(1) && source.count() == 3);
    });
}

#[test]
fn an_explicit_refresh_asks_the_source_once_and_reaches_every_instance() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let caches: [_; 3] = fleet(source.builder(), server.tier()).await;
        aged(&server, &caches, Duration::ZERO).await;
        let [a, b, idle] = &caches;
        source.set(1, Row::Is(11));
        source.gate.close();
        let refreshes = [a.refresh(&1), b.refresh(&1)];
        server.polled().await;
        source.gate.open();
        assert_eq!(try_join_all(refreshes).await.unwrap(), [Some(11); 2]);
        dropped(idle, 1).await;
        assert_eq!((get(idle, 1).await, source.count()), (Some(11), 2));

        source.set(1, Row::Absent);
        assert!(a.refresh_all([1]).await.unwrap().is_empty());
        dropped(idle, 1).await;
        assert_eq!(get(idle, 1).await, None);
    });
}

#[test]
fn a_failed_refresh_keeps_the_old_value_in_both_tiers() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier()).await;
        get(&a, 1).await;
        source.set(1, Row::Broken);
        assert!(a.refresh(&1).await.is_err());
        assert_eq!((a.peek(&1), get(&b, 1).await), (Some(10), Some(10)));
    });
}

#[test]
fn a_refresh_in_an_outage_invalidates_the_old_value_on_recovery() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let a = instance(source.builder(), server.tier_as("a")).await;
        let b = instance(source.builder(), server.tier()).await;
        b.get_all([1, 2]).await.unwrap();
        source.set(1, Row::Is(11));
        source.set(2, Row::Absent);
        server.shut_out("a");
        assert_eq!(a.refresh(&1).await.unwrap(), Some(11));
        assert!(a.refresh_all([2]).await.unwrap().is_empty());
        server.let_in("a");
        eventually("the invalidations", async || b.is_empty()).await;
        assert_eq!((get(&b, 1).await, get(&b, 2).await), (Some(11), None));
    });
}

#[test]
fn a_refresh_to_a_value_that_is_too_large_invalidates_the_old_one() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let [a, b] = fleet(source.builder(), server.tier().max_encoded_size(6)).await;
        get(&b, 1).await;
        source.set(1, Row::Is(1_234_567));
        assert_eq!(a.refresh(&1).await.unwrap(), Some(1_234_567));
        dropped(&b, 1).await;
        assert_eq!(get(&b, 1).await, Some(1_234_567));
    });
}

#[test]
fn a_refresh_that_joins_an_automatic_one_reaches_every_instance() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().refresh_after_write(secs(500));
        let caches: [_; 3] = fleet(builder, server.tier()).await;
        aged(&server, &caches, secs(600)).await;
        let [a, b, idle] = &caches;
        source.set(1, Row::Is(11));
        source.gate.close();
        get(a, 1).await;
        source.called(2).await;
        let refresh = b.refresh(&1);
        server.polled().await;
        source.gate.open();
        assert_eq!((refresh.await.unwrap(), source.count()), (Some(11), 2));
        dropped(idle, 1).await;
    });
}

/// Its next poll may never come, so the notice alone must do.
#[test]
fn an_instance_that_waits_for_a_refresh_heeds_its_notice() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let caches: [_; 2] = fleet(source.builder(), server.tier()).await;
        aged(&server, &caches, Duration::ZERO).await;
        source.gate.close();
        let _holding = caches[0].refresh(&1);
        source.called(2).await;
        let _waiting = caches[1].refresh(&1);
        server.polled().await;
        let lease: Vec<u8> = server.query(redis::cmd("GET").arg(server.names("l:1")));
        let notice = [&b"\x01R"[..], &lease[1..17], b"1"].concat();
        server.query::<()>(redis::cmd("PUBLISH").arg("cortado:test:0").arg(notice));
        dropped(&caches[1], 1).await;
    });
}
