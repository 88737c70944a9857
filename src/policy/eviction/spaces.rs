//! The replacement algorithm, for one [`Strategy`] at a time.
//!
//! A new entry waits in the window, where it can be hit before it is judged. The rest of the cache
//! is the main space. Each is a CLOCK: a hand passes over the entries that have lives, at a cost to
//! them, and stops at one that has none. That entry is the candidate in the window and the victim
//! in the main space. The candidate replaces the victim only if the admission rule favours it, so
//! keys that are used once go through the window and never disturb the main space.
//!
//! The main hand stays on a victim that wins, so a run of weak candidates costs no sweeping.

use smallvec::SmallVec;

use super::history::History;
use super::queues::{Queues, Space};
use super::strategy::Strategy;
use super::usage::{TICKS_PER_TURNOVER, Tick, Usage};
use super::{Residents, Victim};
use crate::policy::EntryId;

/// Bounds on the main hand's [`Spaces::patience`].
const MIN_PATIENCE: usize = 64;
const MAX_PATIENCE: usize = 1024;

/// About as many reads of memory as a core can have under way.
const LOOK_AHEAD: usize = 16;
/// A cache with fewer entries stays in the processor's own, and has no waits to overlap.
const LOOK_AHEAD_FROM: usize = 4096;

/// An entry at which a hand has stopped.
#[derive(Clone, Copy)]
struct Entry {
    id: EntryId,
    /// `None` if it has already left the cache.
    usage: Option<Usage>,
}

pub(super) struct Spaces {
    maximum: u64,
    strategy: Strategy,
    /// The window's share of `maximum`.
    window_maximum: u64,
    queues: Queues,
    history: History,
    /// The latest insertion, which is not evicted while anything else can be.
    newest: Option<EntryId>,
    now: Tick,
    insertions_this_tick: usize,
    /// For each space, the entries that its hand has passed since the last eviction.
    passed: [usize; 2],
}

impl Spaces {
    pub(super) fn new(maximum: u64, strategy: Strategy) -> Self {
        let mut spaces = Self {
            maximum,
            strategy,
            window_maximum: 0,
            queues: Queues::default(),
            history: History::default(),
            newest: None,
            now: 0,
            insertions_this_tick: 0,
            passed: [0; 2],
        };
        spaces.divide();
        spaces
    }

    pub(super) fn set_maximum(&mut self, maximum: u64) {
        self.maximum = maximum;
        self.divide();
    }

    pub(super) fn set_strategy(&mut self, strategy: Strategy) {
        self.strategy = strategy;
        self.divide();
    }

    /// Only sets the target. The spaces drift to it as entries come and go.
    fn divide(&mut self) {
        let share = u128::from(self.maximum) * u128::from(self.strategy.window_percent) / 100;
        self.window_maximum = (share as u64).max(1).min(self.maximum);
    }

    pub(super) fn now(&self) -> Tick {
        self.now
    }

    pub(super) fn maximum(&self) -> u64 {
        self.maximum
    }

    pub(super) fn len(&self) -> usize {
        self.queues.len(Space::Window) + self.queues.len(Space::Main)
    }

    pub(super) fn weight(&self) -> u128 {
        self.queues.weight(Space::Window) + self.queues.weight(Space::Main)
    }

    pub(super) fn is_over(&self) -> bool {
        self.weight() > u128::from(self.maximum)
    }

    pub(super) fn write(&mut self, id: EntryId, weight: u64) {
        match self.queues.space_of(id) {
            _ if weight == 0 => self.remove(id),
            Some(space) => self.queues.reweigh(space, id, weight),
            None => self.insert(id, weight),
        }
    }

    pub(super) fn remove(&mut self, id: EntryId) {
        self.queues.remove(id);
    }

    fn insert(&mut self, id: EntryId, weight: u64) {
        self.queues.push(Space::Window, id, weight);
        self.newest = Some(id);
        // Two out for one in, so that a window above its share shrinks.
        self.promote_if_room();
        self.promote_if_room();

        self.insertions_this_tick += 1;
        if self.insertions_this_tick * TICKS_PER_TURNOVER >= self.len() {
            self.insertions_this_tick = 0;
            self.now = self.now.wrapping_add(1);
        }
    }

    fn promote_if_room(&mut self) {
        let Some(id) = self.candidate() else { return };
        let needed = self.queues.weight(Space::Main) + u128::from(self.queues.weight_of(id));
        if needed <= u128::from(self.maximum - self.window_maximum) {
            self.queues.move_to(Space::Main, id);
        }
    }

    /// The entry under the window's hand, if the window must shed one. It may always hold one entry,
    /// however heavy.
    fn candidate(&self) -> Option<EntryId> {
        let overflows = self.queues.len(Space::Window) > 1
            && self.queues.weight(Space::Window) > u128::from(self.window_maximum);
        self.queues.oldest(Space::Window).filter(|_| overflows)
    }

