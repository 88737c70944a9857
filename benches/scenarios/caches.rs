//! The four caches, each through the calls that its documentation gives for the job.

use std::sync::Arc;

use cortado::async_trait;

use crate::subject::{Answer, CAPACITY, Entrant, Expiry, Key, Load, Subject, Value};

type Cortado = cortado::Cache<Key, Value>;
pub(crate) type Moka = moka::future::Cache<Key, Value>;
type QuickCache = quick_cache::sync::Cache<Key, Value>;
type Foyer = foyer_memory::Cache<Key, Value>;

pub(crate) const CORTADO: Entrant = Entrant {
    name: "cortado",
    plain: || Arc::new(cortado_builder().build().expect("valid settings")),
    expiring: Some(|Expiry { after, reports }| {
        let builder = cortado_builder().expire_after_write(after);
        let builder = builder.removal_listener(move |_| {
            reports.add_one();
            async {}
        });
        Arc::new(builder.build().expect("valid settings"))
    }),
};

pub(crate) const MOKA: Entrant = Entrant {
    name: "moka",
    plain: || Arc::new(Moka::new(CAPACITY as u64)),
    expiring: Some(|expiry| Arc::new(expiring_moka(expiry))),
};

pub(crate) const QUICK_CACHE: Entrant = Entrant {
    name: "quick_cache",
    plain: || Arc::new(QuickCache::new(CAPACITY)),
    expiring: None,
};

pub(crate) const FOYER: Entrant = Entrant {
    name: "foyer-memory",
    plain: || Arc::<Foyer>::new(foyer_memory::CacheBuilder::new(CAPACITY).build()),
    expiring: None,
};

fn cortado_builder() -> cortado::Builder<Key, Value> {
    Cortado::builder().maximum_size(CAPACITY as u64)
}

pub(crate) fn expiring_moka(Expiry { after, reports }: Expiry) -> Moka {
    Moka::builder()
        .max_capacity(CAPACITY as u64)
        .time_to_live(after)
        .eviction_listener(move |_, _, _| reports.add_one())
        .build()
}

#[async_trait]
impl Subject for Cortado {
    async fn get(&self, key: Key, load: Load) -> Answer {
        let got = self.get_with(&key, || async { Ok(load.await?) }).await;
        got.map_err(|error| error.to_string())
    }

    async fn held(&self, key: Key) -> Option<Value> {
        self.get_if_present(&key)
    }

    async fn insert(&self, key: Key, value: Value) {
        Cortado::insert(self, key, value).await.expect("no writer");
    }

    async fn invalidate(&self, key: Key) {
        Cortado::invalidate(self, &key).await.expect("no tier");
    }

    async fn clear(&self) {
        self.invalidate_all().await.expect("no tier");
    }
}

#[async_trait]
impl Subject for Moka {
    async fn get(&self, key: Key, load: Load) -> Answer {
        let got = self.try_get_with(key, load).await;
        got.map_err(|error| error.to_string())
    }

    async fn held(&self, key: Key) -> Option<Value> {
        Moka::get(self, &key).await
    }

    async fn insert(&self, key: Key, value: Value) {
        Moka::insert(self, key, value).await;
    }

    async fn invalidate(&self, key: Key) {
        Moka::invalidate(self, &key).await;
    }

    async fn clear(&self) {
        self.invalidate_all();
    }
}

#[async_trait]
impl Subject for QuickCache {
    async fn get(&self, key: Key, load: Load) -> Answer {
        self.get_or_insert_async(&key, load).await
    }

    async fn held(&self, key: Key) -> Option<Value> {
        QuickCache::get(self, &key)
    }

    async fn insert(&self, key: Key, value: Value) {
        QuickCache::insert(self, key, value);
    }

    async fn invalidate(&self, key: Key) {
        self.remove(&key);
    }

    async fn clear(&self) {
        QuickCache::clear(self);
    }
}

#[async_trait]
impl Subject for Foyer {
    async fn get(&self, key: Key, load: Load) -> Answer {
        let fetch = || async { load.await.map_err(std::io::Error::other) };
        match self.get_or_fetch(&key, fetch).await {
            Ok(entry) => Ok(entry.value().clone()),
            Err(error) => Err(error.to_string()),
        }
    }

    async fn held(&self, key: Key) -> Option<Value> {
        Foyer::get(self, &key).map(|entry| entry.value().clone())
    }

    async fn insert(&self, key: Key, value: Value) {
        Foyer::insert(self, key, value);
    }

    async fn invalidate(&self, key: Key) {
        self.remove(&key);
    }

    async fn clear(&self) {
        Foyer::clear(self);
    }
}
