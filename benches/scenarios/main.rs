//! Puts cortado, moka, quick_cache and foyer-memory through the same awkward moments, and prints
//! what each did as tables, which `docs/performance.md` sums up. It fails if cortado breaks a promise.
//!
//! ```sh
//! cargo bench --bench scenarios
//! ```

mod caches;
mod remedies;
mod scenes;
mod subject;

use std::process::ExitCode;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;

use caches::{CORTADO, FOYER, MOKA, QUICK_CACHE};
use remedies::{
    FOYER_VERSIONED, MOKA_COMPUTED, MOKA_SPAWNED, MOKA_TENDED, MOKA_VERSIONED,
    QUICK_CACHE_OF_RESULTS, QUICK_CACHE_SPAWNED,
};
use scenes::{Row, Write, write_during_load};
use subject::Entrant;

const PEERS: [Entrant; 3] = [MOKA, QUICK_CACHE, FOYER];

struct Scenario {
    title: &'static str,
    /// Gives `None` for a cache that lacks the feature.
    play: fn(Entrant) -> LocalBoxFuture<'static, Option<Row>>,
    paused: bool,
    /// What cortado's guarantees demand in each column. Real time is shown but not judged.
    promised: &'static [Option<&'static str>],
    remedies: &'static [Entrant],
}

const INVALIDATE: Scenario = Scenario {
    title: "Invalidate during a load",
    play: |entrant| Box::pin(write_during_load(entrant, Write::Invalidate)),
    paused: true,
    promised: &[Some("2"), Some("no"), Some("old"), Some("new"), Some("new")],
    remedies: &[MOKA_COMPUTED, MOKA_VERSIONED, FOYER_VERSIONED],
};

const SCENARIOS: [Scenario; 6] = [
    Scenario {
        title: "Impatient callers",
        play: |entrant| Box::pin(scenes::impatient_callers(entrant)),
        paused: true,
        // The first ten have given up by the time that the one load ends.
        promised: &[Some("1"), Some("40"), Some("the value")],
        remedies: &[MOKA_SPAWNED, QUICK_CACHE_SPAWNED],
    },
    Scenario {
        title: "A shared failure",
        play: |entrant| Box::pin(scenes::shared_failure(entrant)),
        paused: true,
        promised: &[Some("1"), Some("50"), Some("100 ms"), Some("the value")],
        remedies: &[QUICK_CACHE_OF_RESULTS],
    },
    INVALIDATE,
    Scenario {
        title: "Insert during a load",
        play: |entrant| Box::pin(write_during_load(entrant, Write::Insert)),
        promised: &[Some("1"), Some("no"), Some("old"), Some("new"), Some("new")],
        ..INVALIDATE
    },
    Scenario {
        title: "Clear during a load",
        play: |entrant| Box::pin(write_during_load(entrant, Write::Clear)),
        remedies: &[MOKA_VERSIONED, FOYER_VERSIONED],
        ..INVALIDATE
    },
    Scenario {
        title: "Expiry without traffic",
        play: |entrant| Box::pin(scenes::expiry_without_traffic(entrant)),
        paused: false,
        promised: &[Some("100"), None, Some("100"), Some("nothing")],
        remedies: &[MOKA_TENDED],
    },
];

fn main() -> ExitCode {
    let versions = PEERS.map(|peer| format!("{} {}", peer.name, locked_version(peer.name)));
    println!("{}", versions.join(", "));
    let mut status = ExitCode::SUCCESS;
    for scenario in &SCENARIOS {
        let ours = scenario.run(CORTADO).expect("cortado has every feature");
        scenario.print(&ours);
        assert_eq!(ours.len(), scenario.promised.len());
        for ((column, seen), promised) in ours.iter().zip(scenario.promised) {
            if let Some(promised) = promised.filter(|promised| promised != seen) {
                eprintln!("cortado broke a promise: \"{column}\" is {seen}, not {promised}");
                status = ExitCode::FAILURE;
            }
        }
    }
    status
}

impl Scenario {
    /// Each cache gets a runtime of its own, with one thread.
    fn run(&self, entrant: Entrant) -> Option<Row> {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(self.paused).build();
        runtime.expect("a runtime").block_on(async {
            let row = tokio::time::timeout(Duration::from_secs(300), (self.play)(entrant)).await;
            row.unwrap_or_else(|_| panic!("{}: {} hangs", self.title, entrant.name))
        })
    }

    /// Runs the peers, and prints them under cortado's row.
    fn print(&self, ours: &Row) {
        let line = |first: &str, rest: Vec<&str>| println!("| {first} | {} |", rest.join(" | "));
        println!("\n## {}\n", self.title);
        line("Cache", ours.iter().map(|(column, _)| *column).collect());
        line("---", vec!["---"; ours.len()]);
        line(CORTADO.name, cells(ours));
        for entrant in PEERS.iter().chain(self.remedies) {
            match self.run(*entrant) {
                Some(row) => line(entrant.name, cells(&row)),
                None => line(entrant.name, vec!["n/a"; ours.len()]),
            }
        }
    }
}

fn cells(row: &Row) -> Vec<&str> {
    row.iter().map(|(_, seen)| seen.as_str()).collect()
}

fn locked_version(package: &str) -> String {
    let lock: toml::Table = include_str!("../../Cargo.lock").parse().expect("TOML");
    let mut packages = lock["package"].as_array().into_iter().flatten();
    let locked = packages.find(|locked| locked["name"].as_str() == Some(package));
    let version = locked.and_then(|locked| locked["version"].as_str());
    version.expect("a locked package").to_owned()
}
