//! The settings that the policy chooses among: a window size and an admission rule.

use super::usage::{Tick, Usage};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Strategy {
    /// The window's share of the maximum. A large window serves keys that are reused soon and then
    /// never again. A small one leaves more room for keys that last.
    pub(super) window_percent: u8,
    pub(super) admission: Admission,
}

/// A cache starts with the first, which resists scans and loops before anything has been learnt.
pub(crate) const STRATEGIES: [Strategy; 7] = [
    strategy(1, Admission::Recency),
    strategy(5, Admission::Recency),
    strategy(20, Admission::Recency),
    strategy(50, Admission::Recency),
    strategy(90, Admission::Recency),
    strategy(1, Admission::Frequency),
    strategy(20, Admission::Frequency),
];

const fn strategy(window_percent: u8, admission: Admission) -> Strategy {
    Strategy {
        window_percent,
        admission,
    }
}

/// Decides whether the entry that leaves the window replaces the main space's victim.
///
/// Both rules build on the test of the LIRS algorithm: a key that has been used twice since the
/// victim was last used has the shorter reuse distance. In a loop that is too long for the cache
/// no key passes that test, so the main space keeps its part of the loop, where LRU keeps nothing
/// useful.
///
/// Both also admit a candidate whose count is ahead by two. A lead of one means little, because a
/// candidate has always just been used and a victim has not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    /// Passing the test is enough, and a hit in the window counts as a second use. This follows a
    /// changing working set at once.
    Recency,
    /// Passing the test only confirms a lead of one. This holds on to keys of steady popularity,
    /// which chance often leaves unused for a while.
    Frequency,
}

impl Admission {
    /// `earlier` is the candidate's usage when it was last evicted, if that is remembered.
    #[inline]
    pub(super) fn admits(
        self,
        candidate: Usage,
        earlier: Option<Usage>,
        victim: Usage,
        now: Tick,
    ) -> bool {
        let is_newer = |usage: Usage| usage.age(now) < victim.age(now);
        let returned = earlier.is_some_and(is_newer);
        let hit_in_window =
            (candidate.has_lives() || candidate.count(now) > 1) && is_newer(candidate);
        let lead = candidate
            .continuing(earlier)
            .count(now)
            .saturating_sub(victim.count(now));
        match self {
            Self::Recency => lead >= 2 || returned || hit_in_window,
            Self::Frequency => lead >= 2 || (lead == 1 && returned),
        }
    }
}
