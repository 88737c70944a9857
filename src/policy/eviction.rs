//! The replacement algorithm.
//!
//! A new entry waits in the *window*, a queue, where it can be hit before it is judged. The rest of
//! the entries are the *main space*. The oldest in the window is the *candidate*, and it replaces the
//! main space's *victim* only if the admission rule favours it. So keys that are used once go
//! through the window and never disturb the main space.
//!
//! The main space needs no list. It is a CLOCK whose hand sweeps the owner's own table: it takes a
//! life from each entry that has one, and of the next few that have none, the victim is the one unused
//! for longest in proportion to its count. A victim that wins is next compared with
//! only one more. So weak candidates cost little sweeping, yet one strong victim cannot keep them all out.

use std::collections::VecDeque;
use std::hint::black_box;

use super::history::History;
use super::slot_set::SlotSet;
use super::strategy::{STRATEGIES, Strategy};
use super::usage::{Tick, Usage};

/// How many entries with no lives the hand compares.
const SAMPLE: usize = 8;
/// The hand passes at most this many entries in one eviction, however many have lives.
const SWEEP_LIMIT: usize = 256;
/// How many entries [`Eviction::coldest`] compares.
const COLDEST_SAMPLE: usize = 16;

/// How many candidates are fetched together, in an order of at least so many entries.
const LOOK_AHEAD: usize = 8;
const LOOK_AHEAD_FROM: usize = 512;

/// Where the owner keeps an entry. It may be reused as soon as the entry is removed.
pub(crate) type Slot = usize;

/// The policy's view of its owner's entries.
pub(crate) trait Slots {
    /// `None` if the slot is empty.
    fn usage(&self, slot: Slot) -> Option<Usage>;
    fn set_usage(&mut self, slot: Slot, usage: Usage);
    fn weight(&self, slot: Slot) -> u64;
}

/// The eviction order of some entries. One that weighs nothing is never part of it.
///
/// The order of fields is fixed, so that those that every insertion writes are next to each other.
#[repr(C)]
pub(crate) struct Eviction {
    /// The window, oldest first. Removing an entry leaves its item here, to be skipped in its turn.
    queue: VecDeque<Arrival>,
    window: Size,
    /// The last entry to add weight, which is not evicted to make room for itself.
    newest: Option<u32>,
    /// Counts contests, only to pace [`prefetch`](Self::prefetch). It wraps.
    contests: u8,
    main: Size,
    window_share: Capacity,
    main_share: Capacity,
    history: History,
    /// The victim that won the last contest.
    victim: Option<u32>,
    hand: u32,
    strategy: Strategy,
    main_slots: SlotSet,
    /// No entry weighs more.
    heaviest: u64,
}

/// Room for entries, by their number and by their weight.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub(crate) len: u64,
    pub(crate) weight: u64,
    /// An entry that weighs more is *bulky*: it takes the room of many others. One that is not may enter
    /// the main space whenever there is room by number.
    pub(crate) bulky: u64,
}

impl Capacity {
    /// Room for any entries that together weigh this much.
    pub(crate) fn of(weight: u64) -> Self {
        Self {
            len: weight,
            weight,
            bulky: 0,
        }
    }
}

#[derive(Clone, Copy)]
struct Arrival {
    slot: u32,
    /// The bits that the history needs.
    hash: u32,
}

/// The weight is wider than an entry's, so that it cannot overflow.
#[derive(Clone, Copy, Default)]
#[repr(Rust, packed(8))]
struct Size {
    len: usize,
    weight: u128,
}

impl Size {
    #[inline]
    fn add(&mut self, weight: u64) {
        self.len += 1;
        self.weight += u128::from(weight);
    }

    #[inline]
    fn subtract(&mut self, weight: u64) {
        self.len -= 1;
        self.weight -= u128::from(weight);
    }
}

