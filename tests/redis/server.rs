//! A server under the test's control.

use std::time::Duration;

use cortado::RedisTier;
use redis::FromRedisValue;

use crate::fleet::{eventually, secs};
use crate::process::Process;

pub(crate) struct Server {
    pub(crate) process: Process,
}

/// Settings under which only a real fault is taken for one.
pub(crate) fn patient(tier: RedisTier) -> RedisTier {
    tier.timeout(secs(30))
        .lease(secs(600))
        .max_lease_wait(secs(600))
        .heartbeat(Duration::from_millis(100))
}

impl Server {
    pub(crate) fn start() -> Self {
        let process = Process::start(|port| format!("--port {port}"));
        Self { process }
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.process.port)
    }

    pub(crate) fn tier(&self) -> RedisTier {
        patient(RedisTier::new(self.url(), "test"))
    }

    /// A tier that logs in as a user of its own, and so can be shut out alone.
    pub(crate) fn tier_as(&self, user: &str) -> RedisTier {
        self.run::<()>(&format!("ACL SETUSER {user} on >pass ~* &* +@all"));
        let url = format!("redis://{user}:pass@127.0.0.1:{}", self.process.port);
        patient(RedisTier::new(url, "test"))
    }

    pub(crate) fn shut_out(&self, user: &str) {
        self.run::<()>(&format!("ACL SETUSER {user} off"));
        self.run::<()>(&format!("CLIENT KILL USER {user}"));
    }

    pub(crate) fn let_in(&self, user: &str) {
        self.run::<()>(&format!("ACL SETUSER {user} on +@all"));
    }

    /// Runs a command whose words are separated by spaces.
    pub(crate) fn run<T: FromRedisValue>(&self, line: &str) -> T {
        self.query(redis::Cmd::new().arg(line.split(' ').collect::<Vec<_>>()))
    }

    pub(crate) fn query<T: FromRedisValue>(&self, command: &redis::Cmd) -> T {
        let client = redis::Client::open(self.url()).unwrap();
        let mut connection = client.get_connection().unwrap();
        connection.set_read_timeout(Some(secs(60))).unwrap();
        command.query(&mut connection).unwrap()
    }

    /// The names of the keys of one kind: `r:` for records, `l:` for leases, `g` for generations.
    pub(crate) fn names(&self, kind: &str) -> Vec<String> {
        self.run(&format!("KEYS cortado:{{*}}:{kind}*"))
    }

    /// The number that follows `label` in `INFO`, or 0.
    pub(crate) fn figure(&self, label: &str) -> u64 {
        let info: String = self.run("INFO everything");
        let rest = info.split_once(label).map_or("0", |(_, rest)| rest);
        let mut digits = rest.split(|c: char| !c.is_ascii_digit());
        digits.next().unwrap().parse().unwrap()
    }

    pub(crate) fn scripts_run(&self) -> u64 {
        self.figure("cmdstat_evalsha:calls=")
    }

    /// Returns once whoever is waiting for a lease has asked for it many times.
    pub(crate) async fn polled(&self) {
        let before = self.scripts_run();
        eventually("polling", async || self.scripts_run() >= before + 12).await;
    }
}
