//! What to evict and when to look at an entry again, as plain single-threaded structures.
//!
//! Maintenance owns them. They know entries by number alone.

pub(crate) mod chunks;
pub(crate) mod eviction;
pub(crate) mod wheel;

/// The number of an entry. Numbers are dense, and reused once maintenance has forgotten them.
pub(crate) type EntryId = u32;

/// No entry has this number or a higher one, which leaves those for the heads of lists.
pub(crate) const ID_LIMIT: EntryId = EntryId::MAX - 1024;
