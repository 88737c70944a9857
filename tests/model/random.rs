//! Random scripts.

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;

use super::script::{
    Change, Decision, Ending, ErrorType, Item, KEYS, Name, Op, Output, Request, Step, Then,
};
use super::setup::{MAXIMA_OF_ALL_LAYOUTS, Theme, interval, lifetime, maximum, millis};

const MAX_STEPS: usize = 120;

impl Op {
    fn items(&mut self) -> Vec<&mut Item> {
        match self {
            Self::Ask(Request::InsertAll(pairs)) => pairs.iter_mut().map(|p| &mut p.1).collect(),
            Self::End(_, Ending::Found { item, .. })
            | Self::Ask(
                Request::InsertLocally(_, item)
                | Request::GetOrLoadBlocking {
                    ending: Ending::Found { item, .. },
                    ..
                }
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
        2 => key().prop_map(Request::GetEquivalent),
        3 => key().prop_map(Request::Peek),
        2 => Just(Request::Iterate),
        4 => key().prop_map(Request::Refresh),
        2 => keys().prop_map(Request::RefreshAll),
    ]
}

fn read_in_caller(theme: Theme) -> impl Strategy<Value = Request> {
    use ErrorType::{Boxed, Plain};
    let shares = select(&[None, None, Some(Plain), Some(Plain), Some(Boxed)][..]);
    let single = |(key, optional, shares)| Request::GetOrLoad(key, Output { optional, shares });
    let blocking = |(key, optional, ending)| Request::GetOrLoadBlocking {
        key,
        optional,
        ending,
    };
    prop_oneof![
        8 => (key(), any::<bool>(), shares).prop_map(single),
        3 => keys().prop_map(Request::GetAllOrLoad),
        1 => (key(), any::<bool>(), ending(theme)).prop_map(blocking),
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
        2 => keys().prop_map(Request::InvalidateKeysIfAmong),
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
        4 => read_in_caller(theme).prop_map(Op::Ask),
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
        Theme::Takeover => prop_oneof![
            10 => read_in_caller(theme).prop_map(Op::Ask),
            1 => keys().prop_map(|keys| Op::Ask(Request::GetAll(keys))),
            2 => (0..2usize).prop_map(Op::Cancel),
        ]
        .boxed(),
        Theme::NoLoader => prop_oneof![
            4 => key().prop_map(|key| Op::Ask(Request::GetWith(key))),
            2 => key().prop_map(|key| Op::Ask(Request::GetEquivalent(key))),
            2 => read_in_caller(theme).prop_map(Op::Ask),
            2 => (key(), item()).prop_map(|(key, item)| Op::Ask(Request::InsertLocally(key, item))),
            2 => millis(&[100]).prop_map(Op::Jump),
        ]
        .boxed(),
        Theme::Burst => prop_oneof![
            4 => pairs().prop_map(|pairs| Op::Ask(Request::InsertAll(pairs))),
            1 => read_in_caller(theme).prop_map(Op::Ask),
        ]
        .boxed(),
        Theme::Resizing => select(&MAXIMA_OF_ALL_LAYOUTS[..])
            .prop_map(|maximum| Op::Ask(Request::SetMaximum(maximum)))
            .boxed(),
    };
    let weight = match theme {
        Theme::Resizing => 1,
        Theme::Takeover => 2,
        Theme::Burst => 7,
        _ => 5,
    };
    prop_oneof![5 => usual, weight => favoured].boxed()
}

pub(super) fn script(theme: Theme) -> impl Strategy<Value = Vec<Step>> {
    let then = prop_oneof![
        5 => Just(Then::Everything),
        if theme == Theme::Takeover { 2 } else { 1 } => Just(Then::Tasks),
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
