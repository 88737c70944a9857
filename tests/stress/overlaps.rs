//! Counts the races in a history. A run without them would pass whatever the cache did.

use crate::checker::Changes;
use crate::history::{Event, Span, Tally};

/// A change began and ended while a loader held what it had read.
pub(crate) const OVERTAKEN_LOAD: &str = "load overtaken by a change";
/// Then a read began, before that loader returned: joining it would have given a stale value.
pub(crate) const TEMPTED_READ: &str = "read beside an overtaken load";
/// A change began and ended within a read.
pub(crate) const OVERTAKEN_READ: &str = "read overtaken by a change";

pub(crate) fn count(events: &[Event], tally: &mut Tally) {
    let changes = Changes::of(events);
    let overtaken = |began, ended| changes.between(began, ended).is_some();
    let mut reads: Vec<Span> = Vec::new();
    let mut loads: Vec<Span> = Vec::new();
    for event in events {
        match *event {
            Event::Read(read, _) => reads.push(read),
            Event::Load(load, _) if overtaken(load.began, load.ended) => loads.push(load),
            _ => {}
        }
    }
    reads.sort_by_key(|read| read.began);
    let tempted = loads.iter().filter(|load| {
        let last = reads[..reads.partition_point(|read| read.began < load.ended)].last();
        last.is_some_and(|read| overtaken(load.began, read.began))
    });
    let reads = (reads.iter()).filter(|read| overtaken(read.began, read.ended));
    for (race, times) in [
        (OVERTAKEN_LOAD, loads.len()),
        (TEMPTED_READ, tempted.count()),
        (OVERTAKEN_READ, reads.count()),
    ] {
        *tally.entry(race.to_owned()).or_default() += times as u64;
    }
}
