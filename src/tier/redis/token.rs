//! Names that are never used twice, for leases, records and generations.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Eight random bytes for the instance, and eight of a count.
pub(super) type Token = [u8; 16];

pub(super) struct Tokens {
    instance: [u8; 8],
    issued: AtomicU64,
}

impl Tokens {
    pub(super) fn new() -> Self {
        Self {
            // Seeded by the operating system, so instances that start together still differ.
            instance: RandomState::new().hash_one(()).to_be_bytes(),
            issued: AtomicU64::new(0),
        }
    }

    pub(super) fn issue(&self) -> Token {
        let mut token = [0; 16];
        token[..8].copy_from_slice(&self.instance);
        token[8..].copy_from_slice(&self.issued.fetch_add(1, Relaxed).to_be_bytes());
        token
    }

    pub(super) fn is_own(&self, token: &Token) -> bool {
        token.starts_with(&self.instance)
    }
}
