//! Mistakes in the tier's settings.

use std::time::Duration;

use cortado::{BoxError, Cache, Codec, RedisTier, WeakValue};

use crate::fleet::*;
use crate::server::Server;

#[test]
fn a_bad_setting_is_an_error_that_names_it() {
    let good = || RedisTier::new("redis://127.0.0.1:1", "test");
    for (tier, name) in [
        (RedisTier::new("127.0.0.1:1", "test"), "URL"),
        (RedisTier::new("redis://127.0.0.1:1", ""), "namespace"),
        (RedisTier::cluster([""; 0], "test"), "list of URLs"),
        (good().timeout(Duration::ZERO), "timeout"),
        (good().lease(Duration::MAX), "lease"),
        (good().heartbeat(Duration::ZERO), "heartbeat"),
        (good().max_ttl(Duration::MAX), "max_ttl"),
        (good().max_encoded_size(0), "max_encoded_size"),
    ] {
        let error = bare().redis(tier).build().unwrap_err().to_string();
        assert!(error.contains(name), "{error}");
    }
}

#[test]
fn weak_references_cannot_be_shared() {
    struct Refusing;
    impl<T> Codec<T> for Refusing {
        fn encode(&self, _: &T) -> Result<Vec<u8>, BoxError> {
            Err("no bytes".into())
        }

        fn decode(&self, _: &[u8]) -> Result<T, BoxError> {
            Err("no item".into())
        }
    }
    let tier = RedisTier::new("redis://127.0.0.1:1", "test").codec(Refusing);
    let builder = Cache::<u64, WeakValue<u64>>::builder().weak_values();
    let error = builder.redis(tier).build().unwrap_err();
    assert!(error.to_string().contains("weak_values"), "{error}");
}

#[test]
fn extreme_settings_and_lifetimes_work() {
    run(async || {
        let server = Server::start();
        let tier = (server.tier().max_ttl(secs(100_000 * 3600)))
            .max_lease_wait(Duration::MAX)
            .max_encoded_size(usize::MAX)
            .max_pending_invalidations(0);
        let [a, b] = fleet(bare(), tier).await;
        for (key, life) in [(1, Duration::MAX), (2, secs(1 << 33)), (3, Duration::ZERO)] {
            a.insert_with_lifetime(key, 5, life).await.unwrap();
            assert_eq!(get(&b, key).await, (key < 3).then_some(5));
        }
    });
}

#[test]
fn a_cache_that_is_switched_off_does_not_touch_redis() {
    run(async || {
        let (server, source) = (Server::start(), Source::new());
        let builder = source.builder().spec("enabled=false");
        let off = builder.redis(server.tier()).build().unwrap();
        off.insert(1, 1).await.unwrap();
        assert_eq!(
            (get(&off, 1).await, get(&off, 1).await),
            (Some(10), Some(10))
        );
        assert_eq!((source.count(), server.scripts_run()), (2, 0));
    });
}
