//! `blocking_loader_fn`.

use std::sync::{Arc, Barrier, OnceLock};

use cortado::ErrorKind;
use futures_util::future::try_join_all;
use tokio::runtime::Handle;

use crate::source::kind;
use crate::support::{Gate, ManualClock, Numbers, SourceDown, numbers, paused, secs, start};

#[test]
fn calls_block_side_by_side_and_not_the_runtime() {
    paused(async || {
        let both = Barrier::new(2);
        let builder = numbers().blocking_loader_fn(move |key| {
            both.wait();
            Ok(Some(key * 10))
        });
        let cache = builder.build().unwrap();
        let found = try_join_all([&1, &1, &2].map(|key| cache.get(key))).await;
        assert_eq!(found.unwrap(), [10, 10, 20].map(Some));
    });
}

#[test]
fn absence_errors_and_panics_come_through() {
    paused(async || {
        let builder = numbers().blocking_loader_fn(|key| match key {
            0 => Ok(None),
            1 => Err(SourceDown.into()),
            _ => panic!("the driver broke"),
        });
        let cache = builder.build().unwrap();
        assert_eq!(kind(cache.get(&2).await), ErrorKind::Panicked);
        let error = cache.get(&1).await.unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&SourceDown));
        assert_eq!(cache.get(&0).await.unwrap(), None);
    });
}

#[test]
fn a_call_that_times_out_frees_the_key_while_its_thread_runs_on() {
    paused(async || {
        let (entered, release) = (Gate::default(), Arc::new(Barrier::new(2)));
        let (enter, released) = (entered.clone(), release.clone());
        let builder = numbers().blocking_loader_fn(move |_| {
            enter.open();
            released.wait();
            Ok(Some(1))
        });
        let clock = ManualClock::new();
        let builder = builder.clock(clock.clone()).load_timeout(secs(1));
        let cache = builder.max_concurrent_loads(1).build().unwrap();
        let get = start(cache.get(&1));
        entered.passed().await;
        clock.advance(secs(1));
        assert_eq!(kind(get.await), ErrorKind::TimedOut);
        assert_eq!(cache.get_with(&1, || async { Ok(2) }).await.unwrap(), 2);
        release.wait();
    });
}

#[test]
fn a_blocking_loader_may_read_its_own_limited_cache() {
    paused(async || {
        let shared = Arc::new(OnceLock::<Numbers>::new());
        let inner = shared.clone();
        let builder = numbers().blocking_loader_fn(move |key| {
            let get = |key| Handle::current().block_on(inner.get().unwrap().get(&key));
            match key {
                0 => Ok(Some(0)),
                9 => Ok(get(9)?),
                _ => Ok(get(key - 1)?.map(|below| below + 1)),
            }
        });
        let cache = shared.get_or_init(|| builder.max_concurrent_loads(1).build().unwrap());
        assert_eq!(cache.get(&3).await.unwrap(), Some(3));
        assert_eq!(kind(cache.get(&9).await), ErrorKind::Cycle);
    });
}
