//! Chooses the runtime for a cache's tasks.

use tokio::runtime::Handle;

use crate::error::{Error, ErrorKind};

/// The builder's runtime, if it named one.
pub(crate) struct Spawner(pub(crate) Option<Handle>);

impl Spawner {
    /// The builder's runtime, or else the caller's.
    ///
    /// A runtime that has ended drops a future inside `spawn`, so hold no lock while spawning.
    pub(crate) fn runtime(&self) -> Result<Handle, Error> {
        self.0.clone().or_else(|| Handle::try_current().ok()).ok_or_else(|| {
            Error::new(
                ErrorKind::NoRuntime,
                "there is no tokio runtime to run on: call from inside one, or set Builder::runtime",
            )
        })
    }
}
