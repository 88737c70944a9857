//! What is written to Redis, and what is made of anything else that is there.

use cortado::{BoxError, Cache, Codec, ErrorKind, RedisTier};
use redis::cmd;

use crate::fleet::*;
use crate::logs::Logs;
use crate::server::{Server, patient};

/// The names for the key 1 in the namespace `test`.
const RECORD: &str = "cortado:{test:09}:r:1";
const GENERATION: &str = "cortado:{test:09}:g";

/// The value 42, with a TTL of 1,000 s and a life of 5,000 s. These bytes must be read for ever.
const VERSION_1: &[u8] = b"CRT\x01Vgenerationtoken!the lease token!\
    \0\0\0\0\0\x0f\x42\x40\0\0\0\0\0\x4c\x4b\x4042";

fn plant(server: &Server, record: &[u8]) {
    server.run::<()>(&format!("SET {GENERATION} generationtoken! EX 1000"));
    server.query::<()>(cmd("SET").arg(RECORD).arg(record).arg("EX").arg(900));
}

#[test]
fn version_1_is_read_and_written_byte_for_byte() {
    run(async || {
        let server = Server::start();
        let a = instance(bare(), server.tier().max_ttl(secs(1000))).await;
        plant(&server, VERSION_1);
        let entry = a.get_entry(&1).await.unwrap().unwrap();
        assert_eq!(entry.value, 42);
        assert_eq!(entry.age + entry.expires_in.unwrap(), secs(5000));

        let client = redis::Client::open(server.url()).unwrap();
        let mut connection = client.get_connection().unwrap();
        let mut notices = connection.as_pubsub();
        notices.set_read_timeout(Some(secs(60))).unwrap();
        notices.subscribe("cortado:test:0").unwrap();
        a.insert_with_lifetime(1, 42, secs(5000)).await.unwrap();
        let mut written: Vec<u8> = server.run(&format!("GET {RECORD}"));
        let token: Vec<u8> = written.splice(21..37, *b"the lease token!").collect();
        assert_eq!(written, VERSION_1);
        let notice = notices.get_message().unwrap();
        let expected = [b"\x01K", &token[..], b"1"].concat();
        assert_eq!(notice.get_payload_bytes(), expected);
    });
}

#[test]
fn an_unreadable_record_is_a_counted_miss_and_is_written_over() {
    run(async || {
        let (server, source, logs) = (Server::start(), Source::new(), Logs::capture());
        let a = instance(source.builder(), server.tier().max_encoded_size(20)).await;
        let (header, raw) = (&VERSION_1[..53], |line: String| server.run::<()>(&line));
        let cases: [&dyn Fn(); 8] = [
            &|| plant(&server, b""),
            &|| plant(&server, &header[..52]),
            &|| plant(&server, &[0xff; 60]),
            &|| plant(&server, &[b"CRT\x02", &VERSION_1[4..]].concat()),
            &|| plant(&server, &[header, b"\"private\""].concat()),
            &|| plant(&server, &[VERSION_1, &[b' '; 19]].concat()),
            &|| raw(format!("PERSIST {RECORD}")),
            &|| {
                for name in [RECORD, GENERATION, &RECORD.replace(":r:", ":l:")] {
                    raw(format!("DEL {name}"));
                    raw(format!("LPUSH {name} foreign"));
                    raw(format!("EXPIRE {name} 900"));
                }
            },
        ];
        for (spoil, count) in cases.into_iter().zip(1..) {
            spoil();
            for _ in 0..2 {
                assert_eq!(get(&a, 1).await, Some(10), "case {count}");
                a.local().invalidate(&1);
            }
            let it = a.stats();
            let counted = [it.tier_unreadable, it.tier_misses, it.loads(), it.tier_hits];
            assert_eq!((counted, it.tier_errors), ([count; 4], 0));
        }
        assert!(logs.warnings()[0].contains("reading a Redis record"));
        assert!(!logs.text().contains("private"));
    });
}

#[test]
fn a_notice_that_cannot_be_read_drops_everything() {
    run(async || {
        let server = Server::start();
        let a = instance(bare(), server.tier()).await;
        a.insert(1, 1).await.unwrap();
        server.run::<()>("PUBLISH cortado:test:0 \x02news");
        dropped(&a, 1).await;
    });
}

