//! A cache that is switched off.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cortado::Builder;
use tokio::time::sleep;

use crate::store::Store;
use crate::support::{Script, entries, numbers, paused, secs, start};

const ABSENT: u64 = 2;
const FAILING: u64 = 3;

fn variants() -> impl Iterator<Item = Builder<u64, u64>> {
    let specs = [
        "",
        "initialCapacity=100,maximumSize=100,recordStats",
        "expireAfterWrite=1h,expiryJitter=0.1,refreshAhead=1m",
        "expireAfterAccess=1h,refreshAfterWrite=1s",
        "expireAfterWrite=1s,staleIfError=1h,staleIfSlow=1ms",
        "cacheAbsentFor=1h",
        "backoffFailedLoads,backoffInitial=1h,backoffMax=1h",
        "loadTimeout=1s,maxConcurrentLoads=1,maxWaitingLoads=1",
        "batchMaxKeys=10,batchMaxWait=1ms",
        #[cfg(target_os = "linux")]
        "softValues",
    ];
    let weightless = numbers().maximum_weight(100).weigher(|_, _| 0);
    let own_expiry = numbers().expire_after(|_, _| secs(100));
    let specs = specs.into_iter().map(|spec| numbers().spec(spec));
    specs.chain([weightless, own_expiry])
}

#[test]
fn every_get_loads_and_nothing_is_kept_whatever_else_is_set() {
    paused(async || {
        for builder in variants() {
            let (variant, calls) = (format!("{builder:?}"), Arc::new(AtomicU64::new(0)));
            let counted = Arc::clone(&calls);
            let builder = builder.spec("enabled=false").loader_fn(move |key| {
                let call = counted.fetch_add(1, SeqCst);
                std::future::ready(match key {
                    ABSENT => Ok(None),
                    FAILING => Err("down".into()),
                    _ => Ok(Some(call)),
                })
            });
            let cache = builder.build().unwrap();
            for first in [0, 4, 8] {
                cache.insert(1, 99).await.unwrap();
                cache.local().insert(FAILING, 99).unwrap();
                assert_eq!(cache.get(&1).await.unwrap(), Some(first), "{variant}");
                assert_eq!(cache.get_all([1]).await.unwrap()[&1], first + 1);
                assert_eq!(cache.get(&ABSENT).await.unwrap(), None, "{variant}");
                assert!(cache.get(&FAILING).await.is_err(), "{variant}");
                let own = cache.get_with(&1, || async move { Ok(first) }).await;
                assert_eq!(own.unwrap(), first, "{variant}");
                assert_eq!((cache.len(), entries(&cache)), (0, vec![]), "{variant}");
                assert_eq!(calls.load(SeqCst), first + 4, "{variant}");
                sleep(secs(30)).await;
            }
        }
    });
}

#[test]
fn callers_that_overlap_still_share_a_load() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().enabled(false).build().unwrap();
        let (first, second) = (start(cache.get(&1)), start(cache.get(&1)));
        script.next().await.answer(10);
        assert_eq!(
            (first.await.unwrap(), second.await.unwrap()),
            (Some(10), Some(10))
        );
        assert_eq!((script.calls(), cache.len()), (1, 0));
    });
}

#[test]
fn a_later_spec_switches_it_on_again_with_its_maximum() {
    paused(async || {
        let off = numbers().maximum_size(3).enabled(false);
        assert_eq!(crate::capacity(off.spec("enabled").build()).await, 3);
    });
}

#[test]
fn mistakes_are_reported_even_so() {
    let error = numbers().spec("enabled=false,maximumWeight=5").build();
    crate::assert_mentions(error.unwrap_err(), &["weigher"]);
}

#[test]
fn a_new_maximum_does_not_switch_it_on() {
    paused(async || {
        let cache = numbers().maximum_size(3).enabled(false).build().unwrap();
        cache.policy().set_maximum(10).unwrap();
        cache.insert(1, 10).await.unwrap();
        assert_eq!((cache.policy().maximum(), cache.peek(&1)), (Some(0), None));
    });
}

#[test]
fn writes_still_reach_the_writer() {
    paused(async || {
        let store = Store::open();
        let cache = numbers()
            .writer(store.clone())
            .enabled(false)
            .build()
            .unwrap();
        cache.insert(1, 10).await.unwrap();
        cache.remove(&2).await.unwrap();
        assert_eq!(
            (store.calls(), cache.len()),
            (vec![(1, Some(10)), (2, None)], 0)
        );
    });
}
