//! Passwords and TLS.

use cortado::{ErrorKind, RedisTier};

use crate::fleet::*;
use crate::logs::Logs;
use crate::process::Process;
use crate::server::patient;

async fn shares(tier: RedisTier) {
    let [a, b] = fleet(bare(), patient(tier)).await;
    a.insert(1, 5).await.unwrap();
    assert_eq!(get(&b, 1).await, Some(5));
    caught_up(&a, &b).await;
}

/// Returns the error of a write, as it is shown and as it is debugged.
async fn refusal(tier: RedisTier) -> String {
    let cache = bare().redis(patient(tier)).build().unwrap();
    let error = cache.insert(1, 1).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotShared);
    format!("{error} {error:?}")
}

#[test]
fn a_password_is_used_and_never_shown() {
    run(async || {
        let logs = Logs::capture();
        let server = Process::start(|port| format!("--port {port} --requirepass sesame/@"));
        // This one does not know the command that carries the password, and quotes it back.
        let old = Process::start(|port| format!("--port {port} --rename-command HELLO GREET"));
        let url = |password, port| format!("redis://:{password}@127.0.0.1:{port}");
        shares(RedisTier::new(url("sesame%2F%40", server.port), "test")).await;

        let mut shown = String::new();
        for port in [server.port, old.port] {
            let tier = RedisTier::new(url("sesame", port), "test");
            shown += &format!("{tier:?} {}", refusal(tier.clone()).await);
            shown += &refusal(RedisTier::cluster([url("sesame", port)], "test")).await;
        }
        let malformed = RedisTier::new(url("sesame/@", server.port) + "/x", "test");
        shown += &format!("{:?}", bare().redis(malformed).build().unwrap_err());
        assert!(!logs.warnings().is_empty());
        shown += &logs.text();
        assert!(!shown.contains("sesame"), "{shown}");
        assert!(shown.contains("WRONGPASS"), "{shown}");
    });
}

#[cfg(not(feature = "redis-tls"))]
#[test]
fn a_tls_url_names_the_feature_that_it_needs() {
    let tier = RedisTier::new("rediss://127.0.0.1:1", "test");
    let error = bare().redis(tier).build().unwrap_err();
    assert!(error.to_string().contains("redis-tls"), "{error}");
}

#[cfg(feature = "redis-tls")]
#[test]
fn tls_checks_the_server_and_shows_a_client_certificate() {
    use std::{env, fs, process::Command};

    let name = format!("cortado-certificates-{}", std::process::id());
    let directory = env::temp_dir().join(&name);
    fs::create_dir_all(&directory).unwrap();
    let issue = |name: &str, more: &str| {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
             -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        );
        let mut openssl = Command::new("openssl");
        openssl.args(arguments.split_whitespace());
        let made = openssl
            .current_dir(&directory)
            .output()
            .expect("no openssl");
        assert!(made.status.success(), "{made:?}");
        ["pem", "key"].map(|kind| fs::read(directory.join(format!("{name}.{kind}"))).unwrap())
    };
    let ([root, _], [stranger, _]) = (issue("root", ""), issue("stranger", ""));
    let [chain, key] = issue(
        "leaf",
        "-CA root.pem -CAkey root.key -addext subjectAltName=IP:127.0.0.1 \
         -addext basicConstraints=critical,CA:FALSE",
    );
    // The server runs in a directory beside that one.
    let server = Process::start(|port| {
        format!(
            "--port 0 --tls-port {port} --requirepass sesame --tls-ca-cert-file ../{name}/root.pem \
             --tls-cert-file ../{name}/leaf.pem --tls-key-file ../{name}/leaf.key"
        )
    });
    fs::remove_dir_all(&directory).unwrap();

    run(async || {
        let anonymous = RedisTier::new(
            format!("rediss://:sesame@127.0.0.1:{}", server.port),
            "test",
        );
        let known = anonymous.clone().client_certificate(chain, key);
        shares(known.clone().root_certificates(root.clone())).await;
        let distrust = refusal(known.root_certificates(stranger)).await;
        assert!(distrust.contains("certificate"), "{distrust}");
        refusal(anonymous.root_certificates(root)).await;
    });
}
