//! The steps that a script is made of.
//!
//! Any step makes sense after any other, so a failing script can shrink by losing steps.

use std::time::Duration;

pub(super) const KEYS: usize = 5;

/// A key, below [`KEYS`].
pub(super) type Name = usize;
/// The number of the step that made a request.
pub(super) type CallerId = usize;
/// Tells values apart. Divided by ten, it is the number of the step that made the value.
pub(super) type ValueId = usize;

#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    pub(super) id: ValueId,
    /// `None` makes the weigher panic.
    pub(super) weight: Option<u64>,
    pub(super) life: Duration,
}

#[derive(Clone, Debug)]
pub(super) struct Step(pub(super) Op, pub(super) Then);

/// What gets to run before the next step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Then {
    Nothing,
    /// The cache's tasks, while the callers starve.
    Tasks,
    Everything,
}

/// A number in one of these picks among whatever is pending at the time.
#[derive(Clone, Debug)]
pub(super) enum Op {
    Ask(Request),
    /// Ends a call of the loader, of the writer or of a caller's own load.
    End(usize, Ending),
    /// Lets a `compute` function return.
    Decide(usize),
    /// Drops a caller.
    Cancel(usize),
    Jump(Duration),
    JumpOntoDeadline(usize),
    JumpShortOfDeadline(usize),
    /// Polls `run_pending_tasks` once, so that maintenance runs and nothing else does.
    Maintain,
}

#[derive(Clone, Debug)]
pub(super) enum Request {
    Get(Name),
    GetEntry(Name),
    GetWith(Name),
    GetAll(Vec<Name>),
    GetOrLoad(Name, Output),
    GetAllOrLoad(Vec<Name>),
    /// No step can come while it blocks, so it brings its load's ending.
    GetOrLoadBlocking {
        key: Name,
        optional: bool,
        ending: Ending,
    },
    GetIfPresent(Name),
    GetEquivalent(Name),
    Peek(Name),
    Iterate,
    Refresh(Name),
    RefreshAll(Vec<Name>),
    Change(Name, Change),
    InsertAll(Vec<(Name, Item)>),
    InsertLocally(Name, Item),
    Invalidate {
        key: Name,
        local: bool,
    },
    InvalidateKeys(Vec<Name>),
    InvalidateAll {
        local: bool,
    },
    InvalidateIfAmong(Vec<Name>),
    InvalidateKeysIfAmong(Vec<Name>),
    SetMaximum(u64),
    SetAfterWrite(Duration),
    SetAfterAccess(Duration),
    SetRefresh(Duration),
}

/// What a load that runs in its caller returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Output {
    /// It can say "not found".
    pub(super) optional: bool,
    /// With an error type, the method is `get_or_load_shared`.
    pub(super) shares: Option<ErrorType>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ErrorType {
    Plain,
    Boxed,
}

/// The writes that go to the writer, and that wait for one another.
#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Insert(Item),
    InsertWithLifetime(Item),
    InsertIfAbsent(Item),
    ReplaceIf(Item, bool),
    Remove,
    Compute(Item, Decision),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Decision {
    Insert,
    Keep,
    Remove,
    Fail,
    Panic,
}

#[derive(Clone, Debug)]
pub(super) enum Ending {
    /// For the writer, this is success.
    Found {
        item: Item,
        omitted: Vec<Name>,
        extra: Option<Name>,
    },
    Error,
    Panic,
}

impl Item {
    /// The value that an [`Ending::Found`] gives for a key.
    pub(super) fn for_key(self, key: Name) -> Self {
        let id = self.id + key;
        Self { id, ..self }
    }
}

impl Request {
    /// Whether it waits while the listener's queue is congested.
    pub(super) fn is_async_write(&self) -> bool {
        match self {
            Self::Change(..) | Self::InsertAll(_) | Self::InvalidateKeys(_) => true,
            Self::Invalidate { local, .. } | Self::InvalidateAll { local } => !local,
            _ => false,
        }
    }
}
