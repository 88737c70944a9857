//! What a peer's user can add, where its plain calls do not give the behaviour that is wanted.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use cortado::async_trait;
use moka::ops::compute::Op;
use parking_lot::Mutex;

use crate::caches::{FOYER, MOKA, Moka, QUICK_CACHE, expiring_moka};
use crate::subject::{Answer, CAPACITY, Entrant, Key, Load, Shared, Subject, Value};

pub(crate) const MOKA_SPAWNED: Entrant = Entrant {
    name: "moka, each get spawned",
    plain: || Arc::new(Spawned((MOKA.plain)())),
    expiring: None,
};

pub(crate) const QUICK_CACHE_SPAWNED: Entrant = Entrant {
    name: "quick_cache, each get spawned",
    plain: || Arc::new(Spawned((QUICK_CACHE.plain)())),
    expiring: None,
};

pub(crate) const QUICK_CACHE_OF_RESULTS: Entrant = Entrant {
    name: "quick_cache, holding a `Result`",
    plain: || Arc::new(Results::new(CAPACITY)),
    expiring: None,
};

pub(crate) const MOKA_COMPUTED: Entrant = Entrant {
    name: "moka, all through `compute`",
    plain: || Arc::new(Computed(Moka::new(CAPACITY as u64))),
    expiring: None,
};

pub(crate) const MOKA_VERSIONED: Entrant = Entrant {
    name: "moka, versioned keys",
    plain: || Versioned::over(MOKA),
    expiring: None,
};

pub(crate) const FOYER_VERSIONED: Entrant = Entrant {
    name: "foyer-memory, versioned keys",
    plain: || Versioned::over(FOYER),
    expiring: None,
};

pub(crate) const MOKA_TENDED: Entrant = Entrant {
    name: "moka, `run_pending_tasks` every 50 ms",
    expiring: Some(|expiry| {
        let cache = expiring_moka(expiry);
        let tended = cache.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_millis(50)).await;
                tended.run_pending_tasks().await;
            }
        });
        Arc::new(cache)
    }),
    ..MOKA
};

/// Runs each `get` as a task, which outlives a caller who gives up.
struct Spawned(Shared);

#[async_trait]
impl Subject for Spawned {
    async fn get(&self, key: Key, load: Load) -> Answer {
        let cache = Arc::clone(&self.0);
        let task = tokio::spawn(async move { cache.get(key, load).await });
        task.await.expect("no load panics")
    }

    async fn held(&self, key: Key) -> Option<Value> {
        self.0.held(key).await
    }

    async fn insert(&self, key: Key, value: Value) {
        self.0.insert(key, value).await;
    }

    async fn invalidate(&self, key: Key) {
        self.0.invalidate(key).await;
    }

    async fn clear(&self) {
        self.0.clear().await;
    }
}

/// Hands an error to the waiters as if it were a value, and then takes it out again.
type Results = quick_cache::sync::Cache<Key, Answer>;

#[async_trait]
impl Subject for Results {
    async fn get(&self, key: Key, load: Load) -> Answer {
        let guard = match self.get_value_or_guard_async(&key).await {
            Ok(answer) => return answer,
            Err(guard) => guard,
        };
        let answer = load.await;
        _ = guard.insert(answer.clone());
        self.remove_if(&key, Result::is_err);
        answer
    }

    async fn held(&self, key: Key) -> Option<Value> {
        Results::get(self, &key)?.ok()
    }

    async fn insert(&self, key: Key, value: Value) {
        Results::insert(self, key, Ok(value));
    }

    async fn invalidate(&self, key: Key) {
        self.remove(&key);
    }

    async fn clear(&self) {
        Results::clear(self);
    }
}

/// Makes each load and each write of a key under moka's lock for that key.
struct Computed(Moka);

#[async_trait]
impl Subject for Computed {
    async fn get(&self, key: Key, load: Load) -> Answer {
        let fill = async |held: Option<_>| match held {
            Some(_) => Ok(Op::Nop),
            None => load.await.map(Op::Put),
        };
        let outcome = self.0.entry(key).and_try_compute_with(fill).await?;
        Ok(outcome.into_entry().expect("it was filled").into_value())
    }

    async fn held(&self, key: Key) -> Option<Value> {
        self.0.get(&key).await
    }

    async fn insert(&self, key: Key, value: Value) {
        let entry = self.0.entry(key);
        entry.and_compute_with(async |_| Op::Put(value)).await;
    }

    async fn invalidate(&self, key: Key) {
        let entry = self.0.entry(key);
        entry.and_compute_with(async |_| Op::Remove).await;
    }

    /// There is no lock for all keys.
    async fn clear(&self) {
        self.0.invalidate_all();
    }
}

/// Gives a key a new name at each write, so that an earlier load lands where nobody looks.
struct Versioned {
    cache: Shared,
    /// The names in use, and the last that was given out.
    names: Mutex<(HashMap<Key, Key>, Key)>,
}

impl Versioned {
    fn over(entrant: Entrant) -> Shared {
        let (cache, names) = ((entrant.plain)(), Mutex::default());
        Arc::new(Self { cache, names })
    }

    fn name(&self, key: Key) -> Key {
        let (names, last) = &mut *self.names.lock();
        *names.entry(key).or_insert_with(|| {
            *last += 1;
            *last
        })
    }
}

#[async_trait]
impl Subject for Versioned {
    async fn get(&self, key: Key, load: Load) -> Answer {
        self.cache.get(self.name(key), load).await
    }

    async fn held(&self, key: Key) -> Option<Value> {
        self.cache.held(self.name(key)).await
    }

    async fn insert(&self, key: Key, value: Value) {
        self.invalidate(key).await;
        self.cache.insert(self.name(key), value).await;
    }

    async fn invalidate(&self, key: Key) {
        let name = self.names.lock().0.remove(&key);
        if let Some(name) = name {
            self.cache.invalidate(name).await;
        }
    }

    async fn clear(&self) {
        self.names.lock().0.clear();
        self.cache.clear().await;
    }
}
