//! Interleaves the caches' turns at a workload.

use crate::contenders::{Contender, Cortado, DashMap, Foyer, Moka, Peer, QuickCache, Setup};
use crate::report::{Figure, Report};
use crate::source::Source;

/// One cache's turn in a round. It must leave no maintenance pending for the next cache to pay for.
///
/// This is the only dynamic call: everything inside is compiled for one cache.
pub(crate) type Turn<'a> = Box<dyn FnMut() -> Vec<Figure> + 'a>;

pub(crate) trait Workload {
    type Source: Source;

    /// The caches that can do this at all.
    const PEERS: &[Peer] = &Peer::ALL;

    /// Does the set-up that all of one cache's turns share. `base` holds the default settings.
    fn prepare<C: Contender<Self::Source>>(&self, base: Setup) -> Turn<'_>;
}

pub(crate) struct Rounds<'a> {
    pub(crate) count: usize,
    pub(crate) peers: &'a [Peer],
    pub(crate) shards: Option<usize>,
    pub(crate) report: &'a mut Report,
}

impl Rounds<'_> {
    pub(crate) fn run<W: Workload>(&mut self, workload: W) {
        let mut turns: Vec<_> = self
            .peers
            .iter()
            .filter(|peer| W::PEERS.contains(peer))
            .map(|&peer| (peer, self.prepare(&workload, peer)))
            .collect();
        if turns.is_empty() {
            return;
        }
        for _ in 0..self.count {
            for (peer, turn) in &mut turns {
                for figure in turn() {
                    self.report.record(*peer, figure);
                }
            }
            // So that no cache always goes first.
            turns.rotate_left(1);
        }
    }

    fn prepare<'w, W: Workload>(&self, workload: &'w W, peer: Peer) -> Turn<'w> {
        let base = Setup {
            shards: self.shards,
            ..Setup::default()
        };
        match peer {
            Peer::Cortado => workload.prepare::<Cortado<W::Source>>(base),
            Peer::Moka => workload.prepare::<Moka<W::Source>>(base),
            Peer::QuickCache => workload.prepare::<QuickCache<W::Source>>(base),
            Peer::Foyer => workload.prepare::<Foyer<W::Source>>(base),
            Peer::DashMap => workload.prepare::<DashMap<W::Source>>(base),
        }
    }
}
