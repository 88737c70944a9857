//! Runs `wrk` and reads its figures.

use std::net::SocketAddr;
use std::process::Command;

use cortado::BoxError;

pub(crate) const CONNECTIONS: u32 = 64;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/service/zipf.lua");

/// Proof that `wrk` is installed.
pub(crate) struct Wrk(());

pub(crate) struct Report {
    pub(crate) requests: f64,
    pub(crate) seconds: f64,
    pub(crate) p99_millis: f64,
}

impl Wrk {
    pub(crate) fn find() -> Result<Self, BoxError> {
        match Command::new("wrk").arg("--version").output() {
            Ok(_) => Ok(Self(())),
            Err(error) => {
                Err(format!("cannot run wrk ({error}); on Debian, apt install wrk").into())
            }
        }
    }

    /// Fails if any request did, since a quick error would pass for throughput.
    pub(crate) fn run(
        &self,
        server: SocketAddr,
        keys: u64,
        seed: u32,
        seconds: u32,
    ) -> Result<Report, BoxError> {
        let output = Command::new("wrk")
            .args(["--threads=1", "--script", SCRIPT])
            .arg(format!("--connections={CONNECTIONS}"))
            .arg(format!("--duration={seconds}s"))
            .arg(format!("http://{server}"))
            .args(["--", &keys.to_string(), &seed.to_string()])
            .output()?;
        let [text, complaints] =
            [&output.stdout, &output.stderr].map(|b| String::from_utf8_lossy(b));
        let line = text.lines().find_map(|line| line.strip_prefix("result "));
        let figures = line.unwrap_or_default().split(' ').map(str::parse);
        match figures.collect::<Result<Vec<f64>, _>>().as_deref() {
            Ok(&[requests, micros, p99_micros, 0.0]) if requests > 0.0 => Ok(Report {
                requests,
                seconds: micros / 1e6,
                p99_millis: p99_micros / 1e3,
            }),
            _ => Err(format!("wrk did not have a clean run:\n{text}{complaints}").into()),
        }
    }
}
