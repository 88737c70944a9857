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
///
/// A `Status` from a writer or `compute` passes through too, with its details and metadata.
/// So does one that your loader got from another service and passed on with `?`. To hide it,
/// return an error of your own that does not have it as a `source`.
///
/// ```
/// use cortado::Cache;
/// use tonic::{Request, Response, Status};
///
/// async fn name(names: &Cache<u64, String>, request: Request<u64>) -> Result<Response<String>, Status> {
///     let name = names.get(request.get_ref()).await?;
///     name.map(Response::new).ok_or_else(|| Status::not_found("there is no such user"))
/// }
/// ```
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
