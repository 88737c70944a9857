//! Chooses the strategy by trying them all in miniature.
//!
//! A cache of `n` entries misses about as often as a cache of `n / k` entries that sees only one key
//! in `k`. Keys are sampled by hash, so a sampled key is seen on all of its accesses and keeps its
//! pattern of reuse. Every miniature sees the same sample, so its bias mostly cancels out when they
//! are compared. The real cache follows whichever has missed least of late, and pays nothing for
//! trying the others.

use super::miniature::Miniature;
use super::strategy::STRATEGIES;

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

pub(crate) struct Tuner {
    /// One for each of [`STRATEGIES`].
    trials: [Trial; STRATEGIES.len()],
    leader: usize,
    /// Another strategy was far enough ahead after the last round.
    challenged: bool,
    /// The maximum of each miniature.
    size: usize,
    leader_misses_this_round: usize,
}

impl Tuner {
    /// The size of the miniatures that model a cache of so many entries.
    pub(crate) fn size_for(entries: usize) -> usize {
        (entries / SCALE).clamp(MIN_SIZE, MAX_SIZE).min(entries)
    }

    /// `leader` is the index in [`STRATEGIES`] of the one in use.
    pub(crate) fn new(size: usize, leader: usize) -> Self {
        Self {
            trials: STRATEGIES.map(|strategy| Trial {
                miniature: Miniature::new(strategy),
                misses: 0.0,
            }),
            leader,
            challenged: false,
            size,
            leader_misses_this_round: 0,
        }
    }

    /// The miniatures reach their new size as they miss.
    pub(crate) fn resize(&mut self, size: usize) {
        self.size = size;
    }

    /// Replays a sampled access. Returns the index of the new leader if the lead has changed.
    pub(crate) fn observe(&mut self, hash: u64) -> Option<usize> {
        // The top bits of a sampled hash are zero, and the miniatures' tables need them.
        let hash = hash.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        for (index, trial) in self.trials.iter_mut().enumerate() {
            if !trial.miniature.access(hash, self.size) {
                trial.misses += 1.0;
                self.leader_misses_this_round += usize::from(index == self.leader);
            }
        }
        if self.leader_misses_this_round * ROUNDS_PER_TURNOVER < self.size {
            return None;
        }
        self.end_round()
    }

    fn end_round(&mut self) -> Option<usize> {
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
        let is_ahead = misses(best) + MARGIN + displaced * DISPLACEMENT_COST < misses(self.leader);
        // A lead must last for two rounds. A brief one may be the luck of the sample, and the entries
        // that a wrong switch displaces do not come back with the next.
        if !(std::mem::replace(&mut self.challenged, is_ahead) && is_ahead) {
            return None;
        }
        (self.leader, self.challenged) = (best, false);
        Some(best)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_lead_that_lasts_two_rounds_changes_the_strategy() {
        let mut tuner = Tuner::new(MIN_SIZE, 0);
        let leaders = [4, 0, 4, 4, 0, 0].map(|best| {
            for (index, trial) in tuner.trials.iter_mut().enumerate() {
                trial.misses = if index == best { 100.0 } else { 200.0 };
            }
            tuner.end_round()
        });
        assert_eq!(leaders, [None, None, None, Some(4), None, Some(0)]);
    }
}
