//! The user's code that a cache calls, and the record of which of those calls wait for which.

mod loader;
mod loader_fn;
mod removal;
pub(crate) mod waits;
mod writer;

pub use loader::Loader;
pub(crate) use loader::NoBulkLoad;
pub(crate) use loader_fn::{AsyncFnLoader, BlockingFnLoader};
pub use removal::{Removal, RemovalCause};
pub use writer::Writer;
