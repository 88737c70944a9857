//! Chooses the strategy by trying them all in miniature.
//!
//! A cache of `n` entries misses about as often as a cache of `n / k` entries that sees only one key
//! in `k`. Keys are sampled by hash, so a sampled key is seen on all of its accesses and keeps its
//! pattern of reuse. Every miniature sees the same sample, so its bias mostly cancels out when they
//! are compared. The real cache follows whichever has missed least of late, and pays nothing for
//! trying the others.

use super::miniature::Miniature;
use super::strategy::{STRATEGIES, Strategy};

/// A miniature has this fraction of the cache's entries, within the bounds below.
const SCALE: usize = 8;
/// Below this size a sample says too little, so smaller caches are simulated whole.
const MIN_SIZE: usize = 125;
/// Both bounds lie just under a power of two, at which a miniature's arrays would double.
const MAX_SIZE: usize = 500;

/// The strategies are compared this often per turnover of the leading miniature.
const ROUNDS_PER_TURNOVER: usize = 4;
/// What is left of past misses after a round. They fade over about eight turnovers.
const FADE: f32 = 31.0 / 32.0;
/// A challenger must be ahead by this many misses, so that chance does not decide.
const MARGIN: f32 = 4.0;
/// It must also make up for the entries that resizing the window displaces, at this many misses each.
const DISPLACEMENT_COST: f32 = 1.0 / 8.0;

struct Trial {
    miniature: Miniature,
    misses: f32,
}

pub(super) struct Tuner {
    /// One for each of [`STRATEGIES`].
    trials: [Trial; STRATEGIES.len()],
    leader: usize,
    /// The maximum of each miniature.
    size: usize,
    leader_misses_this_round: usize,
}

impl Tuner {
    pub(super) fn new() -> Self {
        Self {
            trials: STRATEGIES.map(|strategy| Trial {
                miniature: Miniature::new(strategy),
                misses: 0.0,
            }),
            leader: 0,
            size: 0,
            leader_misses_this_round: 0,
        }
    }

    /// Models a cache of so many entries, and returns the hash below which keys must be sampled.
    pub(super) fn scale_to(&mut self, entries: usize) -> u64 {
        let entries = entries.max(1);
        let size = (entries / SCALE).clamp(MIN_SIZE, MAX_SIZE).min(entries);
        if size != self.size {
            self.size = size;
            for trial in &mut self.trials {
                trial.miniature.resize(size);
            }
        }
        u64::MAX / entries as u64 * size as u64
    }

    /// Replays a sampled access. Returns the new leader if the lead has changed.
    pub(super) fn observe(&mut self, hash: u64) -> Option<Strategy> {
        // The top bits of a sampled hash are zero, and the miniatures' tables need them.
        let hash = hash.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        for (index, trial) in self.trials.iter_mut().enumerate() {
            if !trial.miniature.access(hash) {
                trial.misses += 1.0;
                self.leader_misses_this_round += usize::from(index == self.leader);
            }
        }
        if self.leader_misses_this_round * ROUNDS_PER_TURNOVER < self.size {
            return None;
        }
        self.end_round()
    }

    fn end_round(&mut self) -> Option<Strategy> {
        self.leader_misses_this_round = 0;
        for trial in &mut self.trials {
            trial.misses *= FADE;
        }
        let misses = |index: usize| self.trials[index].misses;
        let best = (0..STRATEGIES.len()).min_by(|&a, &b| misses(a).total_cmp(&misses(b)))?;
        let percent = STRATEGIES[best]
            .window_percent
            .abs_diff(STRATEGIES[self.leader].window_percent);
        let displaced = self.size as f32 * f32::from(percent) / 100.0;
        if misses(best) + MARGIN + displaced * DISPLACEMENT_COST >= misses(self.leader) {
            return None;
        }
        self.leader = best;
        Some(STRATEGIES[best])
    }
}
