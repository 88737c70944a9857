//! A set of small numbers, one bit for each.

const BITS: usize = u64::BITS as usize;

#[derive(Default)]
pub(super) struct SlotSet(Vec<u64>);

impl SlotSet {
    /// Tells whether the slot is new to the set.
    #[inline]
    pub(super) fn insert(&mut self, slot: usize) -> bool {
        if slot / BITS >= self.0.len() {
            self.0.resize(slot / BITS + 1, 0);
        }
        let (word, bit) = (&mut self.0[slot / BITS], 1 << (slot % BITS));
        std::mem::replace(word, *word | bit) & bit == 0
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: usize) {
        self.0[slot / BITS] &= !(1 << (slot % BITS));
    }

    /// The first member at or after `slot`.
    #[inline]
    pub(super) fn next_from(&self, slot: usize) -> Option<usize> {
        let mut index = slot / BITS;
        let mut word = self.0.get(index)? & (u64::MAX << (slot % BITS));
        while word == 0 {
            index += 1;
            word = *self.0.get(index)?;
        }
        Some(index * BITS + word.trailing_zeros() as usize)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(self.next_from(0), |slot| self.next_from(slot + 1))
    }
}
