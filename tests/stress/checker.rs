//! Judges the finished history of one key.
//!
//! A rule applies only where the ticks prove an order. Calls that overlap may take effect either
//! way round, so scheduling can hide a fault but cannot fake one.

use std::collections::BTreeMap;

use crate::history::{Event, Id, Span, Tick};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Violation {
    /// The value, or the absence, is older than a change that ended before the read began.
    StaleRead {
        read: Span,
        value: Option<Id>,
        change: Span,
    },
    /// No loader had found the key missing.
    BaselessAbsence(Span),
    /// The value was not made for this key.
    Foreign(Id),
    RefusedYetSeen(Id),
    ReadAfterReport(Id, Span),
    /// Two atomic steps both started from the value, so one's update was lost.
    TakenTwice(Id),
    NeverReported(Id),
    ReportedTwice(Id),
    ReportedOutOfOrder {
        older: Id,
        newer: Id,
    },
    Drops(Id, usize),
}

/// All that is known of one value.
#[derive(Default)]
struct Life {
    made: bool,
    refused: bool,
    taken: usize,
    drops: usize,
    /// Unknown for an abandoned write, which may take effect at any later time.
    as_of: Option<Tick>,
    stored_by: Option<Tick>,
    reported: Option<Tick>,
    reports: usize,
}

type Lives = BTreeMap<Id, Life>;

/// A key's changes, ordered by their ends, each paired with the last to begin of those so far.
pub(crate) struct Changes(Vec<(Tick, Span)>);

impl Changes {
    pub(crate) fn of(events: &[Event]) -> Self {
        let spans = events.iter().filter_map(|event| match event {
            Event::Change(span) => Some((span.ended, *span)),
            _ => None,
        });
        let mut spans: Vec<_> = spans.collect();
        spans.sort_by_key(|(ended, _)| *ended);
        for next in 1..spans.len() {
            if spans[next - 1].1.began > spans[next].1.began {
                spans[next].1 = spans[next - 1].1;
            }
        }
        Self(spans)
    }

    /// A change that lies wholly between the two ticks.
    pub(crate) fn between(&self, after: Tick, before: Tick) -> Option<Span> {
        let ended = self.0.partition_point(|(ended, _)| *ended < before);
        let (_, newest) = *self.0[..ended].last()?;
        (newest.began > after).then_some(newest)
    }
}

/// The history must be complete: the cache was emptied, heard out and dropped.
pub(crate) fn check(events: &[Event]) -> Result<(), Violation> {
    let lives = lives(events);
    lives.iter().try_for_each(|(id, life)| life.check(*id))?;
    check_reads(events, &lives)?;
    check_order_of_reports(&lives)
}

fn lives(events: &[Event]) -> Lives {
    let mut lives = Lives::new();
    let earliest = |known: &mut Option<Tick>, at| *known = Some(known.unwrap_or(at).min(at));
    for event in events {
        match *event {
            Event::Made(id) => lives.entry(id).or_default().made = true,
            Event::Refused(id) => lives.entry(id).or_default().refused = true,
            Event::Taken(id) => lives.entry(id).or_default().taken += 1,
            Event::Dropped(id) => lives.entry(id).or_default().drops += 1,
            Event::Dated(id, at) | Event::Load(Span { began: at, .. }, Some(id)) => {
                earliest(&mut lives.entry(id).or_default().as_of, at);
            }
            Event::Stored(id, by) => earliest(&mut lives.entry(id).or_default().stored_by, by),
            Event::Reported(id, at) => {
                let life = lives.entry(id).or_default();
                life.reports += 1;
                life.reported = Some(at);
            }
            Event::Read(_, Some(id)) => _ = lives.entry(id).or_default(),
            Event::Read(_, None) | Event::Load(_, None) | Event::Change(_) => {}
        }
    }
    lives
}

impl Life {
    fn check(&self, id: Id) -> Result<(), Violation> {
        Err(match self {
            Self { made: false, .. } => Violation::Foreign(id),
            Self { taken: 2.., .. } => Violation::TakenTwice(id),
            Self { reports: 2.., .. } => Violation::ReportedTwice(id),
            _ if self.refused && self.reports > 0 => Violation::RefusedYetSeen(id),
            _ if self.stored_by.is_some() && self.reports == 0 => Violation::NeverReported(id),
            _ if self.drops != 1 => Violation::Drops(id, self.drops),
            _ => return Ok(()),
        })
    }
}

fn check_reads(events: &[Event], lives: &Lives) -> Result<(), Violation> {
    let changes = Changes::of(events);
    let absences = events.iter().filter_map(|event| match event {
        Event::Load(span, None) => Some(span.began),
        _ => None,
    });
    let mut absences: Vec<Tick> = absences.collect();
    absences.sort_unstable();

    for event in events {
        let Event::Read(read, value) = *event else {
            continue;
        };
        let as_of = match value.map(|id| (id, &lives[&id])) {
            Some((id, life)) if life.refused => return Err(Violation::RefusedYetSeen(id)),
            Some((id, life)) if life.reported.is_some_and(|at| at < read.began) => {
                return Err(Violation::ReadAfterReport(id, read));
            }
            Some((_, life)) => life.as_of,
            // Absences have no names, so the read is credited with the newest that it could be.
            None => match absences[..absences.partition_point(|at| *at < read.ended)].last() {
                Some(newest) => Some(*newest),
                None => return Err(Violation::BaselessAbsence(read)),
            },
        };
        if let Some(change) = as_of.and_then(|as_of| changes.between(as_of, read.began)) {
            return Err(Violation::StaleRead {
                read,
                value,
                change,
            });
        }
    }
    Ok(())
}

/// A value that was stored before another was even made must be reported first.
fn check_order_of_reports(lives: &Lives) -> Result<(), Violation> {
    let mut reported: Vec<_> = lives.iter().filter(|(_, life)| life.reports > 0).collect();
    reported.sort_by_key(|(_, life)| life.reported);
    let mut newer = 0;
    for (&id, life) in reported {
        if life.stored_by.is_some_and(|by| by < newer) {
            return Err(Violation::ReportedOutOfOrder { older: id, newer });
        }
        newer = newer.max(id);
    }
    Ok(())
}
