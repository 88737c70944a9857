//! Staying fresh and staying up when the source is slow or down, tested through the public API.

#[allow(
    dead_code,
    unused_imports,
    reason = "this binary needs only some fixtures"
)]
#[path = "../cache/support/mod.rs"]
mod support;

mod source;

mod abandonment;
mod absence;
mod backoff;
mod batching;
mod blocking;
mod collisions;
mod config;
mod congestion;
mod deadlines;
mod faults;
mod held_misses;
mod jitter;
mod lifetimes;
mod limit;
mod mix;
mod nesting;
mod refresh_ahead;
mod refresh_all;
mod stale;
mod supersede;
mod timeout;