impl Eviction {
    pub(crate) fn new() -> Self {
        Self {
            strategy: STRATEGIES[0],
            window_share: Capacity::of(0),
            main_share: Capacity::of(u64::MAX),
            queue: VecDeque::new(),
            window: Size::default(),
            main: Size::default(),
            main_slots: SlotSet::default(),
            contests: 0,
            hand: 0,
            victim: None,
            newest: None,
            history: History::default(),
            heaviest: 0,
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.window.len + self.main.len
    }

    #[inline]
    pub(crate) fn weight(&self) -> u128 {
        self.window.weight + self.main.weight
    }

    pub(crate) fn heaviest(&self) -> u64 {
        self.heaviest
    }

    pub(crate) fn newest(&self) -> Option<Slot> {
        self.newest.map(|slot| slot as Slot)
    }

    /// Divides `capacity`, which is what it will hold when the cache is full, between the two spaces.
    /// They drift to their shares as entries come and go.
    pub(crate) fn configure(&mut self, strategy: Strategy, capacity: Capacity) {
        let percent = u64::from(strategy.window_percent);
        let window = |total: u64| (total / 100 * percent + total % 100 * percent / 100).max(1);
        // A cache may never come near its maximum, and its entries should not all stay in the window.
        let in_sight = |held: u128, most: u64| (2 * held).min(most.into()) as u64;
        self.strategy = strategy;
        self.window_share = Capacity {
            len: window(in_sight(self.len() as u128, capacity.len)),
            weight: window(in_sight(self.weight(), capacity.weight)),
            ..capacity
        };
        self.main_share = Capacity {
            len: capacity.len.saturating_sub(window(capacity.len)),
            weight: capacity.weight.saturating_sub(window(capacity.weight)),
            ..capacity
        };
    }

    /// Adds an entry whose usage is [in the window](Usage::with_in_window).
    #[inline]
    pub(crate) fn insert(&mut self, slots: &mut impl Slots, slot: Slot, hash: u64, weight: u64) {
        let (slot, hash) = (slot as u32, hash as u32);
        self.queue.push_back(Arrival { slot, hash });
        self.window.add(weight);
        self.newest = Some(slot);
        if weight > self.heaviest {
            self.heaviest = weight;
        }
        if self.queue.len() > 2 * self.window.len + 16 {
            self.compact(slots);
        }
        // Two out for one in, so that a window above its share shrinks.
        for _ in 0..2 {
            if self.main.len as u64 >= self.main_share.len || !self.window_overflows() {
                break;
            }

            let room = u128::from(self.main_share.weight).saturating_sub(self.main.weight);
            self.promote_oldest(slots, room.max(self.main_share.bulky.into()));
        }
    }

    /// Adds an entry straight to the main space.
    pub(crate) fn add_to_main(&mut self, slots: &mut impl Slots, slot: Slot) {
        set_in_window(slots, slot, false);
        self.main.add(slots.weight(slot));
        self.heaviest = self.heaviest.max(slots.weight(slot));
        self.main_slots.insert(slot);
    }

    /// Forgets an entry, which had this usage and weight.
    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot, usage: Usage, weight: u64) {
        if usage.in_window {
            self.window.subtract(weight);
        } else {
            self.main.subtract(weight);
            self.main_slots.remove(slot);
            self.victim.take_if(|victim| *victim == slot as u32);
        }
        self.newest.take_if(|newest| *newest == slot as u32);
    }

    /// Follows a change in the weight of an entry, which weighed `old`. Either weight may be 0.
    pub(crate) fn reweigh(&mut self, slots: &mut impl Slots, slot: Slot, hash: u64, old: u64) {
        let (Some(usage), new) = (slots.usage(slot), slots.weight(slot)) else {
            return;
        };
        if old == 0 {
            set_in_window(slots, slot, true);
            self.insert(slots, slot, hash, new);
        } else if new == 0 {
            self.remove(slot, usage, old);
            set_in_window(slots, slot, false);
        } else {
            let space = match usage.in_window {
                true => &mut self.window,
                false => &mut self.main,
            };
            space.subtract(old);
            space.add(new);
            if new > old {
                self.newest = Some(slot as u32);
                self.heaviest = self.heaviest.max(new);
            }
        }
    }

    /// Tells whether the window holds a bulky entry beyond its share. If so, and `even_if_newest`, that
    /// entry is no longer spared.
    pub(crate) fn has_bulky_newcomer(&mut self, even_if_newest: bool) -> bool {
        let most = self.window_share.weight.max(self.main_share.bulky);
        let is_over = { self.window.weight } > most.into();
        self.newest.take_if(|_| is_over && even_if_newest);
        is_over && self.window_overflows()
    }

