//! A loader made from a service.

use async_trait::async_trait;
use tower_service::Service;

use super::shared::SharedService;
use crate::callback::Loader;
use crate::error::BoxError;

/// A [`Loader`] that sends each key to a service, so that middleware such as retries and rate
/// limits can wrap loads. Needs the `tower` feature.
///
/// The response is the value, or an `Option` of it where a key may not exist. The service need not
/// be `Clone`: loads take turns to wait until it is ready, and then run concurrently. That wait
/// counts toward [`load_timeout`](crate::Builder::load_timeout).
///
/// A load that ends during that wait keeps no place in a limit. tower gives back what `poll_ready`
/// has reserved only through a call. So unless another load takes over the wait, the service is
/// called with that key once it is ready, and the response future is dropped without being polled.
///
/// An error from `poll_ready` is final, as tower specifies. The service is dropped, and that error
/// fails every later load. To recover from one, use middleware that reconnects.
///
/// ```
/// use std::time::Duration;
///
/// use cortado::{BoxError, Cache, ServiceLoader};
///
/// # #[tokio::main] async fn main() -> Result<(), BoxError> {
/// let source = tower::ServiceBuilder::new()
///     .rate_limit(100, Duration::from_secs(1))
///     .service_fn(|key: u32| async move { Ok::<_, BoxError>(key.checked_mul(key)) });
/// let squares: Cache<u32, u32> = Cache::builder().loader(ServiceLoader::new(source)).build()?;
///
/// assert_eq!(squares.get(&12).await?, Some(144));
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct ServiceLoader<S>(SharedService<S>);

impl<S> ServiceLoader<S> {
    /// Loads with `service`.
    pub fn new(service: S) -> Self {
        Self(SharedService::new(service))
    }
}

#[async_trait]
impl<K, V, S> Loader<K, V> for ServiceLoader<S>
where
    K: Clone + Send + Sync + 'static,
    V: Sync,
    S: Service<K, Response: Into<Option<V>>, Error: Into<BoxError>, Future: Send> + Send + 'static,
{
    async fn load(&self, key: &K) -> Result<Option<V>, BoxError> {
        let response = self.0.dispatch(key.clone()).await?;
        response.await.map(Into::into).map_err(Into::into)
    }
}
