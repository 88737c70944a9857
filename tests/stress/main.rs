//! Races tasks and plain threads on a few keys, records all that they see, and checks the record.
//!
//! No read may return what is older than a write or an invalidation that ended before the read
//! began. Each stored value is reported once, in order, and each value is dropped once. A round that
//! hangs fails. Meanwhile callers walk away, and callbacks fail and panic.

mod checker;
mod client;
mod driver;
mod history;
mod in_caller;
#[path = "../common/knobs.rs"]
mod knobs;
mod overlaps;
#[allow(dead_code, reason = "shared with other test targets")]
#[path = "../cache/support/run.rs"]
mod run;
mod source;
mod value;
mod verdicts;

use std::time::Duration;

use client::Updates;
use driver::{Profile, stress};
use knobs::{effort, seed};

const MILLI: Duration = Duration::from_millis(1);

const UNBOUNDED: Profile = Profile {
    keys: 6,
    settings: |builder| builder,
    updates: Updates::Plain,
    maxima: &[],
    load_timeout: None,
    expected: &["Replaced", "reload"],
};

#[test]
fn history_holds_without_a_bound() {
    stress(UNBOUNDED);
}

#[test]
fn history_holds_in_a_tiny_cache() {
    stress(Profile {
        keys: 8,
        settings: |builder| builder.maximum_size(2),
        expected: &["Size"],
        ..UNBOUNDED
    });
}

/// Some values weigh nothing, some outweigh the cache, and some make the weigher panic.
#[test]
fn history_holds_with_weights() {
    stress(Profile {
        keys: 24,
        settings: |builder| {
            (builder.maximum_weight(20)).weigher(|_, value| match value.id() % 23 {
                0 => source::panic_quietly(),
                1 => 21,
                other => other % 6,
            })
        },
        expected: &["Size"],
        ..UNBOUNDED
    });
}

#[test]
fn history_holds_with_expiry_stale_values_and_negative_entries() {
    stress(Profile {
        keys: 16,
        settings: |builder| {
            builder
                .expire_after_write(MILLI)
                .expire_after_access(MILLI / 2)
                .stale_if_error(MILLI * 4)
                .stale_if_slow(MILLI)
                .cache_absent_for(MILLI * 2)
                .backoff(MILLI / 4, MILLI)
                .backoff_failed_loads()
        },
        expected: &["Expired", "stale value"],
        ..UNBOUNDED
    });
}

#[test]
fn history_holds_with_refresh() {
    stress(Profile {
        keys: 12,
        settings: |builder| {
            builder
                .refresh_after_write(MILLI / 10)
                .expire_after_write(MILLI * 3)
                .refresh_ahead(MILLI * 2)
                .backoff(Duration::ZERO, Duration::ZERO)
        },
        ..UNBOUNDED
    });
}

#[test]
fn history_holds_with_batched_loads() {
    stress(Profile {
        keys: 16,
        settings: |builder| {
            builder
                .maximum_size(8)
                .batch_loads(3, MILLI)
                .refresh_after_write(MILLI)
                .cache_absent_for(MILLI * 50)
        },
        expected: &["Size"],
        ..UNBOUNDED
    });
}

#[test]
fn history_holds_with_limits_and_timeouts() {
    stress(Profile {
        keys: 12,
        settings: |builder| builder.max_concurrent_loads(3).max_waiting_loads(3),
        load_timeout: Some(MILLI * 2),
        expected: &["Overloaded", "TimedOut"],
        ..UNBOUNDED
    });
}

#[test]
fn history_holds_with_compute() {
    stress(Profile {
        settings: |builder| builder.maximum_size(4),
        updates: Updates::Computed,
        expected: &["Compute", "Size"],
        ..UNBOUNDED
    });
}

/// The maxima call for 1, 8, 16 and 128 shards. Flights, key locks and negative entries move too.
#[test]
fn history_holds_while_the_number_of_shards_changes() {
    stress(Profile {
        keys: 12,
        settings: |builder| {
            builder
                .maximum_size(4)
                .refresh_after_write(MILLI)
                .cache_absent_for(MILLI * 2)
        },
        updates: Updates::Computed,
        maxima: &[4, 4, 2_048, 4_096, u64::MAX],
        expected: &["new maximum", "Compute", "Size"],
        ..UNBOUNDED
    });
}

#[test]
fn history_holds_with_a_writer() {
    stress(Profile {
        keys: 8,
        settings: |builder| builder.maximum_size(5).refresh_after_write(MILLI),
        updates: Updates::WrittenThrough,
        expected: &["Compute", "Write", "Size"],
        ..UNBOUNDED
    });
}
