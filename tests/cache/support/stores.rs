//! The calls that store a value, for a rule that must hold at every entry point.

use std::hash::Hash;

use cortado::{Cache, Update};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Store {
    Insert,
    LocalInsert,
    InsertIfAbsent,
    InsertAll,
    Compute,
    GetWith,
    /// The loader gives the value.
    Get,
    /// The loader gives the value.
    GetAll,
}

impl Store {
    /// All but the one that never waits.
    pub(crate) const ASYNC: [Self; 7] = [
        Self::Insert,
        Self::InsertIfAbsent,
        Self::InsertAll,
        Self::Compute,
        Self::GetWith,
        Self::Get,
        Self::GetAll,
    ];

    pub(crate) async fn store<K, V>(self, cache: &Cache<K, V>, key: K, value: V)
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        let stored = match self {
            Self::Insert => cache.insert(key, value).await,
            Self::LocalInsert => cache.local().insert(key, value),
            Self::InsertIfAbsent => cache.insert_if_absent(key, value).await.map(drop),
            Self::InsertAll => cache.insert_all([(key, value)]).await,
            Self::Compute => {
                let decide = |_| async { Ok(Update::Insert(value)) };
                cache.compute(key, decide).await.map(drop)
            }
            Self::GetWith => cache.get_with(&key, || async { Ok(value) }).await.map(drop),
            Self::Get => cache.get(&key).await.map(drop),
            Self::GetAll => cache.get_all([key]).await.map(drop),
        };
        stored.unwrap();
    }
}
