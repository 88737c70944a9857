//! Loaders made from functions.

use std::sync::Arc;

use async_trait::async_trait;

use super::Loader;
use super::waits::Scope;
use crate::bounds::{Key, Value};
use crate::error::{BoxError, Error};
use crate::panics::catch;

pub(crate) struct AsyncFnLoader<F>(pub(crate) F);

#[async_trait]
impl<K: Key, V: Value, F, Fut> Loader<K, V> for AsyncFnLoader<F>
where
    F: Fn(K) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<Option<V>, BoxError>> + Send,
{
    async fn load(&self, key: &K) -> Result<Option<V>, BoxError> {
        (self.0)(key.clone()).await
    }
}

pub(crate) struct BlockingFnLoader<F>(pub(crate) Arc<F>);

#[async_trait]
impl<K: Key, V: Value, F> Loader<K, V> for BlockingFnLoader<F>
where
    F: Fn(K) -> Result<Option<V>, BoxError> + Send + Sync + 'static,
{
    async fn load(&self, key: &K) -> Result<Option<V>, BoxError> {
        let (load, key, scope) = (Arc::clone(&self.0), key.clone(), Scope::current());
        let span = tracing::Span::current();
        let call = move || {
            let _entered = span.enter();
            catch("the loader", || match scope {
                Some(scope) => scope.run_blocking(|| load(key)),
                None => load(key),
            })
        };
        tokio::task::spawn_blocking(call)
            .await
            .map_err(|_| Error::runtime_ended())??
    }
}
