//! cortado, with no tuning.

use std::marker::PhantomData;

use cortado::{BoxError, Cache, Loader, async_trait};

use super::{Contender, Expiry, Peer, Setup};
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
        let mut builder = Cache::builder()
            .maximum_size(setup.capacity)
            .loader(SourceLoader::<S>(PhantomData));
        builder = match setup.expiry {
            Expiry::AfterWrite(time) => builder.expire_after_write(time),
            Expiry::AfterAccess(time) => builder.expire_after_access(time),
        };
        if setup.record_stats {
            builder = builder.record_stats();
        }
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

    async fn settle(&self) {
        self.run_pending_tasks().await;
    }

    fn len(&self) -> u64 {
        Cache::len(self) as u64
    }
}
