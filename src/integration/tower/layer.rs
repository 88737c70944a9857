//! The middleware that caches a service's responses.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::{fmt, mem};

use futures_util::future::poll_immediate;
use parking_lot::Mutex;
use tokio::task::yield_now;
use tower_layer::Layer;
use tower_service::Service;

use super::future::{CacheFuture, service_failed};
use crate::cache::Cache;
use crate::error::{BoxError, Error};
use crate::hasher::DefaultHashBuilder;

/// Caches the responses of a service, and makes one call for concurrent requests with equal keys.
/// Needs the `tower` feature.
///
/// Size, expiry, timeout and limits are those of the cache, and the inner service stands in for
/// its loader, as in [`Cache::get_with`]. No `Err` is cached by default. Every `Ok` is, so turn a response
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

/// A service behind a [`CacheLayer`]. Needs the `tower` feature.
///
/// It is ready when the inner service is, since the next request may miss. A request that hits or
/// joins another's call gives back what that reserved, such as a place in a concurrency limit.
/// So does one whose call cannot start at once, and it waits for readiness again when it can.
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
        // Readiness belongs to the instance that was polled, so that is taken and a clone is left.
        let spare = self.inner.clone();
        let readied = mem::replace(&mut self.inner, spare.clone());
        // The load holds this weakly, so a dropped request gives its reservation back too.
        let readied = Arc::new(Mutex::new(Some(readied)));
        CacheFuture::cached(async move {
            let (offer, loading) = (Arc::downgrade(&readied), AtomicBool::new(false));
            let load = || {
                loading.store(true, Relaxed);
                async move {
                    let readied = offer.upgrade().and_then(|readied| readied.lock().take());
                    let mut service = readied.unwrap_or(spare);
                    poll_fn(|cx| service.poll_ready(cx).map_err(Into::into)).await?;
                    service.call(request).await.map_err(Into::into)
                }
            };
            let mut get = pin!(shared.cache.get_with(&key, load));
            if let Some(answer) = poll_immediate(get.as_mut()).await {
                return answer;
            }
            if loading.load(Relaxed) {
                // The load's chance to use the reservation, if nothing holds it up.
                yield_now().await;
            }
            // No reservation is kept through a wait. A stampede would fill the service's limit with
            // joiners, and a load queued for a place in the cache's limit could hold the very
            // permit that the load in that place needs. A load that starts later readies the spare.
            drop(readied);
            get.await
        })
    }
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
