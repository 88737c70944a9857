//! `ServiceLoader`: tower's middleware around loads.

use std::future::{Ready, ready};
use std::task::{Context, Poll};

use cortado::{BoxError, ErrorKind, Loader, ServiceLoader};
use tokio::time::Instant;
use tower::limit::ConcurrencyLimit;
use tower::retry::Policy;
use tower::{Service, ServiceBuilder, ServiceExt, service_fn};

use crate::support::*;

fn scripted(
    script: &Script,
) -> impl Service<u64, Response = Option<u64>, Error = BoxError, Future: Send> + Clone + use<> {
    let script = script.clone();
    service_fn(move |key| {
        let script = script.clone();
        async move { script.load(&key).await }
    })
}

#[test]
fn loads_run_concurrently_and_each_gets_its_value_absence_error_or_panic() {
    paused(async || {
        let script = Script::new();
        let builder = numbers().loader(ServiceLoader::new(scripted(&script)));
        let cache = builder.build().unwrap();
        let [found, absent, failed, broken] = [&1, &2, &3, &4].map(|key| start(cache.get(key)));
        settle().await;
        assert_eq!(script.calls(), 4);
        script.next().await.answer(10);
        script.next().await.find_nothing();
        script.next().await.fail();
        script.next().await.panic();
        assert_eq!(found.await.unwrap(), Some(10));
        assert_eq!(absent.await.unwrap(), None);
        assert_eq!(failed.await.unwrap_err().downcast_ref(), Some(&SourceDown));
        assert_eq!(broken.await.unwrap_err().kind(), ErrorKind::Panicked);
    });
}

#[test]
fn a_rate_limit_is_shared_by_all_loads() {
    paused(async || {
        let limited = ServiceBuilder::new().rate_limit(2, secs(1));
        let source = limited.service_fn(|key: u64| ready(Ok::<_, BoxError>(key)));
        let cache = numbers()
            .loader(ServiceLoader::new(source))
            .build()
            .unwrap();
        let began = Instant::now();
        assert_eq!(cache.get_all(0..6).await.unwrap().len(), 6);
        assert_eq!(began.elapsed().as_secs(), 2);
    });
}

#[test]
fn a_load_that_times_out_waiting_for_readiness_blocks_no_later_one() {
    paused(async || {
        let limited = ServiceBuilder::new().rate_limit(1, secs(10));
        let source = limited.service_fn(|key: u64| ready(Ok::<_, BoxError>(key)));
        let builder = numbers().loader(ServiceLoader::new(source));
        let cache = builder.load_timeout(secs(6)).build().unwrap();
        cache.get(&1).await.unwrap();
        assert_eq!(cache.get(&2).await.unwrap_err().kind(), ErrorKind::TimedOut);
        assert_eq!(cache.get(&2).await.unwrap(), Some(2));
    });
}

#[test]
fn loads_that_time_out_waiting_for_readiness_hold_no_place_in_a_limit() {
    paused(async || {
        let script = Script::new();
        let mut client = ConcurrencyLimit::new(scripted(&script), 1);
        let builder = numbers().loader(ServiceLoader::new(client.clone()));
        let cache = builder.load_timeout(secs(1)).build().unwrap();
        let busy = client.ready().await.unwrap().call(0);
        for keys in [1..2, 2..6] {
            let error = cache.get_all(keys).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::TimedOut);
        }
        drop(busy);
        client.ready().await.unwrap();
        assert_eq!(script.calls(), 0, "a request of a load that ended was run");
    });
}

#[test]
fn a_dropped_load_holds_no_place_in_a_limit_even_one_that_it_was_already_given() {
    for given in [false, true] {
        paused(async move || {
            let mut client = ConcurrencyLimit::new(scripted(&Script::new()), 1);
            let loader = ServiceLoader::new(client.clone());
            let mut busy = Some(client.ready().await.unwrap().call(0));
            let load = start(Loader::<u64, u64>::load(&loader, &1));
            busy.take_if(|_| given);
            drop(load);
            settle().await;
            drop(busy);
            client.ready().await.unwrap();
        });
    }
}

#[test]
fn a_wait_for_readiness_that_was_given_up_keeps_nothing_alive() {
    paused(async || {
        let mut client = ConcurrencyLimit::new(scripted(&Script::new()), 1);
        let builder = numbers().loader(ServiceLoader::new(client.clone()));
        let cache = builder.load_timeout(secs(1)).build().unwrap();
        let _busy = client.ready().await.unwrap().call(0);
        let tasks = async || {
            settle().await;
            tokio::runtime::Handle::current()
                .metrics()
                .num_alive_tasks()
        };
        cache.get(&0).await.unwrap_err();
        let after_one = tasks().await;
        for key in 1..10 {
            cache.get(&key).await.unwrap_err();
        }
        assert_eq!(tasks().await, after_one);
        drop(cache);
        assert_eq!(tasks().await, 0);
    });
}

/// Fails to become ready, and panics if it is asked again.
#[derive(Clone, Default)]
struct Closed {
    has_failed: bool,
}

impl Service<u64> for Closed {
    type Response = u64;
    type Error = SourceDown;
    type Future = Ready<Result<u64, SourceDown>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), SourceDown>> {
        assert!(!std::mem::replace(&mut self.has_failed, true));
        Poll::Ready(Err(SourceDown))
    }

    fn call(&mut self, _: u64) -> Self::Future {
        unreachable!("it was never ready")
    }
}

#[test]
fn a_service_that_fails_to_become_ready_is_dropped_and_its_error_fails_every_load() {
    for first_times_out in [false, true] {
        paused(async move || {
            let mut client = ConcurrencyLimit::new(Closed::default(), 1);
            let builder = numbers().loader(ServiceLoader::new(client.clone()));
            let cache = builder.load_timeout(secs(1)).build().unwrap();
            if first_times_out {
                let mut holder = client.clone();
                holder.ready().await.err().unwrap();
                assert_eq!(cache.get(&0).await.unwrap_err().kind(), ErrorKind::TimedOut);
                drop(holder);
                settle().await;
            }
            for key in 1..4 {
                let error = cache.get(&key).await.unwrap_err();
                assert_eq!(error.kind(), ErrorKind::Load);
                assert_eq!(error.downcast_ref(), Some(&SourceDown));
            }
            // It gets as far as the failure only if the limit's one place is free.
            client.ready().await.err().unwrap();
        });
    }
}

#[derive(Clone)]
struct UntilOk;

impl<T, E> Policy<u64, T, E> for UntilOk {
    type Future = Ready<()>;

    fn retry(&mut self, _: &mut u64, result: &mut Result<T, E>) -> Option<Ready<()>> {
        result.is_err().then(|| ready(()))
    }

    fn clone_request(&mut self, key: &u64) -> Option<u64> {
        Some(*key)
    }
}

#[test]
fn retries_are_one_load_to_the_cache() {
    paused(async || {
        let script = Script::new();
        let source = ServiceBuilder::new()
            .retry(UntilOk)
            .service(scripted(&script));
        let builder = numbers().loader(ServiceLoader::new(source));
        let cache = builder.record_stats().build().unwrap();
        let get = start(cache.get(&1));
        script.next().await.fail();
        script.next().await.answer(10);
        assert_eq!(get.await.unwrap(), Some(10));
        assert_eq!((script.calls(), cache.stats().loads()), (2, 1));
    });
}
