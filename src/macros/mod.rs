//! What the attributes call once they are expanded. Their documentation is in the files beside this one.

mod invalidation;
mod key;
mod output;
mod read;

/// Only for what the attributes expand to. It may change in any release.
pub mod support {
    pub use super::invalidation::Invalidation;
    pub use super::output::{AnyOutput, Otherwise, Output, Probe, Unwrap, call};
    pub use super::read::{build, look_up, output};
}
