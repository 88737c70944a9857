//! The two environment variables that every randomised proof obeys.

use std::env::{self, VarError};

/// Picks the random choices.
pub(crate) fn seed() -> u64 {
    number("CORTADO_SEED", 1)
}

/// Multiplies the amount of work.
pub(crate) fn effort() -> u64 {
    let effort = number("CORTADO_EFFORT", 1);
    assert!(effort > 0, "CORTADO_EFFORT must be at least 1");
    effort
}

fn number(name: &str, default: u64) -> u64 {
    match env::var(name) {
        Err(VarError::NotPresent) => default,
        text => (text.ok().and_then(|text| text.parse().ok()))
            .unwrap_or_else(|| panic!("{name} must be a whole number that fits in a u64")),
    }
}
