//! cortado, with no tuning.

use std::marker::PhantomData;

use cortado::{BoxError, Cache, Loader, async_trait};

use super::{Contender, Peer};
use crate::setup::{Setting, Setup, lifetime, weight};
use crate::source::{Source, load};

/// It reads with `get`, or if `IN_CALLER` with `get_or_load`.
pub(crate) struct Cortado<S: Source, const IN_CALLER: bool = false>(Cache<S::Key, S::Value>);

impl<S: Source, const IN_CALLER: bool> Clone for Cortado<S, IN_CALLER> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

struct SourceLoader<S>(PhantomData<S>);

#[async_trait]
impl<S: Source> Loader<S::Key, S::Value> for SourceLoader<S> {
    async fn load(&self, key: &S::Key) -> Result<Option<S::Value>, BoxError> {
        Ok(Some(load::<S>(key).await))
    }
}

impl<S: Source, const IN_CALLER: bool> Contender<S> for Cortado<S, IN_CALLER> {
    const PEER: Peer = Peer::Cortado;

    fn new(setup: &Setup) -> Self {
        let (maximum, life) = (setup.maximum(setup.capacity), setup.life);
        let sized = || Cache::builder().maximum_size(maximum);
        let with_ttl = || sized().expire_after_write(life);
        let builder = match setup.setting {
            Setting::Size => sized(),
            Setting::Ttl => with_ttl(),
            Setting::AfterAccess => sized().expire_after_access(life),
            Setting::Weigher => Cache::builder()
                .maximum_weight(maximum)
                .weigher(|_, value| weight::<S>(value)),
            Setting::Lifetimes => sized().expire_after(|_, value| lifetime::<S>(value)),
            Setting::Jitter => with_ttl().expiry_jitter(0.1),
            Setting::RefreshAhead => with_ttl().refresh_ahead(life / 10),
            Setting::Statistics => with_ttl().record_stats(),
        };
        let mut builder = builder.loader(SourceLoader::<S>(PhantomData));
        if let Some(handle) = &setup.background {
            builder = builder.runtime(handle.clone());
        }
        Self(builder.build().expect("valid settings"))
    }

    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        if IN_CALLER {
            let load = async { load::<S>(key).await };
            return self.0.get_or_load(key, load).await;
        }
        let found = self.0.get(key).await.expect("loads never fail");
        found.expect("every key exists")
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        self.0.insert(key, value).await.expect("no writer");
    }

    async fn invalidate_all(&self) {
        self.0.invalidate_all().await.expect("no writer");
    }

    fn set_maximum(&self, maximum: u64) {
        self.0
            .policy()
            .set_maximum(maximum)
            .expect("it has a maximum");
    }

    async fn settle(&self) {
        self.0.run_pending_tasks().await;
    }

    fn len(&self) -> u64 {
        self.0.len() as u64
    }
}
