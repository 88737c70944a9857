//! A hasher under which every key is in one table, and is compared with all the others.

use std::hash::{BuildHasher, Hasher};

#[derive(Clone)]
pub(crate) struct Colliding;

impl BuildHasher for Colliding {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        Self
    }
}

impl Hasher for Colliding {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        7
    }
}
