//! The response future of a cached service.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use pin_project::pin_project;

use crate::error::{BoxError, Error};

/// The response of a [`CacheService`](crate::CacheService) whose inner service returns `F`. Needs
/// the `tower` feature.
///
/// # Cancel safety
///
/// Safe. Once a request with a key has been polled, its call carries on and the response is
/// stored. A request with no key is cancelled as it would be without the cache.
#[pin_project]
#[must_use = "a future does nothing unless it is polled"]
pub struct CacheFuture<F, V> {
    #[pin]
    route: Route<F, V>,
}

#[pin_project(project = RouteProjection)]
enum Route<F, V> {
    Cached(BoxFuture<'static, Result<V, Error>>),
    Passed(#[pin] F),
}

impl<F, V> CacheFuture<F, V> {
    pub(super) fn cached(get: impl Future<Output = Result<V, Error>> + Send + 'static) -> Self {
        let route = Route::Cached(Box::pin(get));
        Self { route }
    }

    pub(super) fn passed(response: F) -> Self {
        let route = Route::Passed(response);
        Self { route }
    }
}

impl<F, V, E> Future for CacheFuture<F, V>
where
    F: Future<Output = Result<V, E>>,
    E: Into<BoxError>,
{
    type Output = Result<V, Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().route.project() {
            RouteProjection::Cached(get) => get.as_mut().poll(cx),
            RouteProjection::Passed(response) => response.poll(cx).map_err(service_failed),
        }
    }
}

impl<F, V> fmt::Debug for CacheFuture<F, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheFuture").finish_non_exhaustive()
    }
}

/// Gives an error that no load saw the shape of one that a load did, so callers handle one type.
pub(super) fn service_failed(error: impl Into<BoxError>) -> Error {
    Error::from_source("the service failed", error.into())
}
