//! The caches that report metrics, by name. They are held weakly.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::series::{Reading, Totals};
use crate::stats::Stats;

/// A name outlives its caches, as its series do in an exporter: if it comes back, its counters
/// must carry on from where they were.
static NAMES: Mutex<BTreeMap<Arc<str>, Namesakes>> = Mutex::new(BTreeMap::new());

/// A cache, without its types.
pub(super) trait Source: Send + Sync {
    fn read(&self) -> Reading;
}

#[derive(Default)]
struct Namesakes {
    members: BTreeMap<u64, Member>,
    joined: u64,
    /// The final counts of the caches that have been dropped.
    departed: Totals,
}

struct Member {
    cache: Weak<dyn Source>,
    /// Stands in while the cache is being dropped: out of reach, but not yet departed.
    last: Stats,
}

pub(super) struct Membership {
    name: Arc<str>,
    number: u64,
}

pub(super) fn join(name: &str, cache: Weak<dyn Source>) -> Membership {
    let name = Arc::<str>::from(name);
    let mut names = NAMES.lock();
    let namesakes = names.entry(Arc::clone(&name)).or_default();
    namesakes.joined += 1;
    let (number, last) = (namesakes.joined, Stats::default());
    namesakes.members.insert(number, Member { cache, last });
    Membership { name, number }
}

impl Membership {
    pub(super) fn leave(&self, last: &Stats) {
        if let Some(namesakes) = NAMES.lock().get_mut(&self.name) {
            namesakes.members.remove(&self.number);
            namesakes.departed.add_counters(last);
        }
    }
}

/// Adds up each name's caches. Those it reached are left in `reached`, since dropping one may run
/// user code and [`Membership::leave`].
pub(super) fn read(reached: &mut Vec<Arc<dyn Source>>) -> Vec<(Arc<str>, Totals)> {
    let mut names = NAMES.lock();
    let totals = names.iter_mut().map(|(name, namesakes)| {
        let mut totals = namesakes.departed.clone();
        for member in namesakes.members.values_mut() {
            if let Some(cache) = member.cache.upgrade() {
                let reading = cache.read();
                totals.add_gauges(&reading);
                member.last = reading.stats;
                reached.push(cache);
            }
            totals.add_counters(&member.last);
        }
        (Arc::clone(name), totals)
    });
    totals.collect()
}
