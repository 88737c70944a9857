//! A Cluster of three nodes.

use cortado::{ErrorKind, RedisTier, Update};

use crate::fleet::*;
use crate::process::{Process, free_port};
use crate::proxy::Proxy;
use crate::races::each_write_beats_a_load;
use crate::server::{Server, patient};
use crate::writes::conditional_writes_are_atomic;

fn node() -> Server {
    let process = Process::start(|port| {
        let bus = free_port();
        format!(
            "--port {port} --cluster-enabled yes --cluster-port {bus} \
             --cluster-node-timeout 120000 --cluster-announce-ip 127.0.0.1"
        )
    });
    Server { process }
}

fn formed(node: &Server) -> bool {
    node.run::<String>("CLUSTER INFO").contains("state:ok")
}

async fn cluster() -> ([Server; 3], RedisTier) {
    let nodes = [0; 3].map(|_| node());
    for (index, slots) in ["0 5460", "5461 10922", "10923 16383"].iter().enumerate() {
        nodes[index].run::<()>(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
        nodes[index].run::<()>(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
    }
    for (from, to) in [(0, 1), (1, 2), (2, 0)] {
        let (_, bus): (String, u16) = nodes[to].run("CONFIG GET cluster-port");
        let port = nodes[to].process.port;
        nodes[from].run::<()>(&format!("CLUSTER MEET 127.0.0.1 {port} {bus}"));
    }
    eventually("the cluster to form", async || nodes.iter().all(formed)).await;
    let tier = patient(RedisTier::cluster([nodes[0].url()], "test"));
    (nodes, tier)
}

#[test]
fn keys_spread_over_the_nodes_are_loaded_once_and_invalidated_everywhere() {
    run(async || {
        let ((nodes, tier), source) = (cluster().await, Source::new());
        let [a, b] = fleet(source.builder(), tier).await;
        let (first, second) = tokio::join!(a.get_all(0..300), b.get_all(0..300));
        assert_eq!(first.unwrap(), second.unwrap());
        assert_eq!((source.calls().concat().len(), b.len()), (300, 300));
        assert!(nodes.iter().all(|node| node.names("r:").len() > 40));

        a.invalidate_keys(0..150).await.unwrap();
        eventually("the notices of every node", async || b.len() == 150).await;
        a.invalidate_all().await.unwrap();
        eventually("an empty cache", async || b.is_empty()).await;
        b.get_all(0..300).await.unwrap();
        assert_eq!(source.calls().concat().len(), 600);
        assert_eq!(a.stats().tier_errors + b.stats().tier_errors, 0);
    });
}

#[test]
fn writes_beat_loads_and_are_atomic() {
    run(async || {
        let (_nodes, tier) = cluster().await;
        each_write_beats_a_load(tier.clone()).await;
        conditional_writes_are_atomic(tier).await;
    });
}

/// Returns once a change on `a` to each of many keys has reached `b`.
async fn hears_every_bucket(a: &Numbers, b: &Numbers) {
    connected(a).await;
    connected(b).await;
    (0..300).for_each(|key| b.local().insert(key, 0).unwrap());
    a.invalidate_keys(0..300).await.unwrap();
    eventually("every notice", async || b.is_empty()).await;
}

#[test]
fn a_subscription_lost_on_one_node_drops_memory_and_is_made_again() {
    run(async || {
        let (nodes, tier) = cluster().await;
        let b = instance(bare(), tier.clone()).await;
        b.insert(1, 1).await.unwrap();
        assert_eq!(nodes[2].run::<u64>("CLIENT KILL TYPE pubsub"), 1);
        dropped(&b, 1).await;
        hears_every_bucket(&instance(bare(), tier).await, &b).await;
    });
}

#[test]
fn a_slot_that_moves_is_followed() {
    run(async || {
        let (nodes, tier) = cluster().await;
        let b = instance(bare(), tier.clone()).await;
        b.local().insert(1, 1).unwrap();
        let channels: Vec<String> = nodes[0].run("PUBSUB SHARDCHANNELS");
        let slot_of = |channel| nodes[0].run::<u16>(&format!("CLUSTER KEYSLOT {channel}"));
        let is_empty =
            |slot: &u16| nodes[0].run::<u64>(&format!("CLUSTER COUNTKEYSINSLOT {slot}")) == 0;
        let slot = channels.iter().map(slot_of).find(is_empty).unwrap();
        // The node with the highest epoch takes it, so that gossip cannot undo the move.
        let heir: String = nodes[2].run("CLUSTER MYID");
        for node in [2, 0, 1] {
            nodes[node].run::<()>(&format!("CLUSTER SETSLOT {slot} NODE {heir}"));
        }
        dropped(&b, 1).await;
        hears_every_bucket(&instance(bare(), tier).await, &b).await;
    });
}

#[test]
fn one_frozen_node_is_no_outage() {
    run(async || {
        let ((mut nodes, tier), source) = (cluster().await, Source::new());
        let a = instance(source.builder(), tier.clone().timeout(secs(3))).await;
        let b = instance(source.builder(), tier).await;
        b.get_all(0..50).await.unwrap();
        nodes[1].process.signal("STOP");
        assert_eq!(a.get_all(0..50).await.unwrap().len(), 50);
        assert_eq!(kind(a.invalidate_all().await), Some(ErrorKind::NotShared));
        nodes[1].process.signal("CONT");
        eventually("the retried invalidation", async || b.is_empty()).await;
    });
}

#[test]
fn a_node_that_is_killed_is_no_outage_and_is_used_again_after_its_restart() {
    run(async || {
        let ((mut nodes, tier), source) = (cluster().await, Source::new());
        let [a, b] = fleet(source.builder(), tier.timeout(secs(5))).await;
        b.get_all(0..50).await.unwrap();
        nodes[1].run::<()>("CLUSTER SAVECONFIG");
        nodes[1].process.crash();
        assert_eq!(a.get_all(0..50).await.unwrap().len(), 50);
        let outcome = a.invalidate_keys(0..50).await;
        assert_eq!(kind(outcome), Some(ErrorKind::NotShared));
        (0..50).for_each(|key| source.set(key, Row::Is(7)));
        nodes[1].process.try_launch().unwrap();
        eventually("the cluster to form", async || nodes.iter().all(formed)).await;
        eventually("the new values", async || {
            let found = b.get_all(0..50).await.unwrap();
            found.values().all(|value| *value == 7)
        })
        .await;
        eventually("a shared write", async || a.invalidate_all().await.is_ok()).await;
        eventually("its notice", async || b.is_empty()).await;
    });
}

#[test]
fn records_are_found_after_their_slot_has_migrated() {
    run(async || {
        let ((nodes, tier), source) = (cluster().await, Source::new());
        let a = instance(source.builder(), tier).await;
        a.get_all(0..100).await.unwrap();
        let (from, to) = (&nodes[0], &nodes[2]);
        let name = from.names("r:").remove(0);
        let key: u64 = name.rsplit(':').next().unwrap().parse().unwrap();
        let slot: u16 = from.run(&format!("CLUSTER KEYSLOT {name}"));
        let [owner, heir] = [from, to].map(|node| node.run::<String>("CLUSTER MYID"));
        to.run::<()>(&format!("CLUSTER SETSLOT {slot} IMPORTING {owner}"));
        from.run::<()>(&format!("CLUSTER SETSLOT {slot} MIGRATING {heir}"));
        for name in from.run::<Vec<String>>(&format!("CLUSTER GETKEYSINSLOT {slot} 1000")) {
            let port = to.process.port;
            from.run::<()>(&format!("MIGRATE 127.0.0.1 {port} {name} 0 60000"));
        }
        for node in [2, 0, 1] {
            nodes[node].run::<()>(&format!("CLUSTER SETSLOT {slot} NODE {heir}"));
        }
        dropped(&a, key).await;
        connected(&a).await;
        assert_eq!((get(&a, key).await, source.count()), (Some(key * 10), 1));
        a.invalidate(&key).await.unwrap();
        assert!(!to.names("r:").contains(&name));
    });
}

#[test]
fn a_commit_that_arrives_twice_is_reported_as_made() {
    run(async || {
        let node = node();
        let proxy = Proxy::to(&node).await;
        node.run::<()>(&format!("CONFIG SET cluster-announce-port {}", proxy.port));
        node.run::<()>("CLUSTER ADDSLOTSRANGE 0 16383");
        eventually("the cluster to form", async || formed(&node)).await;
        let a = instance(bare(), patient(RedisTier::cluster([proxy.url()], "test"))).await;
        a.insert(1, 1).await.unwrap();
        proxy.plan.lock().unwrap().repeat_commit = true;
        let remove = |_| async { Ok(Update::Remove) };
        assert_eq!(a.compute(1, remove).await.unwrap(), None);
        assert!(!proxy.plan.lock().unwrap().repeat_commit);
        assert_eq!((a.peek(&1), node.names("r:").len()), (None, 0));
    });
}
