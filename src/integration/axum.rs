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
///
/// ```
/// use axum::extract::{Path, State};
/// use axum::http::StatusCode;
/// use axum::response::Result;
/// use axum::{Router, routing::get};
/// use cortado::Cache;
///
/// async fn name(State(names): State<Cache<u64, String>>, Path(id): Path<u64>) -> Result<String> {
///     Ok(names.get(&id).await?.ok_or(StatusCode::NOT_FOUND)?)
/// }
///
/// let names = Cache::builder()
///     .maximum_size(10_000)
///     .loader_fn(|id: u64| async move { Ok(Some(format!("user {id}"))) })
///     .build()?;
/// let app: Router = Router::new().route("/names/{id}", get(name)).with_state(names);
/// # Ok::<(), cortado::BoxError>(())
/// ```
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
