//! cortado, with no tuning.

use std::marker::PhantomData;

use cortado::{BoxError, Cache, Loader, async_trait};

use super::{Contender, Peer};
use crate::setup::{Setting, Setup, lifetime, weight};
use crate::source::{Source, load};

pub(crate) type Cortado<S> = Cache<<S as Source>::Key, <S as Source>::Value>;

struct SourceLoader<S>(PhantomData<S>);

#[async_trait]
impl<S: Source> Loader<S::Key, S::Value> for SourceLoader<S> {
    async fn load(&self, key: &S::Key) -> Result<Option<S::Value>, BoxError> {
        Ok(Some(load::<S>(key).await))
    }
}

impl<S: Source> Contender<S> for Cortado<S> {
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
        builder.build().expect("valid settings")
    }

    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        let found = Cache::get(self, key).await.expect("loads never fail");
        found.expect("every key exists")
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        Cache::insert(self, key, value).await.expect("no writer");
    }

    async fn invalidate_all(&self) {
        Cache::invalidate_all(self).await.expect("no writer");
    }

    fn set_maximum(&self, maximum: u64) {
        self.policy()
            .set_maximum(maximum)
            .expect("it has a maximum");
    }

    async fn settle(&self) {
        self.run_pending_tasks().await;
    }

    fn len(&self) -> u64 {
        Cache::len(self) as u64
    }
}

/// The same cache, read with `get_or_load`.
pub(crate) struct InCaller<S: Source>(Cortado<S>);

impl<S: Source> Clone for InCaller<S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S: Source> Contender<S> for InCaller<S> {
    const PEER: Peer = Peer::Cortado;

    fn new(setup: &Setup) -> Self {
        Self(Contender::<S>::new(setup))
    }

    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        let load = async { load::<S>(key).await };
        self.0.get_or_load(key, load).await
    }

    fn insert(&self, key: S::Key, value: S::Value) -> impl Future<Output = ()> + Send {
        Contender::<S>::insert(&self.0, key, value)
    }

    async fn settle(&self) {
        self.0.run_pending_tasks().await;
    }

    fn len(&self) -> u64 {
        self.0.len() as u64
    }
}
