//! Writes, sweeps and shutdowns when a runtime ends, or there is none.

use std::sync::Arc;

use cortado::ErrorKind::{NoRuntime, Shutdown};
use cortado::{Cache, Update, WeakValue};

use crate::support::*;
use crate::table::*;

#[test]
fn a_write_cut_short_by_its_runtime_forgets_the_key_and_frees_it() {
    watched(|| {
        let (doomed, table) = (paused_runtime(), Table::new([(1, 9)]));
        let cache = table.builder().build().unwrap();
        doomed.block_on(cache.get(&1)).unwrap();
        table.after.close();
        let write = {
            let _inside = doomed.enter();
            start(cache.insert(1, 10))
        };
        doomed.block_on(settle());
        let next = start(cache.compute(1, always(Update::Keep)));
        drop(doomed);
        paused_runtime().block_on(async {
            assert_eq!(kind(write.await), Shutdown);
            assert_eq!(next.await.unwrap(), None, "the row has changed");
            assert_eq!(cache.get(&1).await.unwrap(), Some(10));
            cache.shutdown().await;
        });
    });
}

#[test]
fn a_write_for_a_runtime_that_has_ended_changes_nothing() {
    watched(|| {
        let (ended, table) = (paused_runtime().handle().clone(), Table::new([]));
        let cache = table.builder().runtime(ended).build().unwrap();
        cache.local().insert(1, 9).unwrap();
        paused_runtime().block_on(async {
            assert_eq!(kind(cache.insert(1, 10).await), Shutdown);
            assert_eq!(kind(cache.insert_all([(1, 10)]).await), Shutdown);
            assert_eq!(kind(cache.remove(&1).await), Shutdown);
            cache.shutdown().await;
        });
        assert_eq!((table.calls(), entries(&cache)), (vec![], vec![(1, 9)]));
    });
}

#[test]
fn only_a_writer_needs_a_runtime() {
    watched(|| {
        let cache = Table::new([]).builder().build().unwrap();
        assert_eq!(kind(immediately(cache.insert(1, 10))), NoRuntime);
        assert!(cache.is_empty());
        let cache = numbers().build().unwrap();
        immediately(cache.compute(1, always(Update::Insert(1)))).unwrap();
        assert!(immediately(cache.replace_if(1, 2, |_| true)).unwrap());
        immediately(cache.shutdown());
    });
}

#[test]
fn sweeping_moves_to_the_next_runtime() {
    watched(|| {
        let cache = Cache::builder().weak_values().build().unwrap();
        for _ in 0..2 {
            paused_runtime().block_on(async {
                cache.insert(1, WeakValue::new(Arc::new(1))).await.unwrap();
                tokio::time::sleep(secs(2)).await;
                assert_eq!(cache.len(), 0);
            });
        }
    });
}
