//! The cache's contract, tested through the public API.
//!
//! Each module names the rules it holds. They share one binary because linking dominates the time
//! to build a test.

mod support;

mod backpressure;
mod bulk;
mod cancellation;
mod clock;
mod config;
mod cycles;
mod errors;
mod expiry;
mod fast_path;
mod helping;
mod in_caller;
mod iteration;
mod keeping_up;
mod keys_if;
mod lifetime;
mod listener;
mod loads;
mod logging;
mod maintenance;
mod no_timers;
mod panicking_traits;
mod panics;
mod progress;
mod races;
mod refresh;
mod removal_queue;
mod runtimes;
mod size;
mod slices;
mod stats;
mod stats_sink;
mod supersede;
mod writes;
