//! Weights as text. Most weighers count bytes, so a weight may have a byte unit.

use super::decimal::Decimal;
use super::value::{Cause, TOO_LARGE, Value, unsigned};

const MALFORMED: Cause = "not a whole number, or a size: write one like 10_000, 64MB or 64MiB";
const NO_BASE: Cause = "the unit could be decimal or binary: write it in full, as in MB or MiB";
const GROUPED: Cause = "the point could group thousands: write 1500MB or 1.5MB, with more or fewer than three decimals";

/// The prefixes of the first power of 1000 or 1024, the second, and so on.
const PREFIXES: &str = "kmgtpe";

/// A fraction of a byte, as `1.1KiB` leaves, is dropped.
pub(super) fn parse(text: &str) -> Result<u64, Cause> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..].to_ascii_lowercase();
    let number = number.trim_end();
    if matches!(&*unit, "" | "b" | "byte" | "bytes") {
        return u64::parse(number);
    }
    let number = Decimal::parse(unsigned(number)?).ok_or(MALFORMED)?;
    let bytes = number.times(bytes_in(&unit)?);
    if number.may_be_grouped {
        Err(GROUPED)
    } else if bytes.whole == 0 && bytes.has_fraction {
        Err(MALFORMED)
    } else {
        bytes.whole.try_into().map_err(|_| TOO_LARGE)
    }
}

fn bytes_in(unit: &str) -> Result<u64, Cause> {
    let (prefix, rest) = unit.split_at_checked(1).ok_or(MALFORMED)?;
    let power = PREFIXES.find(prefix).ok_or(MALFORMED)? as u32 + 1;
    match rest {
        "b" => Ok(1000_u64.pow(power)),
        // Kubernetes leaves out the B.
        "ib" | "i" => Ok(1024_u64.pow(power)),
        // `64M` is binary to the JVM, and decimal to Kubernetes. A lone `e` is half an exponent.
        "" if prefix != "e" => Err(NO_BASE),
        _ => Err(MALFORMED),
    }
}
