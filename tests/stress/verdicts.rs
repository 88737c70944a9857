//! Tests of the checker itself. Each history that it must reject stands beside the nearest that it
//! must accept.

use crate::checker::{Violation, check};
use crate::history::Event::{self, *};
use crate::history::{Id, Span, Tally, Tick};
use crate::overlaps::{self, OVERTAKEN_LOAD, OVERTAKEN_READ, TEMPTED_READ};

fn span(began: Tick, ended: Tick) -> Span {
    Span { began, ended }
}

/// Checks `events` as part of a history in which the values 10 and 20 are made and dropped.
fn judge(events: &[Event]) -> Result<(), Violation> {
    check(&[&[Made(10), Made(20)], events, &[Dropped(10), Dropped(20)]].concat())
}

fn stale(read: Span, value: Option<Id>, change: Span) -> Result<(), Violation> {
    Err(Violation::StaleRead {
        read,
        value,
        change,
    })
}

#[test]
fn a_loaded_value_is_as_old_as_its_read_of_the_source() {
    let (change, read) = (span(12, 14), span(30, 31));
    let with = |load| judge(&[Load(load, Some(10)), Change(change), Read(read, Some(10))]);
    assert_eq!(with(span(11, 25)), stale(read, Some(10), change));
    assert_eq!(with(span(13, 25)), Ok(()));
}

#[test]
fn a_change_binds_only_the_reads_that_begin_after_it_ends() {
    let change = span(12, 14);
    let with = |read| judge(&[Dated(10, 11), Change(change), Read(read, Some(10))]);
    assert_eq!(with(span(15, 30)), stale(span(15, 30), Some(10), change));
    assert_eq!(with(span(13, 30)), Ok(()));
}

#[test]
fn a_write_does_not_outdate_its_own_value() {
    let own = [Dated(10, 11), Change(span(11, 14))];
    assert_eq!(
        judge(&[own[0], own[1], Read(span(15, 16), Some(10))]),
        Ok(())
    );
}

#[test]
fn a_slow_change_does_not_hide_a_newer_one() {
    let (slow, newer, read) = (span(1, 16), span(12, 14), span(17, 18));
    let events = [Dated(10, 11), Change(slow), Read(read, Some(10))];
    assert_eq!(judge(&events), Ok(()));
    let events = [&events[..], &[Change(newer)]].concat();
    assert_eq!(judge(&events), stale(read, Some(10), newer));
}

#[test]
fn the_earliest_date_of_a_value_counts_and_none_is_assumed() {
    let (change, read) = (span(12, 14), span(30, 31));
    let events = [Change(change), Read(read, Some(10))];
    assert_eq!(judge(&events), Ok(()));
    let events = [&events[..], &[Dated(10, 11), Dated(10, 25)]].concat();
    assert_eq!(judge(&events), stale(read, Some(10), change));
}

#[test]
fn an_absence_needs_a_load_that_is_new_enough() {
    let (change, read) = (span(3, 4), span(5, 8));
    let with = |load| judge(&[Load(load, None), Change(change), Read(read, None)]);
    assert_eq!(with(span(1, 2)), stale(read, None, change));
    assert_eq!(with(span(6, 7)), Ok(()));
    assert_eq!(with(span(9, 11)), Err(Violation::BaselessAbsence(read)));
}

#[test]
fn a_value_of_another_key_is_rejected() {
    for event in [Read(span(31, 32), Some(30)), Reported(30, 31)] {
        assert_eq!(judge(&[event]), Err(Violation::Foreign(30)));
    }
}

#[test]
fn a_refused_value_is_neither_read_nor_reported() {
    assert_eq!(judge(&[Refused(10)]), Ok(()));
    for event in [Read(span(11, 12), Some(10)), Reported(10, 11)] {
        let verdict = judge(&[Refused(10), event]);
        assert_eq!(verdict, Err(Violation::RefusedYetSeen(10)));
    }
}

#[test]
fn a_value_is_unreadable_once_reported() {
    let with = |read| judge(&[Reported(10, 12), Read(read, Some(10))]);
    let late = span(13, 14);
    assert_eq!(with(late), Err(Violation::ReadAfterReport(10, late)));
    assert_eq!(with(span(11, 14)), Ok(()));
}

#[test]
fn only_one_atomic_step_takes_a_value() {
    assert_eq!(judge(&[Taken(10), Taken(20)]), Ok(()));
    let twice = judge(&[Taken(10), Taken(10)]);
    assert_eq!(twice, Err(Violation::TakenTwice(10)));
}

#[test]
fn a_stored_value_is_reported_exactly_once() {
    let events = [Stored(10, 11), Reported(10, 12), Reported(10, 13)];
    assert_eq!(judge(&events[..1]), Err(Violation::NeverReported(10)));
    assert_eq!(judge(&events[..2]), Ok(()));
    assert_eq!(judge(&events), Err(Violation::ReportedTwice(10)));
}

#[test]
fn reports_follow_the_order_of_writes_that_did_not_overlap() {
    let with = |by, at| judge(&[Stored(10, by), Reported(10, at), Reported(20, 30)]);
    let (older, newer) = (10, 20);
    let swapped = Violation::ReportedOutOfOrder { older, newer };
    assert_eq!(with(19, 31), Err(swapped));
    assert_eq!(with(19, 29), Ok(()));
    assert_eq!(with(21, 31), Ok(()));
}

#[test]
fn a_value_is_dropped_exactly_once() {
    let events = [Made(1), Dropped(1), Dropped(1)];
    assert_eq!(check(&events[..1]), Err(Violation::Drops(1, 0)));
    assert_eq!(check(&events[..2]), Ok(()));
    assert_eq!(check(&events), Err(Violation::Drops(1, 2)));
}

#[test]
fn only_real_overlaps_are_counted() {
    let races = |load, read| {
        let mut tally = Tally::new();
        let events = [Load(load, None), Change(span(4, 5)), Read(read, None)];
        overlaps::count(&events, &mut tally);
        [OVERTAKEN_LOAD, TEMPTED_READ, OVERTAKEN_READ].map(|race| tally[race])
    };
    assert_eq!(races(span(1, 2), span(6, 7)), [0, 0, 0]);
    assert_eq!(races(span(1, 6), span(7, 8)), [1, 0, 0]);
    assert_eq!(races(span(1, 7), span(6, 8)), [1, 1, 0]);
    assert_eq!(races(span(2, 6), span(1, 7)), [1, 0, 1]);
}
