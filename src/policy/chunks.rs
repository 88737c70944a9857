//! A growable array indexed by [`EntryId`] that never moves more than one chunk.
//!
//! A `Vec` of ten million nodes would copy them all when it grows and leave up to half of its
//! memory unused. Chunks of a fixed size avoid both. Only the first chunk starts short, so that a
//! small cache stays small.

use std::ops::{Index, IndexMut};

use super::EntryId;

const CHUNK: usize = 1024;

pub(crate) struct Chunks<T> {
    chunks: Vec<Vec<T>>,
}

fn locate(id: EntryId) -> (usize, usize) {
    (id as usize / CHUNK, id as usize % CHUNK)
}

impl<T> Chunks<T> {
    /// `None` if the array has not grown as far as `id`. An element that was never written may
    /// also read as its default.
    #[inline]
    pub(crate) fn get(&self, id: EntryId) -> Option<&T> {
        let (chunk, offset) = locate(id);
        self.chunks.get(chunk)?.get(offset)
    }

    #[cfg(test)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.chunks.iter().flatten()
    }

    /// Frees the chunks that hold no element below `len`.
    pub(crate) fn release_from(&mut self, len: EntryId) {
        self.chunks.truncate((len as usize).div_ceil(CHUNK));
    }
}

impl<T: Default + Clone> Chunks<T> {
    #[inline]
    pub(crate) fn get_or_grow(&mut self, id: EntryId) -> &mut T {
        if self.get(id).is_none() {
            self.grow(id);
        }
        &mut self[id]
    }

    #[cold]
    fn grow(&mut self, id: EntryId) {
        let (chunk, offset) = locate(id);
        if self.chunks.len() <= chunk {
            self.chunks.resize_with(chunk + 1, Vec::new);
        }
        let len = match chunk {
            0 => (offset + 1).next_power_of_two(),
            _ => CHUNK,
        };
        let chunk = &mut self.chunks[chunk];
        chunk.reserve_exact(len - chunk.len());
        chunk.resize(len, T::default());
    }
}

impl<T> Default for Chunks<T> {
    fn default() -> Self {
        Self { chunks: Vec::new() }
    }
}

impl<T> Index<EntryId> for Chunks<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: EntryId) -> &T {
        let (chunk, offset) = locate(id);
        &self.chunks[chunk][offset]
    }
}

impl<T> IndexMut<EntryId> for Chunks<T> {
    #[inline]
    fn index_mut(&mut self, id: EntryId) -> &mut T {
        let (chunk, offset) = locate(id);
        &mut self.chunks[chunk][offset]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growing_keeps_earlier_elements() {
        let mut chunks = Chunks::<u32>::default();
        for id in 0..5_000 {
            *chunks.get_or_grow(id) = id;
        }
        assert!((0..5_000).all(|id| chunks[id] == id));
    }

    #[test]
    fn only_the_chunks_in_use_are_allocated() {
        let mut chunks = Chunks::<u32>::default();
        chunks.get_or_grow(9);
        chunks.get_or_grow(1_000_000);
        let allocated: usize = chunks.chunks.iter().map(Vec::capacity).sum();
        assert_eq!(allocated, 16 + CHUNK);
        assert_eq!(chunks.get(500_000), None);
    }
}
