//! The kinds of value that a setting can have, as text.

use std::fmt;

use super::decimal::{Decimal, ungroup};

/// Why a value is refused, and what to write instead.
pub(super) type Cause = &'static str;

pub(super) trait Value: Copy {
    /// What a key means when no value follows it.
    const IMPLIED: Option<Self> = None;

    fn parse(text: &str) -> Result<Self, Cause>;

    /// Writes what follows the key.
    fn write(self, f: &mut fmt::Formatter<'_>) -> fmt::Result;
}

pub(super) const TOO_LARGE: Cause = "the number is too large";
const NOT_WHOLE: Cause = "not a whole number: write one like 10000 or 10_000";
const GROUPED: Cause =
    "not a whole number for certain, as a point could group thousands: write one like 25000 or 25";
const BYTES: Cause = "not a whole number: a size in bytes is for maximumWeight, with a weigher";

impl Value for u64 {
    fn parse(text: &str) -> Result<Self, Cause> {
        let Some(number) = Decimal::parse(unsigned(text)?) else {
            let has_byte_unit = text.ends_with(['B', 'b']);
            return Err(if has_byte_unit { BYTES } else { NOT_WHOLE });
        };
        match number.times(1) {
            _ if number.may_be_grouped => Err(GROUPED),
            value if value.has_fraction => Err(NOT_WHOLE),
            value => value.whole.try_into().map_err(|_| TOO_LARGE),
        }
    }

    fn write(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "={self}")
    }
}

impl Value for usize {
    fn parse(text: &str) -> Result<Self, Cause> {
        u64::parse(text)?.try_into().map_err(|_| TOO_LARGE)
    }

    fn write(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "={self}")
    }
}

/// A fraction. The range keeps out NaN, which would make a `Settings` unequal to itself.
impl Value for f64 {
    fn parse(text: &str) -> Result<Self, Cause> {
        ungroup(unsigned(text)?)
            .and_then(|number| number.parse().ok())
            .filter(|fraction| (0.0..=1.0).contains(fraction))
            .ok_or("not a fraction from 0 to 1: write one like 0.1")
    }

    fn write(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "={self}")
    }
}

impl Value for bool {
    const IMPLIED: Option<Self> = Some(true);

    fn parse(text: &str) -> Result<Self, Cause> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err("not a switch: write true or false"),
        }
    }

    fn write(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self { "" } else { "=false" })
    }
}

/// Drops a plus sign, and refuses a minus sign.
pub(super) fn unsigned(text: &str) -> Result<&str, Cause> {
    let text = text.strip_prefix('+').unwrap_or(text);
    if text.starts_with(['-', '\u{2212}']) {
        return Err("it cannot be negative: write none to leave it unset");
    }
    Ok(text)
}
