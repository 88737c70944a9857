//! A hierarchical timer wheel with exact deadlines.
//!
//! Read a time as a number in base 64. A timer is filed under the highest digit in which its
//! deadline differs from the wheel's own time, in the bucket for that digit's value. When the wheel
//! reaches a bucket, each timer in it has either come due or now agrees with the wheel in that
//! digit, and is filed under a lower one. So a timer moves at most once for each digit, however
//! many timers there are, and setting or cancelling one is a list operation.
//!
//! Advancing only splices whole buckets onto a list of reached timers. They are sorted out one
//! [`step`](Wheel::step) at a time, so the caller can stop whenever it has done enough.

#[cfg(test)]
mod audit;

use super::chunks::Chunks;
use super::{EntryId, ID_LIMIT};

const DIGIT_BITS: u32 = 6;
const BASE: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;
const BUCKETS: usize = LEVELS * BASE;
/// The head of the list of reached timers. The buckets' heads come before it.
const REACHED: EntryId = ID_LIMIT + BUCKETS as EntryId;
const UNLINKED: EntryId = EntryId::MAX;

/// A member of a circular list. In a bucket's head, `deadline` is at most its earliest timer's.
#[derive(Clone, Copy)]
struct Link {
    prev: EntryId,
    next: EntryId,
    deadline: u64,
}

impl Default for Link {
    fn default() -> Self {
        Self {
            prev: UNLINKED,
            next: UNLINKED,
            deadline: 0,
        }
    }
}

impl Link {
    fn empty_head(head: EntryId) -> Self {
        Self {
            prev: head,
            next: head,
            deadline: u64::MAX,
        }
    }
}

#[derive(Default)]
pub(crate) struct Wheel {
    now: u64,
    timers: Chunks<Link>,
    /// Empty until the first timer is set.
    heads: Vec<Link>,
    /// For each level, a bit for each bucket that holds a timer.
    occupied: [u64; LEVELS],
}

impl Wheel {
    /// Makes sure that the timer of `id` fires by `deadline`. One that is set for sooner stays.
    pub(crate) fn set_by(&mut self, id: EntryId, deadline: u64) {
        let timer = self.timers.get(id).filter(|link| link.prev != UNLINKED);
        if timer.is_none_or(|timer| timer.deadline > deadline) {
            self.set(id, deadline);
        }
    }

    fn set(&mut self, id: EntryId, deadline: u64) {
        if self.heads.is_empty() {
            self.heads = (ID_LIMIT..=REACHED).map(Link::empty_head).collect();
        }
        self.cancel(id);
        let head = if deadline <= self.now {
            REACHED
        } else {
            self.open_bucket(deadline)
        };
        let prev = self.link(head).prev;
        *self.timers.get_or_grow(id) = Link {
            prev,
            next: head,
            deadline,
        };
        self.link(prev).next = id;
        self.link(head).prev = id;
    }

    pub(crate) fn cancel(&mut self, id: EntryId) {
        let Some(&Link { prev, next, .. }) = self.timers.get(id).filter(|l| l.prev != UNLINKED)
        else {
            return;
        };
        self.timers[id] = Link::default();
        self.link(prev).next = next;
        self.link(next).prev = prev;
        if prev == next && prev != REACHED {
            self.close_bucket(prev);
        }
    }

    /// Moves the wheel's time to `now`. That is earlier only if the cache has passed from one paused
    /// runtime to another, and then every timer is filed afresh.
    pub(crate) fn advance(&mut self, now: u64) {
        if now == self.now {
            return;
        }
        let top = if now < self.now {
            LEVELS
        } else {
            level_between(self.now, now)
        };
        for level in 0..LEVELS.min(top + 1) {
            let reached = match top - level {
                0 => u64::MAX >> (BASE - 1 - digit(now, level)),
                _ => u64::MAX,
            };
            while let Some(head) = first_head(level, self.occupied[level] & reached) {
                self.splice_onto_reached(head);
            }
        }
        self.now = now;
    }

    pub(crate) fn has_reached_timers(&self) -> bool {
        self.heads
            .last()
            .is_some_and(|reached| reached.next != REACHED)
    }