    /// Chooses the entry that makes room for the newest. The owner must then remove it.
    /// `hash_of` gives the hash of an entry's key, if it can.
    #[inline]
    pub(crate) fn select<S: Slots>(
        &mut self,
        slots: &mut S,
        now: Tick,
        hash_of: impl FnOnce(&S, Slot) -> Option<u64>,
    ) -> Option<Slot> {
        // While the window is within its share, a victim leaves with no contest.
        let mut victim = match self.window_overflows() {
            true => None,
            false => self.find_victim(slots, now),
        };
        let candidate = victim.is_none().then(|| self.take_candidate(slots));
        if let Some((arrival, usage)) = candidate.flatten() {
            let (slot, earlier) = (arrival.slot as Slot, self.history.take(arrival.hash, now));
            // A key that has been used once never wins, and most are such keys.
            if earlier.is_some() || usage.is_reused() {
                victim = self.find_victim(slots, now);
            }
            let wins = |(_, victim)| self.strategy.admission.admits(usage, earlier, victim, now);
            if !victim.is_some_and(wins) {
                (self.history).record(arrival.hash, usage.continuing(earlier), self.len());
                return Some(slot);
            }
            slots.set_usage(slot, usage.continuing(earlier).without_lives());
            self.window.subtract(slots.weight(slot));
            self.add_to_main(slots, slot);
        }
        let (slot, usage) = victim?;
        if let Some(hash) = hash_of(slots, slot) {
            self.history.record(hash as u32, usage, self.len());
        }
        Some(slot)
    }

    /// Chooses an entry to give up when none has arrived here, as after the maximum is lowered. The
    /// owner must then remove it.
    ///
    /// This takes no lives. A mass eviction would otherwise sweep them all away, with no time
    /// between the sweeps for the entries in use to earn them back.
    pub(crate) fn coldest(
        &mut self,
        slots: &mut impl Slots,
        now: Tick,
        spared: Option<Slot>,
    ) -> Option<Slot> {
        for _ in 0..COLDEST_SAMPLE {
            if self.window_overflows() || self.main.len < COLDEST_SAMPLE {
                self.promote_oldest(slots, u128::MAX);
            }
        }
        (0..self.main.len.min(COLDEST_SAMPLE))
            .filter_map(|_| self.advance_hand().filter(|slot| Some(*slot) != spared))
            .min_by_key(|slot| slots.usage(*slot).map(|usage| usage.heat(now)))
    }

    /// Follows the entries to their new slots. `moved` gives `None` for a slot that was empty.
    pub(crate) fn relocate(&mut self, moved: impl Fn(Slot) -> Option<Slot>) {
        let moved_short = |slot: u32| moved(slot as Slot).map(|slot| slot as u32);
        let old = std::mem::take(&mut self.main_slots);
        (old.iter().filter_map(&moved)).for_each(|slot| _ = self.main_slots.insert(slot));
        (self.queue).retain_mut(|it| moved_short(it.slot).map(|slot| it.slot = slot).is_some());
        self.queue.shrink_to(2 * self.queue.len());
        self.victim = self.victim.and_then(moved_short);
        self.newest = self.newest.and_then(moved_short);
        self.history.shrink_to(self.len());
    }

    /// The window may always hold the newest entry, however heavy.
    #[inline]
    fn window_overflows(&self) -> bool {
        let (Size { len, weight }, share) = (self.window, self.window_share);
        len > usize::from(self.newest.is_some())
            && (len as u64 > share.len || weight > share.weight.into())
    }

    /// Moves the window's oldest entry to the main space with no contest, if it fits in `room`.
    fn promote_oldest(&mut self, slots: &mut impl Slots, room: u128) {
        let Some((arrival, _)) = self.pop_oldest(slots) else {
            return;
        };
        let (slot, weight) = (arrival.slot as Slot, slots.weight(arrival.slot as Slot));
        if u128::from(weight) > room {
            return self.queue.push_front(arrival);
        }
        self.window.subtract(weight);
        self.add_to_main(slots, slot);
    }

    /// Every few calls, reads what the next few contests will. That memory is cold, and the processor
    /// can fetch it all at once, where each contest would wait for its own.
    #[inline]
    fn prefetch(&mut self, slots: &impl Slots) {
        self.contests = self.contests.wrapping_add(1);
        if usize::from(self.contests) % LOOK_AHEAD == 0 && self.len() >= LOOK_AHEAD_FROM {
            let read = |Arrival { slot, hash }: &Arrival| {
                let usage = slots.usage(*slot as Slot).map_or(0, Usage::word);
                usage ^ u32::from(self.history.prefetch(*hash))
            };
            let next = self.queue.iter().take(LOOK_AHEAD);
            black_box(next.map(read).fold(0, |a, b| a ^ b));
        }
    }