    /// Moves a hand by one entry or evicts one, in at most three visits.
    pub(super) fn step(&mut self, residents: &(impl Residents + ?Sized)) -> Option<Victim> {
        let loser = if self.queues.len(Space::Main) == 0 {
            self.try_hand(residents, Space::Window)?
        } else if self.candidate().is_none() {
            self.try_hand(residents, Space::Main)?
        } else {
            let victim = self.try_hand(residents, Space::Main)?;
            let candidate = self.try_hand(residents, Space::Window)?;
            self.contest(residents, candidate, victim)
        };
        if let Some(usage) = loser.usage {
            self.history
                .record(residents.hash(loser.id), usage, self.len());
        }
        self.passed = [0; 2];
        let weight = self.queues.remove(loser.id)?;
        Some(Victim {
            id: loser.id,
            weight,
        })
    }

    /// Reads what the next few contests will, changes nothing, and returns how many that is.
    ///
    /// A candidate is cold, so a contest waits for memory several times in a row. Here the reads for
    /// different candidates do not depend on each other, and the processor overlaps them.
    pub(super) fn look_ahead(&self, residents: &dyn Residents) -> usize {
        if self.len() < LOOK_AHEAD_FROM || self.candidate().is_none() {
            return LOOK_AHEAD;
        }
        let mean_weight = self.weight() / self.len() as u128;
        let excess = self.weight().saturating_sub(self.maximum.into()) / mean_weight;
        let count = excess.clamp(1, LOOK_AHEAD as u128) as usize;
        let next = self.queues.iter(Space::Window).take(count);
        let next: SmallVec<[_; LOOK_AHEAD]> = next.map(|id| (id, residents.hash(id))).collect();
        next.iter().for_each(|(_, hash)| self.history.touch(*hash));
        for (id, _) in next {
            residents.visit(id, &mut |usage| usage);
        }
        count
    }

    /// How many entries a hand passes in one eviction before it settles for one that still has
    /// lives. Readers could otherwise keep it moving for ever.
    pub(super) fn patience(&self, space: Space) -> usize {
        match space {
            // A longer sweep could reach entries that have had no time to be hit. At one pass per
            // eviction, every entry stays for at least half as many insertions as the window holds.
            Space::Window => 1,
            // Keys that are used together lie together, so a large cache has long runs of entries
            // with lives, and giving up within a run evicts a useful one.
            Space::Main => (self.len() / 8).clamp(MIN_PATIENCE, MAX_PATIENCE),
        }
    }

    /// Returns the entry under a hand, or spares it and moves the hand on.
    fn try_hand(&mut self, residents: &(impl Residents + ?Sized), space: Space) -> Option<Entry> {
        let id = self.queues.oldest(space)?;
        let usage = match space {
            // The window judges by recency alone: any number of hits earns one more round.
            Space::Window => visit(residents, id, Usage::without_lives),
            Space::Main => visit(residents, id, Usage::with_one_life_less),
        };
        let has_earned_it = usage.is_some_and(Usage::has_lives)
            && self.passed[space as usize] < self.patience(space);
        let is_newest = self.newest == Some(id) && self.queues.len(space) > 1;
        if has_earned_it || is_newest {
            self.passed[space as usize] += 1;
            self.queues.move_to(space, id);
            return None;
        }
        Some(Entry { id, usage })
    }

    /// Returns the loser. A candidate that wins moves to the main space.
    fn contest(
        &mut self,
        residents: &(impl Residents + ?Sized),
        candidate: Entry,
        victim: Entry,
    ) -> Entry {
        let Some(usage) = candidate.usage else {
            return candidate;
        };
        let Some(victim_usage) = victim.usage else {
            return victim;
        };
        let earlier = self.history.take(residents.hash(candidate.id), self.now);
        if !self
            .strategy
            .admission
            .admits(usage, earlier, victim_usage, self.now)
        {
            return Entry {
                usage: Some(usage.continuing(earlier)),
                ..candidate
            };
        }
        if earlier.is_some() {
            visit(residents, candidate.id, |usage| usage.continuing(earlier));
        }
        self.queues.move_to(Space::Main, candidate.id);
        victim
    }

    #[cfg(test)]
    pub(super) fn entries(&self) -> impl Iterator<Item = EntryId> {
        self.queues
            .iter(Space::Window)
            .chain(self.queues.iter(Space::Main))
    }

    #[cfg(test)]
    pub(super) fn weight_of(&self, id: EntryId) -> u64 {
        self.queues.weight_of(id)
    }

    #[cfg(test)]
    pub(super) fn check_invariants(&self) {
        self.queues.check_invariants();
        assert!(self.window_maximum <= self.maximum);
        assert!(self.passed.iter().all(|&passed| passed <= MAX_PATIENCE + 1));
    }
}

/// Updates an entry's usage and returns what it was, or `None` if the entry is gone.
fn visit(
    residents: &(impl Residents + ?Sized),
    id: EntryId,
    update: impl Fn(Usage) -> Usage,
) -> Option<Usage> {
    let mut before = None;
    let present = residents.visit(id, &mut |word| {
        update(*before.insert(Usage::from_word(word))).word()
    });
    before.filter(|_| present)
}
