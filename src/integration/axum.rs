//! An [`Error`] as an HTTP response.

use axum_core::response::{IntoResponse, Response};
use http::StatusCode;

use super::fault::Fault;
use crate::error::Error;

/// Lets a handler use `?` on a cache call. Needs the `axum` feature.
///
/// A timeout is 504. Overload, shutdown and an unavailable tier are 503. Anything else is 500,
/// including a change that was made but not shared, which a retry would repeat. The body is fixed
/// text. The error itself is logged, and left in the response's extensions for middleware.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let fault = Fault::withholding(&self);
        let status = match fault {
            Fault::Timeout => StatusCode::GATEWAY_TIMEOUT,
            Fault::Overload | Fault::Shutdown | Fault::Unavailable => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Fault::NotShared | Fault::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let mut response = (status, fault.message()).into_response();
        response.extensions_mut().insert(self);
        response
    }
}
