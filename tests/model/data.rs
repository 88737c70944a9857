//! Keys and values whose copies can be counted, and their hasher.

use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::resume_unwind;
use std::sync::{Arc, Mutex};

use super::script::{CallerId, Item, Name};
use crate::Equivalent;

/// The caller that is being polled, if any. Each key refers to it, which also counts the keys.
pub(super) type Polled = Arc<Mutex<Option<CallerId>>>;

pub(super) struct Key {
    pub(super) name: Name,
    /// No part of the key's identity. It tells two loads of one key apart.
    pub(super) caller: CallerId,
    pub(super) polled: Polled,
}

/// A waiter who takes a key over may do so with a copy of another caller's key. So a copy names the
/// caller that made it.
impl Clone for Key {
    fn clone(&self) -> Self {
        Self {
            name: self.name,
            caller: self.polled.lock().unwrap().unwrap_or(self.caller),
            polled: Arc::clone(&self.polled),
        }
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u8(self.name as u8);
    }
}

/// Stands for a key, and hashes as it does.
#[derive(Hash)]
pub(super) struct Alias(pub(super) u8);

impl Equivalent<Key> for Alias {
    fn equivalent(&self, key: &Key) -> bool {
        usize::from(self.0) == key.name
    }
}

#[derive(Clone)]
pub(super) struct Value {
    pub(super) item: Item,
    pub(super) _alive: Arc<()>,
}

impl Value {
    pub(super) fn weigh(&self) -> u64 {
        self.item.weight.unwrap_or_else(|| panic_quietly())
    }
}

/// The payload of a panic that the script has called for.
pub(super) struct Scripted;

pub(super) fn panic_quietly() -> ! {
    resume_unwind(Box::new(Scripted))
}

/// The same in every run, so that a failure can be replayed.
#[derive(Clone, Copy)]
pub(super) struct Hashing {
    mask: u8,
    hash: u8,
}

impl Hashing {
    pub(super) fn new(collide: bool) -> Self {
        let mask = if collide { 2 } else { u8::MAX };
        Self { mask, hash: 0 }
    }
}

impl BuildHasher for Hashing {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Hashing {
    fn write(&mut self, bytes: &[u8]) {
        self.hash = bytes[0] & self.mask;
    }

    fn finish(&self) -> u64 {
        self.hash.into()
    }
}
