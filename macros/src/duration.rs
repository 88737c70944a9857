//! Durations as text. Each that is accepted here means the same in a spec string.
//!
//! cortado's own parser is out of reach, since that crate depends on this one. Its tests compile this
//! file, and compare the two.

use std::time::Duration;

const MALFORMED: &str = r#"not a duration: write one like "30s", "500ms" or "1h30m""#;
const NO_UNIT: &str = r#"a duration needs a unit: add d, h, m, s or ms, as in "30s""#;
const UNKNOWN_UNIT: &str = "unknown unit: use d, h, m, s, ms, us or ns";
const ORDER: &str = r#"units go from the largest to the smallest, once each, as in "1h30m""#;
const OVERFLOW: &str = "the duration is too large, or its fraction too fine for its unit";

/// The longest unit whose length is fixed.
const WEEK: Duration = Duration::from_secs(7 * 24 * 60 * 60);

pub(crate) fn parse(text: &str) -> Result<Duration, &'static str> {
    // To humantime, `M` is a month.
    sum_of_terms(text.to_lowercase().trim(), Duration::MAX)
}

/// Adds up terms such as `1.5 hours`, whose units must be shorter than `previous_unit`.
fn sum_of_terms(text: &str, previous_unit: Duration) -> Result<Duration, &'static str> {
    let (number, rest) = split(text, |c| c.is_ascii_digit() || c == '_' || c == '.');
    let (unit, rest) = split(rest, char::is_alphabetic);
    if number.is_empty() || number.trim_matches(['_', '.']) != number {
        return Err(MALFORMED);
    }
    if unit.is_empty() {
        return Err(if rest.is_empty() { NO_UNIT } else { MALFORMED });
    }
    let times = |number: &str| humantime::parse_duration(&format!("{number}{unit}"));
    let length = times("1").ok().filter(|length| *length <= WEEK);
    let length = length.ok_or(UNKNOWN_UNIT)?;
    if length >= previous_unit {
        return Err(ORDER);
    }
    let term = times(&number.replace('_', "")).map_err(|error| match error {
        humantime::DurationError::NumberOverflow => OVERFLOW,
        _ => MALFORMED,
    })?;
    if rest.is_empty() {
        return Ok(term);
    }
    (term.checked_add(sum_of_terms(rest, length)?)).ok_or(OVERFLOW)
}

/// The leading characters that are `wanted`, and what follows them and any spaces.
fn split(text: &str, wanted: fn(char) -> bool) -> (&str, &str) {
    let rest = text.trim_start_matches(wanted);
    (&text[..text.len() - rest.len()], rest.trim_start())
}
