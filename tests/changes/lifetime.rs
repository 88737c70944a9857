//! What is freed, and what can cross threads.

use std::hash::Hash;
use std::sync::Arc;

use cortado::{
    BoxError, Cache, MemoryGauge, MemoryUsage, Policy, Update, WeakKey, WeakValue, Writer,
    async_trait,
};
use tokio::runtime::Handle;

use crate::support::*;
use crate::table::always;

/// A writer that waits at its gate, and a gauge.
struct Hook {
    gate: Gate,
    _tracked: Tracked,
}

impl Hook {
    fn new(gate: &Gate, tracker: &Tracker) -> Self {
        let (gate, _tracked) = (gate.clone(), tracker.track(0));
        Self { gate, _tracked }
    }
}

#[async_trait]
impl Writer<Tracked, Tracked> for Hook {
    async fn write(&self, key: &Tracked, _: &Tracked) -> Result<(), BoxError> {
        self.delete(key).await
    }

    async fn delete(&self, _: &Tracked) -> Result<(), BoxError> {
        self.gate.passed().await;
        Ok(())
    }
}

impl MemoryGauge for Hook {
    fn usage(&self) -> Result<MemoryUsage, BoxError> {
        Ok(MemoryUsage::new(0, 1))
    }
}

#[test]
fn dropping_the_cache_frees_everything_once_its_writes_end() {
    paused(async || {
        let (tracker, gate) = (Tracker::default(), Gate::default());
        let builder = Cache::builder().writer(Hook::new(&gate, &tracker));
        let cache = builder
            .memory_gauge(Hook::new(&gate, &tracker))
            .build()
            .unwrap();
        let pair = |id| (tracker.track(id), tracker.track(id));
        drop(start(cache.insert_all([pair(1), pair(2)])));
        drop(start(cache.insert(tracker.track(1), tracker.track(3))));
        settle().await;
        drop(cache);
        gate.open();
        settle().await;
        assert_eq!(tracker.alive(), 0);
        assert_eq!(Handle::current().metrics().num_alive_tasks(), 0);
    });
}

#[test]
fn a_finished_or_abandoned_change_keeps_no_copy_of_its_key() {
    paused(async || {
        let (keys, cache) = (Tracker::default(), Cache::builder().build().unwrap());
        cache
            .compute(keys.track(1), always(Update::Keep))
            .await
            .unwrap();
        cache.replace_if(keys.track(2), 0, |_| true).await.unwrap();
        let holder = start(cache.compute(keys.track(3), |_| std::future::pending()));
        drop(start(cache.insert(keys.track(3), 0)));
        drop(holder);
        assert_eq!(keys.alive(), 0);
    });
}

#[test]
fn a_values_drop_may_call_the_cache() {
    struct Caller(Cache<WeakKey<u64>, Arc<Caller>>);
    impl Drop for Caller {
        fn drop(&mut self) {
            self.0.local().invalidate_all();
        }
    }
    paused(async || {
        let cache = Cache::builder().weak_keys().build().unwrap();
        let (target, value) = (Arc::new(1), || Arc::new(Caller(cache.clone())));
        cache.insert(WeakKey::new(&target), value()).await.unwrap();
        let replace = always(Update::Insert(value()));
        cache.compute(WeakKey::new(&target), replace).await.unwrap();
        cache.insert(WeakKey::new(&target), value()).await.unwrap();
        assert_eq!(cache.policy().hottest(1).len(), 1);
        drop(target);
        cache.run_pending_tasks().await;
        assert!(cache.is_empty());
    });
}

/// Compiles only if the futures can be spawned for any key and value.
#[expect(dead_code, reason = "it is checked by compiling")]
fn every_future_is_send<K, V>(cache: Cache<K, V>, key: K, value: V)
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn shareable<T: Send + Sync>() {}
    shareable::<(Policy<'_, K, V>, WeakKey<str>, WeakValue<[V]>, Update<V>)>();
    tokio::spawn(async move {
        cache.insert_all([(key.clone(), value.clone())]).await?;
        cache.replace_if(key.clone(), value, |_| true).await?;
        cache
            .compute(key.clone(), |_| async { Ok(Update::Keep) })
            .await?;
        cache.remove(&key).await?;
        cache.invalidate_keys([key]).await?;
        cache.shutdown().await;
        Ok::<_, BoxError>(())
    });
}
