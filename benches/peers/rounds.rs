//! Interleaves the caches' turns at a workload.

use crate::contenders::{
    Contender, Cortado, Foyer, InCaller, Moka, Peer, QuickCache, Scc, WeighedQuickCache,
};
use crate::report::{Figure, Report};
use crate::setup::{Setting, Setup};
use crate::source::Source;

/// One cache's turn in a round. It must leave no maintenance pending for the next cache to pay for.
///
/// This is the only dynamic call: everything inside is compiled for one cache.
pub(crate) type Turn<'a> = Box<dyn FnMut() -> Vec<Figure> + 'a>;

pub(crate) trait Workload {
    type Source: Source;

    /// Does the set-up that all of one cache's turns share. `label` names the row.
    fn prepare<'a, C: Contender<Self::Source>>(&'a self, label: &'a str, setup: Setup) -> Turn<'a>;
}

pub(crate) struct Rounds<'a> {
    pub(crate) label: &'a str,
    pub(crate) setup: Setup,
    pub(crate) count: usize,
    pub(crate) peers: Vec<Peer>,
    pub(crate) report: &'a mut Report,
}

impl Rounds<'_> {
    pub(crate) fn run<W: Workload>(self, workload: W) {
        let prepare = |&peer| {
            (
                peer,
                prepare(&workload, peer, self.label, self.setup.clone()),
            )
        };
        let mut turns: Vec<_> = self.peers.iter().map(prepare).collect();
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
}

fn prepare<'a, W: Workload>(workload: &'a W, peer: Peer, label: &'a str, setup: Setup) -> Turn<'a> {
    match peer {
        Peer::Cortado if setup.in_caller => workload.prepare::<InCaller<W::Source>>(label, setup),
        Peer::Cortado => workload.prepare::<Cortado<W::Source>>(label, setup),
        Peer::QuickCache if setup.setting == Setting::Weigher => {
            workload.prepare::<WeighedQuickCache<W::Source>>(label, setup)
        }
        Peer::QuickCache => workload.prepare::<QuickCache<W::Source>>(label, setup),
        Peer::Moka => workload.prepare::<Moka<W::Source>>(label, setup),
        Peer::Foyer => workload.prepare::<Foyer<W::Source>>(label, setup),
        Peer::Scc => workload.prepare::<Scc<W::Source>>(label, setup),
    }
}
