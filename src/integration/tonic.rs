//! An [`Error`] as a gRPC status.

use std::sync::Arc;

use tonic::{Code, Status};

use super::fault::Fault;
use crate::error::Error;

/// Lets a gRPC method use `?` on a cache call. Needs the `tonic` feature.
///
/// A `Status` that the loader returned passes through whole. Otherwise a timeout is
/// `DEADLINE_EXCEEDED`, overload `RESOURCE_EXHAUSTED`, and shutdown or an unavailable tier
/// `UNAVAILABLE`. Anything else is `INTERNAL`, including a change that was made but not shared,
/// which a retry would repeat. The message is fixed. The error itself is then logged, and kept as
/// the status's `source`, which is not sent.
impl From<Error> for Status {
    fn from(error: Error) -> Self {
        if let Some(own) = error.downcast_ref::<Self>() {
            return own.clone();
        }
        let fault = Fault::withholding(&error);
        let code = match fault {
            Fault::Timeout => Code::DeadlineExceeded,
            Fault::Overload => Code::ResourceExhausted,
            Fault::Shutdown | Fault::Unavailable => Code::Unavailable,
            Fault::NotShared | Fault::Internal => Code::Internal,
        };
        let mut status = Self::new(code, fault.message());
        status.set_source(Arc::new(error));
        status
    }
}
