//! Random sequences of steps.
//!
//! Any step makes sense after any other, so a failing script can shrink by losing steps.

use std::time::Duration;

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;

use super::setup::{MAXIMA_OF_ALL_LAYOUTS, Theme, interval, lifetime, maximum, millis};

pub(super) const KEYS: usize = 5;
const MAX_STEPS: usize = 120;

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
    /// Ends a call of the loader or the writer.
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
    GetIfPresent(Name),
    Peek(Name),
    Iterate,
    Refresh(Name),
    RefreshAll(Vec<Name>),
    Change(Name, Change),
    InsertAll(Vec<(Name, Item)>),
    InsertLocally(Name, Item),
    Invalidate { key: Name, local: bool },
    InvalidateKeys(Vec<Name>),
    InvalidateAll { local: bool },
    InvalidateIfAmong(Vec<Name>),
    SetMaximum(u64),
    SetAfterWrite(Duration),
    SetAfterAccess(Duration),
    SetRefresh(Duration),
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

impl Op {
    fn items(&mut self) -> Vec<&mut Item> {
        match self {
            Self::Ask(Request::InsertAll(pairs)) => pairs.iter_mut().map(|p| &mut p.1).collect(),
            Self::End(_, Ending::Found { item, .. })
            | Self::Ask(
                Request::InsertLocally(_, item)
                | Request::Change(
                    _,
                    Change::Insert(item)
                    | Change::InsertWithLifetime(item)
                    | Change::InsertIfAbsent(item)
                    | Change::ReplaceIf(item, _)
                    | Change::Compute(item, _),
                ),
            ) => vec![item],
            _ => Vec::new(),
        }
    }
}

/// Some keys are hotter, so that steps meet on them.
fn key() -> impl Strategy<Value = Name> {
    select(&[0, 0, 0, 0, 1, 1, 2, 3, 4][..])
}

fn keys() -> impl Strategy<Value = Vec<Name>> {
    vec(0..KEYS, 0..KEYS)
}

fn item() -> impl Strategy<Value = Item> {
    let weight = select(&[1, 1, 1, 1, 2, 2, 3, 0, 5, u64::MAX][..]);
    let item = |(weight, life)| Item {
        id: 0,
        weight,
        life,
    };
    (weighted(0.96, weight), lifetime()).prop_map(item)
}

fn pairs() -> impl Strategy<Value = Vec<(Name, Item)>> {
    vec((0..KEYS, item()), 0..KEYS)
}

fn change() -> impl Strategy<Value = Change> {
    use Decision::{Fail, Insert, Keep, Panic, Remove};
    let decision = select(&[Insert, Insert, Keep, Remove, Fail, Panic][..]);
    prop_oneof![
        8 => item().prop_map(Change::Insert),
        2 => item().prop_map(Change::InsertWithLifetime),
        2 => item().prop_map(Change::InsertIfAbsent),
        1 => (item(), any::<bool>()).prop_map(|(item, holds)| Change::ReplaceIf(item, holds)),
        2 => Just(Change::Remove),
        2 => (item(), decision).prop_map(|(item, decision)| Change::Compute(item, decision)),
    ]
}

fn read() -> impl Strategy<Value = Request> {
    prop_oneof![
        22 => key().prop_map(Request::Get),
        4 => key().prop_map(Request::GetEntry),
        8 => key().prop_map(Request::GetWith),
        9 => keys().prop_map(Request::GetAll),
        6 => key().prop_map(Request::GetIfPresent),
        3 => key().prop_map(Request::Peek),
        2 => Just(Request::Iterate),
        4 => key().prop_map(Request::Refresh),
        2 => keys().prop_map(Request::RefreshAll),
    ]
}

