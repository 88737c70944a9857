//! moka's `future::Cache`. It has no shard setting and no statistics, and its callers do its
//! maintenance.

use foldhash::fast::RandomState;
use moka::future::Cache;

use super::{Contender, Expiry, Peer, Setup};
use crate::source::{Source, load};

pub(crate) type Moka<S> = Cache<<S as Source>::Key, <S as Source>::Value, RandomState>;

impl<S: Source> Contender<S> for Moka<S> {
    const PEER: Peer = Peer::Moka;

    fn new(setup: &Setup) -> Self {
        let builder = Cache::builder().max_capacity(setup.capacity);
        let builder = match setup.expiry {
            Expiry::AfterWrite(time) => builder.time_to_live(time),
            Expiry::AfterAccess(time) => builder.time_to_idle(time),
        };
        builder.build_with_hasher(RandomState::default())
    }

    /// By reference, since `get_with` allocates for the key even on a hit.
    #[inline]
    async fn get(&self, key: &S::Key) -> S::Value {
        self.get_with_by_ref(key, async { load::<S>(key).await })
            .await
    }

    #[inline]
    async fn insert(&self, key: S::Key, value: S::Value) {
        Cache::insert(self, key, value).await;
    }

    async fn settle(&self) {
        self.run_pending_tasks().await;
    }

    fn len(&self) -> u64 {
        self.entry_count()
    }
}
