//! The list of workloads. Unless one says otherwise: `u64` keys and values, Zipf 0.99, a capacity
//! of 100,000, and two tasks on a two-worker runtime.

mod hits;
mod inserts;
mod latency;
mod longest_poll;
mod memory;
mod read_through;
mod scale;
mod stampede;

use self::hits::{Hits, Variant};
use self::read_through::ReadThrough;
use crate::rounds::Rounds;
use crate::source::{Numbers, Strings};
use crate::tasks::Callers::{CurrentThread, OneTask, TwoTasks};

pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) about: &'static str,
    pub(crate) rounds: usize,
    /// A function, so that only the chosen workloads generate their keys.
    pub(crate) run: fn(Rounds<'_>),
}

pub(crate) const ALL: &[Entry] = &[
    Entry {
        name: "hits-1",
        about: "hits on 100,000 keys, 1 task",
        rounds: 9,
        run: |mut rounds| {
            rounds.run(Hits::<Numbers>::new(
                "100,000 keys, 1 task",
                100_000,
                OneTask,
            ))
        },
    },
    Entry {
        name: "hits-2",
        about: "hits on 100,000 keys, 2 tasks",
        rounds: 9,
        run: |mut rounds| {
            rounds.run(Hits::<Numbers>::new(
                "100,000 keys, 2 tasks",
                100_000,
                TwoTasks,
            ))
        },
    },
    Entry {
        name: "read-through",
        about: "1,000,000 keys through a capacity of 100,000, instant loader",
        rounds: 9,
        run: |mut rounds| {
            rounds.run(ReadThrough::new(
                "capacity 100,000, 2 tasks",
                100_000,
                TwoTasks,
            ))
        },
    },
    Entry {
        name: "inserts",
        about: "inserts of new keys into a full cache",
        rounds: 9,
        run: |mut rounds| rounds.run(inserts::Inserts),
    },
    Entry {
        name: "memory",
        about: "heap bytes an entry, freshly filled and after churn",
        rounds: 1,
        run: |mut rounds| rounds.run(memory::Memory),
    },
    Entry {
        name: "strings",
        about: "hits with String keys and Arc values",
        rounds: 9,
        run: |mut rounds| {
            rounds.run(Hits::<Strings>::new(
                "String keys, Arc values, 2 tasks",
                100_000,
                TwoTasks,
            ))
        },
    },
    Entry {
        name: "small-hits",
        about: "hits in a cache of 500 entries",
        rounds: 9,
        run: |mut rounds| rounds.run(Hits::<Numbers>::new("500 keys, 2 tasks", 500, TwoTasks)),
    },
    Entry {
        name: "small-read-through",
        about: "5,000 keys through a capacity of 500",
        rounds: 9,
        run: |mut rounds| rounds.run(ReadThrough::new("capacity 500, 2 tasks", 500, TwoTasks)),
    },
    Entry {
        name: "hot-key",
        about: "hits on one key",
        rounds: 9,
        run: |mut rounds| {
            let hits = Hits::<Numbers>::new("one hot key, 2 tasks", 1, TwoTasks);
            rounds.run(hits.with(Variant::AmongOthers(100_000)));
        },
    },
    Entry {
        name: "stats",
        about: "hits with cortado's statistics on; the others record none",
        rounds: 9,
        run: |mut rounds| {
            let hits = Hits::<Numbers>::new("statistics on, 2 tasks", 100_000, TwoTasks);
            rounds.run(hits.with(Variant::RecordStats));
        },
    },
    Entry {
        name: "expire-after-access",
        about: "hits that renew their entry's life, in cortado and moka",
        rounds: 9,
        run: |mut rounds| {
            let hits = Hits::<Numbers>::new("expiry after access, 2 tasks", 100_000, TwoTasks);
            rounds.run(hits.with(Variant::ExpireAfterAccess));
        },
    },
    Entry {
        name: "current-thread-hits",
        about: "hits on a current-thread runtime",
        rounds: 9,
        run: |mut rounds| {
            rounds.run(Hits::<Numbers>::new(
                "current-thread runtime",
                100_000,
                CurrentThread,
            ))
        },
    },
    Entry {
        name: "current-thread-read-through",
        about: "read-through on a current-thread runtime",
        rounds: 9,
        run: |mut rounds| {
            rounds.run(ReadThrough::new(
                "current-thread runtime",
                100_000,
                CurrentThread,
            ))
        },
    },
    Entry {
        name: "waiters",
        about: "10,000 tasks wait on one load",
        rounds: 15,
        run: |mut rounds| rounds.run(stampede::Stampede),
    },
    Entry {
        name: "latency",
        about: "percentiles of a hit while another task evicts",
        rounds: 7,
        run: |mut rounds| rounds.run(latency::Latency::new()),
    },
    Entry {
        name: "longest-poll-eviction",
        about: "the longest hold on a thread while 1,000,000 entries arrive and are evicted",
        rounds: 3,
        run: |mut rounds| rounds.run(longest_poll::Eviction),
    },
    Entry {
        name: "longest-poll-expiry",
        about: "the longest hold on a thread while 1,000,000 entries expire at once",
        rounds: 3,
        run: |mut rounds| rounds.run(longest_poll::MassExpiry),
    },
    Entry {
        name: "scale-hits",
        about: "a hit at 100,000 and 10,000,000 entries (needs about 6 GB)",
        rounds: 5,
        run: scale::hits,
    },
    Entry {
        name: "scale-inserts",
        about: "an evicting insert at 100,000 and 10,000,000 entries (needs about 7 GB)",
        rounds: 5,
        run: scale::inserts,
    },
];
