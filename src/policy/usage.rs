//! The word in which each entry records its own use.
//!
//! Time is logical: it ticks with insertions, several times per turnover of the cache. An entry's
//! word changes on its first hit in a tick and not on later ones. That keeps a hot key's cache line
//! clean, and counts a burst of hits as the single piece of evidence that it is.

/// A logical time. It wraps, so only the distance back from the present has a meaning. An entry
/// left unused for a whole wrap looks recent for a moment, and at worst is evicted a little late.
pub(crate) type Tick = u16;

/// A turnover is as many insertions as there are resident entries.
const TICKS_PER_TURNOVER: usize = 16;

/// Counts halve whenever the time passes a multiple of this.
const HALF_LIFE: Tick = 8 * TICKS_PER_TURNOVER as Tick;

const MAX_COUNT: u8 = 15;
const MAX_LIVES: u8 = 3;

/// The source of logical time.
#[derive(Default)]
pub(crate) struct Ticker {
    now: Tick,
    insertions: u32,
}

impl Ticker {
    #[inline]
    pub(crate) fn now(&self) -> Tick {
        self.now
    }

    /// Counts an insertion among so many entries, and tells whether the time has moved on.
    #[inline]
    pub(crate) fn count_insertion(&mut self, entries: usize) -> bool {
        self.insertions += 1;
        let ticks = self.insertions as usize * TICKS_PER_TURNOVER >= entries;
        if ticks {
            (self.now, self.insertions) = (self.now.wrapping_add(1), 0);
        }
        ticks
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Usage {
    /// When the key was last used.
    last: Tick,
    /// In how many ticks it was used, as of `last`.
    count: u8,
    /// How many more times the hand will pass over the entry.
    lives: u8,
    /// The entry has yet to be admitted to the main space.
    pub(super) in_window: bool,
}

impl Usage {
    /// The usage of a key that has just been stored.
    #[inline]
    pub(crate) fn new(now: Tick) -> Self {
        Self {
            last: now,
            count: 1,
            lives: 0,
            in_window: false,
        }
    }

    #[inline]
    pub(crate) fn from_word(word: u32) -> Self {
        Self {
            last: word as Tick,
            count: (word >> 16) as u8 & MAX_COUNT,
            lives: (word >> 20) as u8 & MAX_LIVES,
            in_window: word >> 22 != 0,
        }
    }

    #[inline]
    pub(crate) fn word(self) -> u32 {
        u32::from(self.last)
            | u32::from(self.count) << 16
            | u32::from(self.lives) << 20
            | u32::from(self.in_window) << 22
    }

    /// Keeps the count and the low 12 bits of the time, which span 256 turnovers.
    #[inline]
    pub(super) fn summary(self) -> u16 {
        self.last << 4 | u16::from(self.count)
    }

    #[inline]
    pub(super) fn from_summary(summary: u16, now: Tick) -> Self {
        let age = (now << 4).wrapping_sub(summary & !0xF) >> 4;
        Self {
            last: now.wrapping_sub(age),
            count: summary as u8 & 0xF,
            lives: 0,
            in_window: false,
        }
    }

    /// Whether a hit now would add nothing.
    #[inline]
    pub(crate) fn is_current(self, now: Tick) -> bool {
        self.last == now && self.lives > 0
    }

    #[inline]
    pub(crate) fn after_hit(self, now: Tick) -> Self {
        if self.is_current(now) {
            return self;
        }
        Self {
            last: now,
            count: (self.count(now) + u8::from(self.last != now)).min(MAX_COUNT),
            lives: (self.lives + 1).min(MAX_LIVES),
            ..self
        }
    }

    /// The same age and count by another ticker, which reads `to` when this one reads `from`.
    #[inline]
    pub(crate) fn transferred(self, from: Tick, to: Tick) -> Self {
        Self {
            last: to.wrapping_sub(self.age(from)),
            in_window: false,
            ..self
        }
    }

    #[inline]
    pub(crate) fn with_in_window(self, in_window: bool) -> Self {
        Self { in_window, ..self }
    }

    /// The usage after the hand has passed.
    #[inline]
    pub(super) fn with_one_life_less(self) -> Self {
        Self {
            lives: self.lives.saturating_sub(1),
            ..self
        }
    }

    #[inline]
    pub(super) fn without_lives(self) -> Self {
        Self { lives: 0, ..self }
    }

    /// Adds what is left of the count from the key's earlier stay in the cache, if it had one.
    #[inline]
    pub(super) fn continuing(self, earlier: Option<Self>) -> Self {
        let Some(inherited) = earlier.map(|earlier| earlier.count(self.last)) else {
            return self;
        };
        Self {
            count: (self.count + inherited).min(MAX_COUNT),
            ..self
        }
    }

    #[inline]
    pub(super) fn has_lives(self) -> bool {
        self.lives > 0
    }

    /// Whether the key has been hit since it was stored.
    #[inline]
    pub(super) fn is_reused(self) -> bool {
        self.has_lives() || self.count > 1
    }

    /// Orders usages by their count and lives together, then by recency.
    #[inline]
    pub(crate) fn heat(self, now: Tick) -> u32 {
        u32::from(self.count(now) + self.lives) << Tick::BITS | u32::from(!self.age(now))
    }

    /// Whether it makes the better victim: it alone has no lives, or else its age is the greater in
    /// proportion to its count.
    #[inline]
    pub(super) fn is_idler_than(self, other: Self, now: Tick) -> bool {
        let scaled = |a: Self, b: Self| (u32::from(a.age(now)) + 1) * (u32::from(b.count(now)) + 1);
        (!self.has_lives(), scaled(self, other)) > (!other.has_lives(), scaled(other, self))
    }

    /// Ticks since the last use.
    #[inline]
    pub(super) fn age(self, now: Tick) -> Tick {
        now.wrapping_sub(self.last)
    }

    /// The count, less the halvings that fell due since it was written. Applying them on reading
    /// ages every entry without visiting any.
    #[inline]
    pub(super) fn count(self, now: Tick) -> u8 {
        let halvings = now.wrapping_sub(self.last - self.last % HALF_LIFE) / HALF_LIFE;
        self.count.checked_shr(halvings.into()).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn used_at(ticks: impl IntoIterator<Item = Tick>) -> Usage {
        let mut ticks = ticks.into_iter();
        let first = Usage::new(ticks.next().unwrap());
        ticks.fold(first, |usage, now| {
            Usage::from_word(usage.after_hit(now).word())
        })
    }

    #[test]
    fn only_the_first_hit_in_a_tick_changes_the_word() {
        assert_ne!(used_at([0, 5]), used_at([0]));
        assert_eq!(used_at([0, 5, 5, 5]), used_at([0, 5]));
    }

    #[test]
    fn a_hit_in_the_tick_of_insertion_earns_a_life_but_no_count() {
        let usage = used_at([5, 5]);
        assert!(usage.has_lives());
        assert_eq!(usage.count(5), 1);
    }

    #[test]
    fn counts_saturate_and_fade() {
        let usage = used_at(0..100);
        let counts = [0, 1, 2, 100].map(|halvings| usage.count(100 + halvings * HALF_LIFE));
        assert_eq!(counts, [15, 7, 3, 0]);
    }

    #[test]
    fn ages_and_counts_hold_across_the_wrap() {
        let usage = used_at(Tick::MAX - 7..=Tick::MAX);
        assert_eq!(usage.age(2), 3);
        assert_eq!(usage.count(2), 4);
        assert_eq!(
            Usage::from_summary(usage.summary(), 2),
            usage.without_lives()
        );
    }
}
