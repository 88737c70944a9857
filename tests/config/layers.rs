//! How specs and setters combine.

use cortado::Builder;
use tokio::time::advance;

use crate::support::{Script, entries, millis, numbers, paused, secs, weighed};
use crate::{assert_mentions, capacity, settings};

async fn kept(builder: Builder<u64, u64>) -> usize {
    capacity(builder.build()).await
}

#[test]
fn each_key_does_what_its_setter_does() {
    let by_setters = (Script::new().builder())
        .initial_capacity(1)
        .maximum_size(2)
        .expire_after_write(secs(3))
        .expire_after_access(secs(4))
        .expiry_jitter(0.5)
        .refresh_after_write(secs(6))
        .refresh_ahead(millis(7))
        .load_timeout(secs(8))
        .stale_if_error(secs(9))
        .stale_if_slow(secs(10))
        .cache_absent_for(secs(11))
        .backoff(secs(12), secs(13))
        .backoff_failed_loads()
        .max_concurrent_loads(14)
        .max_waiting_loads(15)
        .batch_loads(16, secs(17))
        .record_stats()
        .enabled(false);
    let spec = "initialCapacity=1,maximumSize=2,expireAfterWrite=3s,expireAfterAccess=4s,\
        expiryJitter=0.5,refreshAfterWrite=6s,refreshAhead=7ms,loadTimeout=8s,staleIfError=9s,\
        staleIfSlow=10s,cacheAbsentFor=11s,backoffInitial=12s,backoffMax=13s,backoffFailedLoads,\
        maxConcurrentLoads=14,maxWaitingLoads=15,batchMaxKeys=16,batchMaxWait=17s,recordStats,\
        enabled=false";
    let by_spec = Script::new().builder().spec(spec);
    assert_mentions(format!("{by_setters:?}"), &[spec]);
    assert_eq!(format!("{by_spec:?}"), format!("{by_setters:?}"));
    by_spec.build().unwrap();
}

#[test]
fn a_spec_takes_effect() {
    paused(async || {
        let spec = "expireAfterWrite=PT1M30S,recordStats";
        let cache = numbers().spec(spec).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        advance(secs(89)).await;
        assert_eq!(cache.get_if_present(&1), Some(10));
        advance(secs(1)).await;
        assert_eq!(entries(&cache), []);
        assert_eq!(cache.stats().hits, 1);
    });
}

#[test]
fn the_later_of_a_spec_and_a_setter_wins() {
    paused(async || {
        let five = settings("maximumSize=5");
        assert_eq!(
            kept(numbers().maximum_size(3).spec("maximumSize=5")).await,
            5
        );
        assert_eq!(kept(numbers().settings(&five).maximum_size(3)).await, 3);
        assert_eq!(
            kept(numbers().settings(&five).spec("maximumSize=7")).await,
            7
        );
        assert_eq!(kept(numbers().maximum_size(3).spec("recordStats")).await, 3);
    });
}

#[test]
fn none_undoes_an_earlier_setting() {
    paused(async || {
        let undone = numbers().maximum_size(3).spec("maximumSize=none");
        assert_eq!(kept(undone.clone()).await, 20);
        assert_eq!(kept(undone.maximum_size(4)).await, 4);
    });
}

#[test]
fn a_specs_maximum_displaces_the_other_kind() {
    paused(async || {
        assert_eq!(
            kept(weighed(0).maximum_size(3).spec("maximumWeight=10")).await,
            5
        );
    });
}

#[test]
fn a_spec_is_validated_with_the_callbacks() {
    let error = |spec| numbers().spec(spec).build().unwrap_err();
    assert_mentions(error("maximumWeight=5"), &["weigher"]);
    assert_mentions(error("expireAfterWrite=9s,refreshAhead=5s"), &["loader"]);
}
