//! The middleware that caches a service's responses.

use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{fmt, mem};

use futures_util::future::poll_immediate;
use parking_lot::Mutex;
use tower_layer::Layer;
use tower_service::Service;

use super::dispatch;
use super::future::{CacheFuture, service_failed};
use crate::cache::Cache;
use crate::error::{BoxError, Error};
use crate::hasher::DefaultHashBuilder;

/// Caches the responses of a service, and makes one call for concurrent requests with equal keys.
/// Needs the `tower` feature.
///
/// Size, expiry, timeout and limits are those of the cache, and the inner service stands in for
/// its loader, as in [`Cache::get_with`]. No `Err` is cached. Every `Ok` is, so turn a response
/// that must not be kept into an error below this layer.
///
/// ```
/// use cortado::{BoxError, Cache, CacheLayer};
/// use tower::{ServiceBuilder, ServiceExt};
///
/// # #[tokio::main] async fn main() -> Result<(), BoxError> {
/// let cache = Cache::builder().maximum_size(1_000).build()?;
/// let service = ServiceBuilder::new()
///     .layer(CacheLayer::new(cache.clone(), |word: &String| Some(word.to_lowercase())))
///     .service_fn(|word: String| async move { Ok::<_, BoxError>(word.len()) });
///
/// assert_eq!(service.oneshot("Cortado".to_owned()).await?, 7);
/// assert_eq!(cache.peek("cortado"), Some(7));
/// # Ok(()) }
/// ```
pub struct CacheLayer<K, V, F, H = DefaultHashBuilder>(Arc<Shared<K, V, F, H>>);

struct Shared<K, V, F, H> {
    cache: Cache<K, V, H>,
    key: F,
}

impl<K, V, F, H> CacheLayer<K, V, F, H> {
    /// Keeps responses in `cache`, under what `key` returns for their requests. A request for
    /// which it returns `None` goes straight to the inner service.
    ///
    /// Requests with equal keys get the same response, so the key must cover all that the
    /// response depends on, including who is asking.
    pub fn new<R>(cache: Cache<K, V, H>, key: F) -> Self
    where
        F: Fn(&R) -> Option<K>,
    {
        Self(Arc::new(Shared { cache, key }))
    }
}

impl<S, K, V, F, H> Layer<S> for CacheLayer<K, V, F, H> {
    type Service = CacheService<S, K, V, F, H>;

    fn layer(&self, inner: S) -> Self::Service {
        let layer = self.clone();
        CacheService { inner, layer }
    }
}

/// A service behind a [`CacheLayer`].
///
/// It is ready when the inner service is, since the next request may miss. A request that hits or
/// joins another's call gives back what that reserved, such as a place in a concurrency limit.
///
/// Its error is the cache's [`Error`], whose [`downcast_ref`](Error::downcast_ref) reaches the
/// inner service's own.
pub struct CacheService<S, K, V, F, H = DefaultHashBuilder> {
    inner: S,
    layer: CacheLayer<K, V, F, H>,
}

impl<S, R, K, V, F, H> Service<R> for CacheService<S, K, V, F, H>
where
    S: Service<R, Response = V, Error: Into<BoxError>, Future: Send> + Clone + Send + 'static,
    R: Send + 'static,
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    F: Fn(&R) -> Option<K> + Send + Sync + 'static,
    H: BuildHasher + Send + Sync + 'static,
{
    type Response = V;
    type Error = Error;
    type Future = CacheFuture<S::Future, V>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.inner.poll_ready(cx).map_err(service_failed)
    }

    fn call(&mut self, request: R) -> Self::Future {
        let Some(key) = (self.layer.0.key)(&request) else {
            return CacheFuture::passed(self.inner.call(request));
        };
        let shared = Arc::clone(&self.layer.0);
        let service = Mutex::new(take_readied(&mut self.inner));
        CacheFuture::cached(async move {
            let load = || {
                let mut service = take_readied(&mut *service.lock());
                async move {
                    let response = dispatch(&mut service, request).await?;
                    response.await.map_err(Into::into)
                }
            };
            let mut get = pin!(shared.cache.get_with(&key, load));
            if let Some(answer) = poll_immediate(get.as_mut()).await {
                return answer;
            }
            // A stampede would otherwise fill a limit with requests that only wait. If the joined
            // load finds nothing and this request needs a call after all, the clone is readied then.
            drop(take_readied(&mut *service.lock()));
            get.await
        })
    }
}

/// Readiness belongs to the instance that was polled, so that is taken and a clone is left.
fn take_readied<S: Clone>(service: &mut S) -> S {
    let clone = service.clone();
    mem::replace(service, clone)
}

impl<K, V, F, H> Clone for CacheLayer<K, V, F, H> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<S: Clone, K, V, F, H> Clone for CacheService<S, K, V, F, H> {
    fn clone(&self) -> Self {
        self.layer.layer(self.inner.clone())
    }
}

impl<K, V, F, H> fmt::Debug for CacheLayer<K, V, F, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheLayer")
            .field("cache", &self.0.cache)
            .finish_non_exhaustive()
    }
}

impl<S: fmt::Debug, K, V, F, H> fmt::Debug for CacheService<S, K, V, F, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheService")
            .field("inner", &self.inner)
            .field("cache", &self.layer.0.cache)
            .finish_non_exhaustive()
    }
}
