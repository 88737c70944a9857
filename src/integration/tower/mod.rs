//! A cache in front of a tower service, and a tower service behind a cache.

mod future;
mod layer;
mod loader;

use std::future::poll_fn;

use tower_service::Service;

pub use future::CacheFuture;
pub use layer::{CacheLayer, CacheService};
pub use loader::ServiceLoader;

use crate::error::BoxError;

/// Waits until `service` is ready, and calls it.
async fn dispatch<S, R>(service: &mut S, request: R) -> Result<S::Future, BoxError>
where
    S: Service<R, Error: Into<BoxError>>,
{
    poll_fn(|cx| service.poll_ready(cx).map_err(Into::into)).await?;
    Ok(service.call(request))
}
