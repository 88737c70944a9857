//! What a remote client may know of an error.

use crate::error::{Error, ErrorKind};
use crate::log;

#[derive(Clone, Copy)]
pub(super) enum Fault {
    Timeout,
    Overload,
    Shutdown,
    /// Nothing was changed, so the client may try again.
    Unavailable,
    /// The change was made, so the answer must not invite a retry.
    NotShared,
    Internal,
}

impl Fault {
    /// Reduces `error` to its category, and logs the rest, which would otherwise be lost.
    pub(super) fn withholding(error: &Error) -> Self {
        log::request_failed(error);
        match error.kind() {
            ErrorKind::TimedOut => Self::Timeout,
            ErrorKind::Overloaded => Self::Overload,
            ErrorKind::Shutdown => Self::Shutdown,
            ErrorKind::TierUnavailable => Self::Unavailable,
            ErrorKind::NotShared => Self::NotShared,
            _ => Self::Internal,
        }
    }

    /// Fixed text, since an error's own may quote a query, an address or a password.
    pub(super) fn message(self) -> &'static str {
        match self {
            Self::Timeout => "the request timed out",
            Self::Overload => "the service is overloaded",
            Self::Shutdown => "the service is shutting down",
            Self::Unavailable => "the service is unavailable",
            Self::NotShared => "the change was made, but is not yet visible everywhere",
            Self::Internal => "internal error",
        }
    }
}
