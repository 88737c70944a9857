//! The Redis tier, against real servers that each test starts on loopback and stops.
//!
//! Time is real here. A test waits for a condition, never for a span in which something should
//! have happened, and its timeouts are far longer than a busy machine needs.

mod backpressure;
#[allow(dead_code, reason = "shared with other test binaries")]
#[path = "../cache/support/clock.rs"]
mod clock;
mod cluster;
mod config;
mod fleet;
mod format;
mod in_caller;
mod leases;
mod lifetime;
mod local;
#[path = "../cache/support/logs.rs"]
mod logs;
mod outages;
#[path = "../../examples/fleet/process.rs"]
mod process;
mod proxy;
mod races;
mod reads;
mod refresh;
mod security;
mod server;
mod slow;
mod writes;
