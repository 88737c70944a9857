//! The list of rows. Unless one says otherwise: `u64` keys and values, Zipf 0.99, a capacity of
//! 100,000, a TTL, and two tasks on a two-worker runtime.

mod hits;
mod inserts;
mod latency;
mod longest_poll;
mod memory;
mod read_through;
mod stampede;

use self::longest_poll::Event;
use crate::contenders::Peer::{self, Cortado, Moka, QuickCache};
use crate::rounds::Rounds;
use crate::setup::{Setting, Setup, Traffic};
use crate::source::{Numbers, Strings};
use crate::tasks::Callers;

/// A workload with its parameters.
pub(crate) struct Entry {
    /// What selects it on the command line.
    pub(crate) name: String,
    /// What its row is called.
    pub(crate) label: String,
    pub(crate) rounds: usize,
    pub(crate) peers: &'static [Peer],
    pub(crate) setup: Setup,
    /// A function, so that only the chosen workloads generate their keys.
    pub(crate) run: fn(Rounds<'_>),
}

pub(crate) fn all() -> Vec<Entry> {
    let groups = [hits(), writes(), misses(), memory(), longest_polls()];
    groups.into_iter().flatten().collect()
}

fn hits() -> Vec<Entry> {
    let run = hits::run::<Numbers>;
    let mut entries = Vec::from(Setting::EVERY.map(|setting| Entry::under("hits", setting, run)));
    entries.extend([
        Entry::under("hits", Setting::Statistics, run),
        Entry::new("hits-get-or-load", "get_or_load", run).in_caller(),
        Entry::new("hits-small", "a cache of 500", run).capacity(500),
        Entry::new("hits-current-thread", "a current-thread runtime", run)
            .callers(Callers::CURRENT_THREAD),
        Entry::new("hits-one-task", "1 task", run).callers(Callers::ONE_TASK),
        Entry::new("hits-hot-key", "one hot key", hits::run_hot_key),
        Entry::new(
            "hits-strings",
            "String keys, Arc values",
            hits::run::<Strings>,
        ),
    ]);
    let tuned = |entry: Entry| entry.traffic(Traffic::Hits);
    entries.into_iter().map(tuned).collect()
}

fn writes() -> Vec<Entry> {
    let run = inserts::run;
    vec![
        Entry::under("inserts", Setting::Size, run),
        Entry::under("inserts", Setting::Ttl, run),
        Entry::under("inserts", Setting::Weigher, run),
        Entry::new("inserts-8-workers", "8 tasks on 8 workers", run)
            .callers(Callers::EIGHT_WORKERS),
        Entry::new("inserts-one-task", "1 task", run).callers(Callers::ONE_TASK),
        Entry::new("overwrites", "a quarter overwrites", hits::run::<Numbers>)
            .traffic(Traffic::Overwrites),
    ]
}

fn misses() -> Vec<Entry> {
    let run = read_through::run;
    vec![
        Entry::new("read-through-get-or-load-2", "get_or_load, 2 tasks", run).in_caller(),
        Entry::new("read-through-get-or-load-32", "get_or_load, 32 tasks", run)
            .callers(Callers::MANY_TASKS)
            .in_caller(),
        Entry::new("read-through-2", "2 tasks", run),
        Entry::new("read-through-32", "32 tasks", run).callers(Callers::MANY_TASKS),
        Entry::new("read-through-small", "a cache of 500", run).capacity(500),
        Entry::new(
            "read-through-current-thread",
            "a current-thread runtime",
            run,
        )
        .callers(Callers::CURRENT_THREAD),
        Entry::new("waiters", "10,000 tasks wait on one load", stampede::run)
            .peers(&Peer::COALESCING)
            .rounds(15),
        Entry::new("latency", "a hit while another task evicts", latency::run).rounds(7),
    ]
}

fn memory() -> Vec<Entry> {
    // A hash table's share swings by a factor of two between one doubling and the next.
    let sizes: [(_, _, _, &[Peer]); 3] = [
        ("memory-100k", "100,000", 100_000, &Peer::ALL),
        ("memory-300k", "300,000", 300_000, &[Cortado, QuickCache]),
        ("memory-1m", "1,000,000", 1_000_000, &[Cortado, QuickCache]),
    ];
    let mut entries = Vec::new();
    for (name, size, capacity, peers) in sizes {
        for setting in Setting::EVERY {
            let mut entry = Entry::under(name, setting, memory::run_per_entry);
            entry.label = format!("{size} entries, {}", entry.label);
            entries.push(entry.capacity(capacity).peers(peers).rounds(1));
        }
    }
    let small = [
        Entry::new(
            "memory-one-key",
            "a cache of 10,000 that holds one key",
            memory::run_one_key,
        )
        .capacity(10_000),
        Entry::new(
            "memory-small",
            "a cache of 100, churned",
            memory::run_churned,
        )
        .capacity(100),
    ];
    entries.extend(small.map(|entry| entry.peers(&[Cortado, Moka, QuickCache]).rounds(3)));
    entries
}

fn longest_polls() -> Vec<Entry> {
    type Run = fn(Rounds<'_>);
    let events: [(_, _, &[Peer], Run); 4] = [
        (
            "eviction",
            "filling and evicting",
            &[Cortado, Moka, QuickCache],
            |rounds| rounds.run(Event::Eviction),
        ),
        ("expiry", "all expiring", &[Cortado, Moka], |rounds| {
            rounds.run(Event::Expiry)
        }),
        (
            "invalidate",
            "invalidate_all",
            &[Cortado, QuickCache],
            |rounds| rounds.run(Event::InvalidateAll),
        ),
        (
            "lower",
            "a lowered maximum",
            &[Cortado, QuickCache],
            |rounds| rounds.run(Event::LowerMaximum),
        ),
    ];
    let mut entries = Vec::new();
    for (size, count, capacity) in [
        ("1m", "1,000,000", 1_000_000),
        ("10m", "10,000,000", 10_000_000),
    ] {
        for (name, label, peers, run) in events {
            let name = format!("longest-poll-{size}-{name}");
            let entry = Entry::new(&name, &format!("{count} entries, {label}"), run);
            // At the larger size, the peers would take minutes and gigabytes.
            let peers = if capacity > 1_000_000 {
                &[Cortado]
            } else {
                peers
            };
            entries.push(entry.capacity(capacity).peers(peers).rounds(1));
        }
    }
    entries
}

impl Entry {
    fn new(name: &str, label: &str, run: fn(Rounds<'_>)) -> Self {
        Self {
            name: name.to_owned(),
            label: label.to_owned(),
            rounds: 9,
            peers: &Peer::ALL,
            setup: Setup::default(),
            run,
        }
    }

    /// An entry that is named for its setting.
    fn under(prefix: &str, setting: Setting, run: fn(Rounds<'_>)) -> Self {
        let (name, label) = setting.names();
        let mut entry = Self::new(&format!("{prefix}-{name}"), label, run);
        entry.setup.setting = setting;
        entry
    }

    fn capacity(mut self, capacity: u64) -> Self {
        self.setup.capacity = capacity;
        self
    }

    fn callers(mut self, callers: Callers) -> Self {
        self.setup.callers = callers;
        self
    }

    fn in_caller(mut self) -> Self {
        self.setup.in_caller = true;
        self
    }

    fn traffic(mut self, traffic: Traffic) -> Self {
        self.setup.traffic = traffic;
        self
    }

    fn peers(self, peers: &'static [Peer]) -> Self {
        Self { peers, ..self }
    }

    fn rounds(self, rounds: usize) -> Self {
        Self { rounds, ..self }
    }
}
