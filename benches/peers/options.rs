//! The command line.

use std::path::PathBuf;

use lexopt::prelude::*;
use lexopt::{Error, Parser};

use crate::contenders::Peer;
use crate::workloads::{self, Entry};

pub(crate) enum Command {
    Run(Options),
    Help,
}

pub(crate) struct Options {
    pub(crate) workloads: Vec<Entry>,
    pub(crate) peers: Vec<Peer>,
    pub(crate) rounds: Option<usize>,
    pub(crate) shards: Option<usize>,
    pub(crate) svg: Option<PathBuf>,
}

impl Command {
    pub(crate) fn from_env() -> Result<Self, Error> {
        // Cargo puts `--bench` last, where it would pass for the value of an unfinished option.
        let arguments = std::env::args_os().filter(|argument| argument != "--bench");
        let mut parser = Parser::from_iter(arguments);
        let mut filters = Vec::new();
        let mut peers = Peer::ALL.to_vec();
        let (mut rounds, mut shards, mut svg) = (None, None, None);
        while let Some(argument) = parser.next()? {
            match argument {
                Short('h') | Long("help") => return Ok(Self::Help),
                Long("only") => peers = select_peers(&parser.value()?.string()?)?,
                Long("rounds") => rounds = Some(count("--rounds", &mut parser, 10_000)?),
                Long("shards") => shards = Some(count("--shards", &mut parser, 65_536)?),
                Long("svg") => svg = Some(parser.value()?.into()),
                Value(filter) => filters.push(filter.string()?),
                _ => return Err(argument.unexpected()),
            }
        }
        Ok(Self::Run(Options {
            workloads: select_workloads(&filters)?,
            peers,
            rounds,
            shards,
            svg,
        }))
    }
}

fn count(option: &str, parser: &mut Parser, most: usize) -> Result<usize, Error> {
    let text = parser.value()?.string()?;
    let count = text.parse().ok().filter(|n| (1..=most).contains(n));
    count.ok_or_else(|| format!("{option} takes a number from 1 to {most}, not {text:?}").into())
}

fn select_peers(list: &str) -> Result<Vec<Peer>, Error> {
    let chosen = list
        .split(',')
        .map(|name| {
            let peer = Peer::ALL.into_iter().find(|peer| {
                !name.is_empty() && peer.name().to_lowercase().starts_with(&name.to_lowercase())
            });
            peer.ok_or_else(|| format!("no cache is called {name:?}; choose from {}", peer_names()))
        })
        .collect::<Result<Vec<_>, _>>()?;
    let mut peers = Peer::ALL.to_vec();
    peers.retain(|peer| chosen.contains(peer));
    Ok(peers)
}

fn select_workloads(filters: &[String]) -> Result<Vec<Entry>, Error> {
    let selects = |filter: &String, entry: &Entry| entry.name.starts_with(filter);
    let mut entries = workloads::all();
    for filter in filters {
        if !entries.iter().any(|entry| selects(filter, entry)) {
            return Err(format!("no workload's name starts with {filter:?}").into());
        }
    }
    entries.retain(|entry| filters.is_empty() || filters.iter().any(|it| selects(it, entry)));
    Ok(entries)
}

fn peer_names() -> String {
    Peer::ALL.map(Peer::name).join(",")
}

pub(crate) fn usage() -> String {
    let mut text = format!(
        "\
Usage: cargo bench --bench peers -- [WORKLOAD...] [OPTIONS]

Runs the workloads whose names start with a WORKLOAD, or all of them. Unless one says otherwise, it
has u64 keys and values, Zipf 0.99, 100,000 entries, a TTL, and two tasks on two workers.

Options:
  --only A,B   only these of {}
  --rounds N   rounds of each workload, in place of its own number
  --shards N   shards for quick_cache and foyer-memory, in place of the tuned numbers
  --svg DIR    also draw each table as a chart in DIR

Workloads:
",
        peer_names()
    );
    for entry in workloads::all() {
        text += &format!("  {:<30} {}\n", entry.name, entry.label);
    }
    text
}