/// Text as it is, so that a key can hold anything. It panics on one word, and loses capitals.
struct Plain;

impl Codec<String> for Plain {
    fn encode(&self, text: &String) -> Result<Vec<u8>, BoxError> {
        assert_ne!(text, "panic");
        Ok(text.to_lowercase().into_bytes())
    }

    fn decode(&self, bytes: &[u8]) -> Result<String, BoxError> {
        Ok(String::from_utf8(bytes.to_vec())?)
    }
}

fn texts(server: &Server, namespace: &str) -> Cache<String, String> {
    let tier = patient(RedisTier::new(server.url(), namespace));
    let tier = tier.codec(Plain).max_encoded_size(100);
    Cache::builder().redis(tier).build().unwrap()
}

#[test]
fn different_keys_and_namespaces_never_collide() {
    run(async || {
        let server = Server::start();
        let namespaces = ["a", "a:", "a%3A", "A", "{a}", "}", "*", " é\r\n\0"];
        let mut keys = ["", ":", "}", "{a}", "g", "r:", "*", " é\r\n\0"]
            .map(String::from)
            .to_vec();
        // Unescaped, one of these namespaces with the key "k" would spell one of these keys in "a".
        let mut namespaces = namespaces.map(String::from).to_vec();
        namespaces.push("a:00}:r:".into());
        keys.extend((0..64).map(|bucket| format!(":{bucket:02}}}:r:k")));
        keys.push("k".into());
        let value = |space: usize, key: &str| format!("{space}/{key}");
        for (space, namespace) in namespaces.iter().enumerate() {
            let pairs = keys.iter().map(|key| (key.clone(), value(space, key)));
            texts(&server, namespace).insert_all(pairs).await.unwrap();
        }
        for (space, namespace) in namespaces.iter().enumerate() {
            let found = texts(&server, namespace).get_all(keys.clone()).await;
            let expected = keys.iter().map(|key| (key.clone(), value(space, key)));
            assert_eq!(found.unwrap(), expected.collect());
        }
        assert!(
            !server
                .run::<Vec<String>>("KEYS cortado:{a%253A:*")
                .is_empty()
        );
    });
}

#[test]
fn what_cannot_be_encoded_stays_local_and_outdates_the_shared_value() {
    run(async || {
        let server = Server::start();
        let (a, b) = (texts(&server, "test"), texts(&server, "test"));
        for (value, cause) in [
            ("panic", "panicked"),
            (&"x".repeat(101), "max_encoded_size"),
        ] {
            a.insert("k".into(), "old".into()).await.unwrap();
            let error = a.insert("k".into(), value.into()).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::NotShared);
            assert!(error.to_string().contains(cause), "{error}");
            assert_eq!(a.peek("k").unwrap(), value);
            eventually("the miss", async || b.get("k").await.unwrap().is_none()).await;
        }
        // This key has the bytes of another.
        a.insert("q".into(), "small".into()).await.unwrap();
        assert_eq!(b.get("Q").await.unwrap(), None);
        let refused = b.insert("Q".into(), "capital".into()).await;
        assert_eq!(kind(refused), Some(ErrorKind::NotShared));
        assert_eq!(b.get("q").await.unwrap().unwrap(), "small");
    });
}

#[test]
fn the_default_codec_carries_structures_exactly() {
    #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    struct Reading {
        level: f64,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        tags: Vec<String>,
    }
    run(async || {
        let server = Server::start();
        let builder = Cache::<(String, u64), Option<Reading>>::builder().redis(server.tier());
        let (a, b) = (builder.clone().build().unwrap(), builder.build().unwrap());
        let (level, tags) = (1.0715660391465826e-75, Vec::new());
        for (id, value) in [(0, None), (u64::MAX, Some(Reading { level, tags }))] {
            a.insert(("tank".into(), id), value.clone()).await.unwrap();
            assert_eq!(b.get(&("tank".into(), id)).await.unwrap(), Some(value));
        }
    });
}
