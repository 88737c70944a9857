//! What a run records. Nothing here knows of the cache.
//!
//! Every thread takes its times from one counter, so a smaller tick really did come first. A call
//! takes one tick before it begins and one after it returns, and takes effect somewhere between.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

pub(crate) type Key = u64;
pub(crate) type Tick = u64;
/// A value is named by the tick at which it was made, so no two are alike.
pub(crate) type Id = Tick;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) began: Tick,
    pub(crate) ended: Tick,
}

/// Something that happened to one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Made(Id),
    /// Any change that begins after this tick is newer than the value.
    Dated(Id, Tick),
    /// The cache had stored the value by this tick.
    Stored(Id, Tick),
    /// The value's write failed, or its condition did not hold.
    Refused(Id),
    /// An atomic step saw the value, and replaced or removed it.
    Taken(Id),
    /// A loader read the source at the start of the span, and returned at its end.
    Load(Span, Option<Id>),
    /// A write or an invalidation that succeeded.
    Change(Span),
    /// A read gave this value, or with `None` said that the source has no such key.
    Read(Span, Option<Id>),
    Reported(Id, Tick),
    Dropped(Id),
}

/// How often each kind of thing was seen.
pub(crate) type Tally = BTreeMap<String, u64>;

#[derive(Default)]
pub(crate) struct History {
    pub(crate) keys: BTreeMap<Key, Vec<Event>>,
    /// What the checker has no use for, but which shows what the run reached.
    pub(crate) seen: Tally,
}

#[derive(Default)]
pub(crate) struct Recorder {
    clock: AtomicU64,
    history: Mutex<History>,
}

impl Recorder {
    pub(crate) fn tick(&self) -> Tick {
        self.clock.fetch_add(1, SeqCst) + 1
    }

    /// The span from `began` until now.
    pub(crate) fn since(&self, began: Tick) -> Span {
        let ended = self.tick();
        Span { began, ended }
    }

    pub(crate) fn record(&self, key: Key, event: Event) {
        self.history.lock().keys.entry(key).or_default().push(event);
    }

    pub(crate) fn saw(&self, what: impl Into<String>) {
        *self.history.lock().seen.entry(what.into()).or_default() += 1;
    }

    pub(crate) fn finish(&self) -> History {
        std::mem::take(&mut self.history.lock())
    }
}
