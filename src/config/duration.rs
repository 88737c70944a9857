//! Durations as text.
//!
//! `humantime` knows the units, and is asked for each in lower case. It is not given the whole text,
//! because it would read `5M` as months, `1 0s` as ten seconds and `1m 1m` as two minutes.

use std::fmt;
use std::time::Duration;

use super::decimal::Decimal;
use super::value::{Cause, Value, unsigned};

const MALFORMED: Cause = "not a duration: write one like 30s, 500ms, 1h30m or PT1M30S";
const NO_UNIT: Cause = "a duration needs a unit: add d, h, m, s or ms, as in 30s";
const UNKNOWN_UNIT: Cause = "unknown unit: use d, h, m, s, ms, us or ns";
const CALENDAR: Cause = "months and years have no fixed length: use days, as in 30d";
const ORDER: Cause = "units go from the largest to the smallest, once each, as in 1h30m";
const TOO_FINE: Cause = "it is less than a nanosecond: write 0s, or 1ns or more";

const WEEK: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// A number and its unit.
type Term<'a> = (&'a str, &'a str);

impl Value for Duration {
    fn parse(text: &str) -> Result<Self, Cause> {
        parse(text)
    }

    fn write(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("=")?;
        write(self, f)
    }
}

fn parse(text: &str) -> Result<Duration, Cause> {
    let text = unsigned(text)?.to_lowercase();
    let terms = match text.strip_prefix('p') {
        Some(iso) => iso_terms(iso)?,
        None => terms(&text)?,
    };
    if terms.is_empty() {
        return Err(MALFORMED);
    }
    let (mut total, mut last_unit) = (Duration::ZERO, Duration::MAX);
    for (number, unit) in terms {
        let length = unit_length(unit)?;
        if length >= last_unit {
            return Err(ORDER);
        }
        let number = Decimal::parse(number).ok_or(MALFORMED)?;
        let nanos = number.times(length.as_nanos() as u64);
        if nanos.whole == 0 && nanos.has_fraction {
            return Err(TOO_FINE);
        }
        (total, last_unit) = (total.saturating_add(from_nanos(nanos.whole)), length);
    }
    Ok(total)
}

/// It saturates, as Caffeine does. Its users write the largest `long`, in any unit, for "never".
fn from_nanos(nanos: u128) -> Duration {
    const SECOND: u128 = 1_000_000_000;
    match u64::try_from(nanos / SECOND) {
        Ok(seconds) => Duration::new(seconds, (nanos % SECOND) as u32),
        Err(_) => Duration::MAX,
    }
}

fn terms(mut text: &str) -> Result<Vec<Term<'_>>, Cause> {
    let mut terms = Vec::new();
    while !text.is_empty() {
        text = unsigned(text)?;
        let number = take(&mut text, after_number);
        let unit = take(&mut text, |it| it.trim_start_matches(char::is_alphabetic));
        if number.is_empty() || (unit.is_empty() && !text.is_empty()) {
            return Err(MALFORMED);
        }
        terms.push((number, unit));
    }
    Ok(terms)
}

fn after_number(text: &str) -> &str {
    let digit = |c: char| c.is_ascii_digit();
    let rest = text.trim_start_matches(|c| digit(c) || matches!(c, '_' | '.'));
    let exponent = rest.strip_prefix('e');
    let exponent = exponent.map(|it| it.strip_prefix(['+', '-']).unwrap_or(it));
    (exponent.filter(|it| it.starts_with(digit))).map_or(rest, |it| it.trim_start_matches(digit))
}

/// Takes what `skip` passes over at the start, and drops the spaces after it.
fn take<'a>(text: &mut &'a str, skip: fn(&str) -> &str) -> &'a str {
    let (taken, rest) = text.split_at(text.len() - skip(text).len());
    *text = rest.trim_start();
    taken
}

/// The terms after ISO-8601's `P`, where `M` is months before the `T` and minutes after it.
fn iso_terms(text: &str) -> Result<Vec<Term<'_>>, Cause> {
    let (date, time) = match text.split_once('t') {
        Some((_, "")) => return Err(MALFORMED),
        Some((date, time)) => (terms(date)?, terms(time)?),
        None => (terms(text)?, Vec::new()),
    };
    let only = |terms: &[Term], units: &[&str]| terms.iter().all(|(_, unit)| units.contains(unit));
    if date.iter().any(|&(_, unit)| matches!(unit, "y" | "m")) {
        Err(CALENDAR)
    } else if only(&date, &["w", "d", ""]) && only(&time, &["h", "m", "s", ""]) {
        Ok([date, time].concat())
    } else {
        Err(MALFORMED)
    }
}

fn unit_length(unit: &str) -> Result<Duration, Cause> {
    match humantime::parse_duration(&format!("1{unit}")) {
        Ok(length) if length <= WEEK => Ok(length),
        Ok(_) => Err(CALENDAR),
        Err(_) if unit.is_empty() => Err(NO_UNIT),
        Err(_) if matches!(unit, "mo" | "mos" | "mon") => Err(CALENDAR),
        Err(_) => Err(UNKNOWN_UNIT),
    }
}

/// Writes the whole seconds, then the rest, each in the largest unit that is exact. So a whole
/// number of seconds comes out in a form that Caffeine reads too.
fn write(duration: Duration, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    if duration.is_zero() {
        return f.write_str("0s");
    }
    let mut term = |amount: u64, units: &[(u64, &str)]| {
        let exact = units.iter().find(|(size, _)| amount % size == 0);
        match exact {
            Some((size, unit)) if amount > 0 => write!(f, "{}{unit}", amount / size),
            _ => Ok(()),
        }
    };
    let (seconds, nanos) = (duration.as_secs(), duration.subsec_nanos().into());
    term(seconds, &[(86_400, "d"), (3_600, "h"), (60, "m"), (1, "s")])?;
    term(nanos, &[(1_000_000, "ms"), (1_000, "us"), (1, "ns")])
}
