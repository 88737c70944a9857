//! The error of every cache call.

use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

/// The error type that loaders return. Any error converts into it with `?`.
pub type BoxError = Box<dyn StdError + Send + Sync>;

/// Why a cache call failed.
///
/// Everyone who waited for a load gets a clone of the same error. [`kind`](Self::kind) tells the
/// cases apart, and [`downcast_ref`](Self::downcast_ref) reaches the loader's own error.
///
/// The message ends with that of the loader's error, which is also the
/// [`source`](StdError::source), so `{error}` alone tells the whole story.
///
/// When a loader reads a cache and passes its `Error` on with `?`, that error comes out unchanged.
/// When a [`Writer`](crate::Writer) or the function of a [`compute`](crate::Cache::compute) does, it
/// becomes the source of a [`Write`](ErrorKind::Write) or a [`Compute`](ErrorKind::Compute) error,
/// unless it is a [`Cycle`](ErrorKind::Cycle).
#[derive(Clone)]
pub struct Error(Arc<Inner>);

struct Inner {
    kind: ErrorKind,
    message: Box<str>,
    source: Option<BoxError>,
}

/// The category of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The loader returned an error.
    Load,
    /// The [`Writer`](crate::Writer) returned an error.
    Write,
    /// The function given to [`compute`](crate::Cache::compute) returned an error.
    Compute,
    /// A callback, such as the loader or the weigher, panicked.
    Panicked,
    /// The load ran past its [`load_timeout`](crate::Builder::load_timeout).
    TimedOut,
    /// A load or a change of a key waited for itself, directly or through others.
    Cycle,
    /// The runtime of a load or a write ended before it did, or the cache was shut down.
    Shutdown,
    /// The queue of loads is at its [`max_waiting_loads`](crate::Builder::max_waiting_loads).
    Overloaded,
    /// A refresh was asked of a cache that has no loader.
    NoLoader,
    /// A task was needed outside any tokio runtime, and the builder named none.
    NoRuntime,
    /// A change was made on this instance, but did not reach the shared tier. The key is invalidated
    /// there, and on the other instances, as soon as it can be.
    NotShared,
    /// A conditional change could not be made atomically in the shared tier, and changed nothing.
    TierUnavailable,
}

impl Error {
    /// Returns the category of this error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns the error that the loader, the writer or `compute`'s function gave if it is an `E`,
    /// or else the first `E` down its chain of [sources](StdError::source).
    ///
    /// ```
    /// use std::num::ParseIntError;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), cortado::BoxError> {
    /// let ports = cortado::Cache::<u64, u16>::builder().build()?;
    /// let loaded = ports.get_with(&7, || async { Ok("http".parse()?) }).await;
    /// assert!(loaded.unwrap_err().downcast_ref::<ParseIntError>().is_some());
    /// # Ok(())
    /// # }
    /// ```
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        /// A chain could lead back to itself.
        const LONGEST_CHAIN: usize = 1024;
        std::iter::successors(self.source(), |&error| error.source())
            .take(LONGEST_CHAIN)
            .find_map(|error| error.downcast_ref())
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<Box<str>>) -> Self {
        Self(Arc::new(Inner {
            kind,
            message: message.into(),
            source: None,
        }))
    }

    pub(crate) fn from_loader(source: BoxError) -> Self {
        Self::from_source("the load failed", source)
    }

    /// The error of a loader, or of what stands in for one. A cache's own comes out unchanged.
    pub(crate) fn from_source(message: &str, source: BoxError) -> Self {
        match source.downcast::<Self>() {
            Ok(ours) => *ours,
            Err(source) => Self::caused_by(ErrorKind::Load, message, source),
        }
    }

    /// The error of any other callback. Callers tell from `kind` what became of their own call, so
    /// a cache's error does not replace it: a writer's `NotShared` would say that a refused value
    /// was stored. A cycle does, since it belongs to every call that waits in it.
    pub(crate) fn caused_by(kind: ErrorKind, message: &str, source: BoxError) -> Self {
        match source.downcast_ref::<Self>() {
            Some(ours) if ours.kind() == ErrorKind::Cycle => ours.clone(),
            _ => Self(Arc::new(Inner {
                kind,
                message: message.into(),
                source: Some(source),
            })),
        }
    }

    pub(crate) fn runtime_ended() -> Self {
        Self::new(
            ErrorKind::Shutdown,
            "the task's runtime ended before the task did",
        )
    }
}

impl Error {
    /// About how much memory it takes, judging by its text. That runs the source's `Display`.
    pub(crate) fn estimated_bytes(&self) -> u32 {
        (128 + self.to_string().len())
            .try_into()
            .unwrap_or(u32::MAX)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        self.0
            .source
            .iter()
            .try_for_each(|source| write!(f, ": {source}"))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.0.kind)
            .field("message", &self.0.message)
            .field("source", &self.0.source)
            .finish()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(self.0.source.as_deref()?)
    }
}