fn write() -> impl Strategy<Value = Request> {
    prop_oneof![
        22 => (key(), change()).prop_map(|(key, change)| Request::Change(key, change)),
        3 => pairs().prop_map(Request::InsertAll),
        5 => (key(), item()).prop_map(|(key, item)| Request::InsertLocally(key, item)),
        4 => (key(), any::<bool>()).prop_map(|(key, local)| Request::Invalidate { key, local }),
        1 => keys().prop_map(Request::InvalidateKeys),
        1 => any::<bool>().prop_map(|local| Request::InvalidateAll { local }),
        2 => keys().prop_map(Request::InvalidateIfAmong),
    ]
}

fn adjustment() -> impl Strategy<Value = Request> {
    let shorter = || prop_oneof![lifetime(), millis(&[100, 0])];
    prop_oneof![
        2 => maximum().prop_map(Request::SetMaximum),
        2 => shorter().prop_map(Request::SetAfterWrite),
        2 => shorter().prop_map(Request::SetAfterAccess),
        1 => interval().prop_map(Request::SetRefresh),
    ]
}

fn ending(theme: Theme) -> impl Strategy<Value = Ending> {
    let found = |(item, omitted, extra)| Ending::Found {
        item,
        omitted,
        extra,
    };
    prop_oneof![
        6 => (item(), vec(key(), 0..3), weighted(0.6, 0..KEYS)).prop_map(found),
        theme.pick(3, 7) => Just(Ending::Error),
        1 => Just(Ending::Panic),
    ]
}

fn op(theme: Theme) -> impl Strategy<Value = Op> {
    const YEAR: u64 = 365 * 24 * 3_600_000;
    let jump = millis(&[100, 1, 100, 100, 100, 200, 200, 300, 500, 1_000, YEAR]);
    let usual = prop_oneof![
        30 => read().prop_map(Op::Ask),
        theme.pick(22, 4) => write().prop_map(Op::Ask),
        3 => adjustment().prop_map(Op::Ask),
        22 => (0..4usize, ending(theme)).prop_map(|(which, ending)| Op::End(which, ending)),
        theme.pick(5, 2) => (0..2usize).prop_map(Op::Decide),
        3 => (0..4usize).prop_map(Op::Cancel),
        6 => jump.prop_map(Op::Jump),
        8 => (0..2usize).prop_map(Op::JumpOntoDeadline),
        3 => (0..2usize).prop_map(Op::JumpShortOfDeadline),
        1 => Just(Op::Maintain),
    ];
    let favoured = match theme {
        Theme::Anything | Theme::Outage => return usual.boxed(),
        Theme::Backlog => prop_oneof![
            6 => (0..KEYS).prop_map(|key| Op::Ask(Request::GetIfPresent(key))),
            2 => pairs().prop_map(|pairs| Op::Ask(Request::InsertAll(pairs))),
            1 => millis(&[100]).prop_map(Op::Jump),
        ]
        .boxed(),
        Theme::Burst => pairs()
            .prop_map(|pairs| Op::Ask(Request::InsertAll(pairs)))
            .boxed(),
        Theme::Resizing => select(&MAXIMA_OF_ALL_LAYOUTS[..])
            .prop_map(|maximum| Op::Ask(Request::SetMaximum(maximum)))
            .boxed(),
    };
    let weight = if theme == Theme::Resizing { 1 } else { 5 };
    prop_oneof![5 => usual, weight => favoured].boxed()
}

pub(super) fn script(theme: Theme) -> impl Strategy<Value = Vec<Step>> {
    let then = prop_oneof![
        5 => Just(Then::Everything),
        1 => Just(Then::Tasks),
        if theme == Theme::Burst { 100 } else { 4 } => Just(Then::Nothing),
    ];
    let number = |(number, (mut op, then)): (usize, (Op, Then))| {
        (number * 10..)
            .zip(op.items())
            .for_each(|(id, item)| item.id = id);
        Step(op, then)
    };
    vec((op(theme), then), 0..MAX_STEPS)
        .prop_map(move |steps| steps.into_iter().enumerate().map(number).collect())
}
