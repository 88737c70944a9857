//! The default hasher, and the mixing that makes any hasher's output usable.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};

/// The default hasher of a cache: fast, and seeded at random for each cache.
///
/// Its algorithm may change in any release. It defeats collisions prepared in advance, but not an
/// attacker who studies a running process. For that, pass [`std::hash::RandomState`] to
/// [`Builder::hasher`](crate::Builder::hasher).
#[derive(Clone, Default)]
pub struct DefaultHashBuilder(foldhash::fast::RandomState);

/// Public only because it is an associated type; users cannot name it.
pub struct OpaqueHasher(foldhash::fast::FoldHasher<'static>);

impl BuildHasher for DefaultHashBuilder {
    type Hasher = OpaqueHasher;

    #[inline]
    fn build_hasher(&self) -> OpaqueHasher {
        OpaqueHasher(self.0.build_hasher())
    }
}

impl fmt::Debug for OpaqueHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpaqueHasher").finish_non_exhaustive()
    }
}

impl fmt::Debug for DefaultHashBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHashBuilder").finish_non_exhaustive()
    }
}

macro_rules! forward {
    ($($method:ident($input:ty)),*) => {$(
        #[inline]
        fn $method(&mut self, input: $input) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for OpaqueHasher {
    forward!(write(&[u8]), write_u8(u8), write_u16(u16), write_u32(u32));
    forward!(write_u64(u64), write_u128(u128), write_usize(usize));

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

/// Hashes a key. The shard, the bucket and the eviction policy each read different bits, so the
/// result is mixed once more: an identity hasher would otherwise put every key in one shard.
#[inline]
pub(crate) fn hash_key<Q: Hash + ?Sized>(hasher: &impl BuildHasher, key: &Q) -> u64 {
    spread(hasher.hash_one(key))
}

#[inline]
pub(crate) fn spread(bits: u64) -> u64 {
    const GOLDEN_RATIO: u128 = 0x9e37_79b9_7f4a_7c15;
    let product = u128::from(bits) * GOLDEN_RATIO;
    product as u64 ^ (product >> 64) as u64
}