    /// Takes one reached timer, and returns it if it is due.
    pub(crate) fn step(&mut self) -> Option<EntryId> {
        let id = self
            .heads
            .last()
            .map(|reached| reached.next)
            .filter(|id| *id != REACHED)?;
        let deadline = self.timers[id].deadline;
        if deadline > self.now {
            self.set(id, deadline);
            return None;
        }
        self.cancel(id);
        Some(id)
    }

    /// No timer that has yet to be reached is due before this.
    pub(crate) fn next_deadline(&self) -> Option<u64> {
        let head = (0..LEVELS).find_map(|level| first_head(level, self.occupied[level]))?;
        Some(self.heads[(head - ID_LIMIT) as usize].deadline)
    }

    fn link(&mut self, id: EntryId) -> &mut Link {
        match id.checked_sub(ID_LIMIT) {
            Some(bucket) => &mut self.heads[bucket as usize],
            None => &mut self.timers[id],
        }
    }

    fn open_bucket(&mut self, deadline: u64) -> EntryId {
        let level = level_between(self.now, deadline);
        let digit = digit(deadline, level);
        self.occupied[level] |= 1 << digit;
        let head = ID_LIMIT + (level * BASE + digit) as EntryId;
        let earliest = &mut self.link(head).deadline;
        *earliest = deadline.min(*earliest);
        head
    }

    fn close_bucket(&mut self, head: EntryId) {
        let bucket = (head - ID_LIMIT) as usize;
        self.occupied[bucket / BASE] &= !(1 << (bucket % BASE));
        self.heads[bucket] = Link::empty_head(head);
    }

    fn splice_onto_reached(&mut self, head: EntryId) {
        let Link {
            next: first,
            prev: last,
            ..
        } = *self.link(head);
        let tail = self.link(REACHED).prev;
        self.link(tail).next = first;
        self.link(first).prev = tail;
        self.link(last).next = REACHED;
        self.link(REACHED).prev = last;
        self.close_bucket(head);
    }
}

/// The highest digit in which two different times differ.
fn level_between(a: u64, b: u64) -> usize {
    ((a ^ b).ilog2() / DIGIT_BITS) as usize
}

fn digit(time: u64, level: usize) -> usize {
    (time >> (level as u32 * DIGIT_BITS)) as usize % BASE
}

/// The head of the earliest of `buckets`.
fn first_head(level: usize, buckets: u64) -> Option<EntryId> {
    (buckets != 0).then(|| ID_LIMIT + (level * BASE) as EntryId + buckets.trailing_zeros())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn timers_fire_exactly_when_due_at_every_scale() {
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let span = |rng: &mut fastrand::Rng| rng.u64(..) >> rng.u32(12..64);
            let (mut wheel, mut model, mut now) = (Wheel::default(), BTreeMap::new(), 0u64);
            for _ in 0..500 {
                let id = rng.u32(..50);
                match rng.u8(..5) {
                    4 => now = now.saturating_sub(span(&mut rng)),
                    0 => {
                        wheel.cancel(id);
                        model.remove(&id);
                    }
                    1 => {
                        now = wheel
                            .next_deadline()
                            .filter(|_| rng.bool())
                            .unwrap_or(now + span(&mut rng))
                    }
                    _ => {
                        let deadline = now + span(&mut rng);
                        wheel.set_by(id, deadline);
                        let earliest = model.entry(id).or_insert(deadline);
                        *earliest = deadline.min(*earliest);
                    }
                }
                wheel.advance(now);
                while wheel.has_reached_timers() {
                    if let Some(id) = wheel.step() {
                        assert!(model.remove(&id).unwrap() <= now, "seed {seed}: early");
                    }
                }
                assert_eq!(wheel.audit(), model, "seed {seed}");
                let earliest = model.values().min().copied();
                assert!(
                    earliest.is_none_or(|deadline| deadline > now),
                    "seed {seed}: late"
                );
                assert_eq!(
                    wheel.next_deadline().is_some(),
                    earliest.is_some(),
                    "seed {seed}"
                );
                assert!(wheel.next_deadline() <= earliest, "seed {seed}: oversleeps");
                assert!(
                    wheel.next_deadline().is_none_or(|wake| wake > now),
                    "seed {seed}: spins"
                );
            }
        }
    }
}
