//! Explores the interleavings of the library, through `Cache`, with shuttle.
//!
//! The library's modules are modules of this crate, in which `std`, `tokio` and `parking_lot` name
//! stand-ins. Another thread may run at each lock, unlock, atomic operation, reading of the clock,
//! spawn, and operation on a `Notify` or a `SetOnce`. Not explored are weak memory orderings, the
//! insides of tokio's types and of `Arc`, the coarse clock, and the optional features.
//!
//! A race sets its scene, spawns its callers, calls `race`, and asserts on what they saw. Every
//! execution also fails if the audit does, a task never ends or a thread spins.

#![forbid(unsafe_code)]

/// Hides the standard macro from the library, all of whose thread-locals have this form.
macro_rules! thread_local {
    ($(#[$doc:meta])* static $name:ident: Cell<$held:ty> = const { $initial:expr };) => {
        static $name: std::thread::LocalCell<$held> = {
            shuttle::thread_local! {
                static KEY: Cell<$held> = $initial;
            }
            std::thread::LocalCell(&KEY)
        };
    };
}

include!(concat!(env!("OUT_DIR"), "/library.rs"));

mod against_callers;
mod against_lifetime;
mod against_loads;
mod against_maintenance;
mod against_refreshes;
mod against_shards;
mod against_takeovers;
mod against_waiters;
mod against_writes;
mod harness;

fn main() -> std::process::ExitCode {
    harness::run(&[
        against_loads::RACES,
        against_waiters::RACES,
        against_takeovers::RACES,
        against_callers::RACES,
        against_writes::RACES,
        against_maintenance::RACES,
        against_refreshes::RACES,
        against_shards::RACES,
        against_lifetime::RACES,
    ])
}