    #[inline]
    fn pop_oldest(&mut self, slots: &impl Slots) -> Option<(Arrival, Usage)> {
        loop {
            let arrival = self.queue.pop_front()?;
            match slots.usage(arrival.slot as Slot) {
                Some(usage) if usage.in_window => return Some((arrival, usage)),
                _ => {}
            }
        }
    }

    /// The window judges by recency alone: any number of hits earns one more round. Only one entry
    /// gets that in each eviction, since a longer search could reach entries that have had no time
    /// to be hit.
    #[inline]
    fn take_candidate(&mut self, slots: &mut impl Slots) -> Option<(Arrival, Usage)> {
        self.prefetch(slots);
        let mut may_pass = true;
        loop {
            let (arrival, usage) = self.pop_oldest(slots)?;
            if self.newest == Some(arrival.slot) {
                self.queue.push_back(arrival);
                if self.window.len == 1 {
                    return None;
                }
            } else if usage.has_lives() && std::mem::take(&mut may_pass) {
                slots.set_usage(arrival.slot as Slot, usage.without_lives());
                self.queue.push_back(arrival);
            } else {
                return Some((arrival, usage));
            }
        }
    }

    /// Moves the hand on, and returns the victim. If every entry that the hand may pass has lives, it
    /// settles for one of those.
    fn find_victim(&mut self, slots: &mut impl Slots, now: Tick) -> Option<(Slot, Usage)> {
        let kept = self.victim.filter(|slot| Some(*slot) != self.newest);
        let kept = kept.and_then(|slot| Some((slot as Slot, slots.usage(slot as Slot)?)));
        let mut best = kept.filter(|(_, usage)| !usage.has_lives());
        let mut compared = if best.is_some() { SAMPLE - 1 } else { 0 };
        for _ in 0..self.main.len.min(SWEEP_LIMIT) {
            let slot = self.advance_hand()?;
            let usage = slots.usage(slot)?;
            if self.newest() == Some(slot) {
                continue;
            }
            if best.is_none_or(|(_, best)| usage.is_idler_than(best, now)) {
                best = Some((slot, usage));
            }
            match usage.has_lives() {
                true => slots.set_usage(slot, usage.with_one_life_less()),
                false => compared += 1,
            }
            if compared == SAMPLE {
                break;
            }
        }
        self.victim = best.map(|(slot, _)| slot as u32);
        best
    }

    #[inline]
    fn advance_hand(&mut self) -> Option<Slot> {
        let next = self.main_slots.next_from(self.hand as Slot);
        let slot = next.or_else(|| self.main_slots.next_from(0))?;
        self.hand = slot as u32 + 1;
        Some(slot)
    }

    /// Drops the items that removed entries have left in the queue. If a slot has been reused, the
    /// last item for it is the true one.
    #[cold]
    fn compact(&mut self, slots: &impl Slots) {
        let mut seen = SlotSet::default();
        for arrival in std::mem::take(&mut self.queue).into_iter().rev() {
            let slot = arrival.slot as Slot;
            if slots.usage(slot).is_some_and(|usage| usage.in_window) && seen.insert(slot) {
                self.queue.push_front(arrival);
            }
        }
    }

    /// Checks the two spaces against their totals, and returns the slots in them.
    #[cfg(test)]
    pub(crate) fn audit(&self, slots: &impl Slots) -> std::collections::BTreeSet<Slot> {
        let in_window = |slot: &Slot| slots.usage(*slot).is_some_and(|usage| usage.in_window);
        let queued = self.queue.iter().map(|arrival| arrival.slot as Slot);
        let window: std::collections::BTreeSet<_> = queued.filter(in_window).collect();
        let main = self.main_slots.iter().filter(|it| !in_window(it)).collect();
        for (members, size) in [(&window, &self.window), (&main, &self.main)] {
            let weight = members.iter().map(|slot| u128::from(slots.weight(*slot)));
            assert_eq!((members.len(), weight.sum()), (size.len, size.weight));
        }
        &window | &main
    }
}

#[inline]
fn set_in_window(slots: &mut impl Slots, slot: Slot, in_window: bool) {
    if let Some(usage) = slots.usage(slot) {
        slots.set_usage(slot, usage.with_in_window(in_window));
    }
}
