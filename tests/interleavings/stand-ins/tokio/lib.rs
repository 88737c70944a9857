//! As much of tokio as the library uses. Each task has a shuttle thread to itself, so any two can
//! be in the middle of a poll at once, as on a runtime with enough workers.

pub mod runtime;
pub mod sync;
pub mod task;

pub use stand_in_std::time;
// The library's unit tests name it, and are then left out like any `#[test]`.
pub use tokio::test;
