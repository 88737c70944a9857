//! A `redis-server` on a free loopback port, which cannot outlive this program.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, fs, process, thread};

/// A shell passes on the signals named on its input, and kills the server when that input ends,
/// which it does however this program ends.
const KEEPER: &str = r#"
redis-server "$@" >log 2>&1 </dev/null &
trap '' INT TERM
while read -r signal; do kill -s "$signal" $!; echo; done
kill -s KILL $!
wait
"#;

pub(crate) struct Process {
    pub(crate) port: u16,
    directory: PathBuf,
    arguments: Vec<String>,
    keeper: Option<Child>,
}

/// Below the range from which outgoing connections take theirs, so it stays free over a restart.
pub(crate) fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = process::id() % 30 * 400 + TAKEN.fetch_add(1, Relaxed);
        let port = (20_000 + offset % 12_000) as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

impl Process {
    /// `arguments` gives the settings for a port, which is another if the first turns out taken.
    pub(crate) fn start(arguments: impl Fn(u16) -> String) -> Self {
        let mut log = String::new();
        for _ in 0..5 {
            let port = free_port();
            let name = format!("cortado-redis-{}-{port}", process::id());
            let mut server = Self {
                port,
                directory: env::temp_dir().join(name),
                arguments: arguments(port).split_whitespace().map(Into::into).collect(),
                keeper: None,
            };
            match server.try_launch() {
                Ok(()) => return server,
                Err(failure) => log = failure,
            }
        }
        panic!("redis-server did not start; scripts/test installs it if it is missing:\n{log}");
    }

    /// Starts the server, empty, and returns its log if that fails.
    pub(crate) fn try_launch(&mut self) -> Result<(), String> {
        self.kill();
        fs::create_dir_all(&self.directory).unwrap();
        _ = fs::remove_file(self.directory.join("log"));
        let keeper = Command::new("sh")
            .args(["-c", KEEPER, "sh", "--bind", "127.0.0.1", "--save", ""])
            .args(&self.arguments)
            .current_dir(&self.directory)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn();
        self.keeper = Some(keeper.unwrap());
        // Its own log says so, where a connection might reach somebody else's server.
        let began = Instant::now();
        loop {
            let log = fs::read_to_string(self.directory.join("log")).unwrap_or_default();
            if log.contains("Ready to accept connections") {
                return Ok(());
            }
            let failed = ["not found", "aborting", "FATAL", "Failed to configure"];
            if failed.iter().any(|it| log.contains(it)) || began.elapsed().as_secs() > 60 {
                return Err(log);
            }
            thread::sleep(Duration::from_millis(5));
        }
    }

    /// Sends a signal, such as `STOP` or `CONT`.
    pub(crate) fn signal(&mut self, name: &str) {
        let keeper = self.keeper.as_mut().expect("the server is not running");
        writeln!(keeper.stdin.as_mut().unwrap(), "{name}").unwrap();
        let mut done = BufReader::new(keeper.stdout.as_mut().unwrap());
        done.read_line(&mut String::new()).unwrap();
    }

    pub(crate) fn kill(&mut self) {
        if self.keeper.is_some() {
            self.crash();
            _ = fs::remove_dir_all(&self.directory);
        }
    }

    /// Kills the server, and leaves its files for the next launch.
    pub(crate) fn crash(&mut self) {
        if let Some(mut keeper) = self.keeper.take() {
            // Waiting closes its input first.
            _ = keeper.wait();
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.crash();
        _ = fs::remove_dir_all(&self.directory);
    }
}
