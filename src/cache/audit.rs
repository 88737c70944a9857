//! The entry to the invariant checker, which exists only in tests.

use std::hash::Hash;

use super::Cache;
use crate::load::Census;
use crate::store::Holding;

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Panics unless the map, the journal, the policy, the timers and the counts of work all agree.
    ///
    /// No thread may be inside a call to the cache, or a poll of one of its tasks. Loads and writes
    /// may be suspended and maintenance may be behind. It changes nothing, and so hides nothing.
    pub(crate) fn audit(&self) -> Census {
        self.engine.audit()
    }

    /// Tells what is kept for a key, even if no read could see it.
    pub(crate) fn holding(&self, key: &K) -> Holding {
        self.engine.store.holding(key)
    }
}

#[tokio::test(start_paused = true)]
async fn an_audit_holds_while_maintenance_is_behind_and_a_load_runs() {
    use std::time::Duration;

    let cache = Cache::<u32, u32>::builder()
        .maximum_size(2_000)
        .expire_after_access(Duration::from_secs(1))
        .max_concurrent_loads(1)
        .loader_fn(|key| async move { Ok(Some(key)) })
        .build()
        .unwrap();
    for key in 0..3_000 {
        cache.local().insert(key, key).unwrap();
        if key % 97 == 0 {
            cache.audit().assert_idle();
        }
    }
    let refresh = cache.refresh(&5_000);
    let census = cache.audit();
    assert_eq!((census.flights, census.tickets), (1, 1));
    refresh.await.unwrap();
    cache.run_pending_tasks().await;
    assert_eq!(cache.audit().assert_idle().assert_settled().values, 2_000);
    assert!(cache.holding(&5_000).value);
    cache.local().invalidate(&5_000);
    assert_eq!(cache.holding(&5_000), Holding::default());
    tokio::time::advance(Duration::from_secs(1)).await;
    cache.run_pending_tasks().await;
    assert_eq!(cache.audit().assert_idle().assert_settled().values, 0);
}
