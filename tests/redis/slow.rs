//! Redis answers, but too slowly for the demand, or faster than an instance can listen.

use std::time::Duration;

use futures_util::future::join_all;

use crate::fleet::*;
use crate::proxy::Proxy;
use crate::server::Server;

#[test]
fn reads_do_not_queue_without_bound_for_a_redis_that_answers_slowly() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let proxy = Proxy::to(&server).await;
        let a = instance(source.builder(), proxy.tier().timeout(secs(3))).await;
        proxy.plan.lock().unwrap().lag = Duration::from_millis(500);
        // A round trip serves 128, so in three of them most can only have gone to the loader.
        let gets: Vec<_> = (0..2000).map(|key| spawn_get(&a, key)).collect();
        for (key, got) in (0..).zip(join_all(gets).await) {
            assert_eq!(got.unwrap().unwrap(), Some(key * 10));
        }
        assert!(a.stats().tier_misses < 1000);
    });
}

#[test]
fn a_bulk_read_neither_times_itself_out_nor_holds_up_other_reads() {
    run(async || {
        let server = Server::start();
        let proxy = Proxy::to(&server).await;
        let a = instance(bare(), proxy.tier().timeout(secs(3))).await;
        proxy.plan.lock().unwrap().lag = Duration::from_millis(50);
        let before = server.scripts_run();
        let single = async {
            eventually("the bulk read", async || server.scripts_run() > before).await;
            get(&a, 5000).await;
            assert!(server.scripts_run() - before < 2000);
        };
        tokio::join!(a.get_all(0..4000), single).0.unwrap();
        assert_eq!(a.stats().tier_errors, 0);
    });
}

#[test]
fn a_bulk_read_stops_asking_a_slow_redis_at_the_load_timeout() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let proxy = Proxy::to(&server).await;
        let a = instance(source.builder().load_timeout(secs(3)), proxy.tier()).await;
        proxy.plan.lock().unwrap().lag = Duration::from_millis(500);
        assert_eq!(a.get_all(0..1000).await.unwrap().len(), 1000);
        assert!(a.stats().tier_misses < 500);
    });
}

#[test]
fn an_instance_far_behind_on_notices_drops_everything_and_listens_on() {
    run(async || {
        let server = Server::start();
        let [a, b] = fleet(bare(), server.tier()).await;
        a.local().insert(1, 1).unwrap();
        // This blocks the instances' thread until all are sent.
        let flood = "for _ = 1, 60000 do redis.call('PUBLISH', 'cortado:test:0', ARGV[1]) end";
        let notice = b"\x01Ksomebody's token2";
        server.query::<()>(redis::cmd("EVAL").arg(flood).arg(0).arg(&notice[..]));
        dropped(&a, 1).await;
        caught_up(&b, &a).await;
    });
}
