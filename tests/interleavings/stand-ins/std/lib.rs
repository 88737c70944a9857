//! `std`, with shuttle's atomics and thread identities, and a clock that only a test moves.
//!
//! `thread_local!` is left alone, so all of shuttle's threads share each value. The library keeps
//! only hints there, such as which stripe to use.

pub use std::*;

pub mod time;

pub mod sync {
    pub use std::sync::*;

    pub use shuttle::sync::atomic;
}

pub mod thread {
    pub use std::thread::*;

    pub use shuttle::thread::{ThreadId, current};

    /// Lets the scheduler run another thread here.
    pub fn step() {
        shuttle::thread::sleep(std::time::Duration::ZERO);
    }
}
