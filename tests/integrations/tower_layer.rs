//! `CacheLayer`: what reaches the inner service, and when.

use std::future::{Ready, poll_fn};
use std::task::{Context, Poll};

use cortado::{BoxError, CacheLayer, Error, ErrorKind, Loader};
use futures_util::future::BoxFuture;
use tower::limit::ConcurrencyLimit;
use tower::{Layer, Service, ServiceExt};

use crate::support::*;

/// Requests from this number up have no key.
const UNKEYED: u64 = 100;

/// A service that the test answers.
#[derive(Clone)]
struct Scripted(Script);

impl Service<u64> for Scripted {
    type Response = u64;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<u64, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: u64) -> Self::Future {
        let script = self.0.clone();
        Box::pin(async move { Ok(script.load(&request).await?.unwrap()) })
    }
}

type KeyFn = fn(&u64) -> Option<u64>;

fn layer(cache: &Numbers) -> CacheLayer<u64, u64, KeyFn> {
    CacheLayer::new(cache.clone(), |&request| {
        (request < UNKEYED).then_some(request % 10)
    })
}

#[test]
fn requests_with_equal_keys_share_one_call_and_later_ones_hit() {
    paused(async || {
        let (script, cache) = (Script::new(), numbers().record_stats().build().unwrap());
        let service = layer(&cache).layer(Scripted(script.clone()));
        let [first, second, other] = [1, 11, 2].map(|n| start(service.clone().oneshot(n)));
        script.next().await.answer(10);
        script.next().await.answer(20);
        let answers = [first.await, second.await, other.await].map(Result::unwrap);
        assert_eq!(answers, [10, 10, 20]);
        assert_eq!(immediately(service.oneshot(21)).unwrap(), 10);
        assert_eq!(script.requests(), [Request::Load(1), Request::Load(2)]);
        assert_eq!((cache.stats().hits, cache.stats().misses), (1, 3));
    });
}

#[test]
fn a_request_with_no_key_is_neither_shared_nor_kept() {
    paused(async || {
        let (script, cache) = (Script::new(), numbers().record_stats().build().unwrap());
        let service = layer(&cache).layer(Scripted(script.clone()));
        let [first, second] = [UNKEYED; 2].map(|n| start(service.clone().oneshot(n)));
        script.next().await.answer(1);
        script.next().await.fail();
        assert_eq!(first.await.unwrap(), 1);
        assert_eq!(second.await.unwrap_err().downcast_ref(), Some(&SourceDown));
        assert_eq!((cache.len(), cache.stats().requests()), (0, 0));
    });
}

#[test]
fn an_error_reaches_every_waiter_and_is_not_cached() {
    paused(async || {
        let (script, cache) = (Script::new(), numbers().build().unwrap());
        let service = layer(&cache).layer(Scripted(script.clone()));
        let waiters = [1, 1].map(|n| start(service.clone().oneshot(n)));
        script.next().await.fail();
        for waiter in waiters {
            assert_eq!(waiter.await.unwrap_err().downcast_ref(), Some(&SourceDown));
        }
        let retry = start(service.oneshot(1));
        script.next().await.answer(10);
        assert_eq!(retry.await.unwrap(), 10);
    });
}

#[test]
fn dropping_the_first_request_harms_no_other() {
    paused(async || {
        let (script, cache) = (Script::new(), numbers().build().unwrap());
        let service = layer(&cache).layer(Scripted(script.clone()));
        let [first, second] = [1, 1].map(|n| start(service.clone().oneshot(n)));
        drop(first);
        script.next().await.answer(10);
        assert_eq!((second.await.unwrap(), script.calls()), (10, 1));
    });
}

#[test]
fn the_caches_timeout_applies_to_the_service() {
    paused(async || {
        let cache = numbers().load_timeout(secs(1)).build().unwrap();
        let service = layer(&cache).layer(Scripted(Script::new()));
        let error = service.oneshot(1).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut);
    });
}

#[test]
fn it_is_ready_only_when_the_inner_service_is_and_calls_the_instance_that_was_ready() {
    paused(async || {
        let (script, cache) = (Script::new(), numbers().build().unwrap());
        let mut service = layer(&cache).layer(ConcurrencyLimit::new(Scripted(script.clone()), 1));
        let mut rival = service.clone();
        service.ready().await.unwrap();
        // The rival is next in line, so the call below can only use the place reserved above.
        let mut rival_ready = start(poll_fn(|cx| rival.poll_ready(cx)));
        let first = start(service.call(1));
        let call = script.next().await;
        assert!(rival_ready.poll().is_pending());
        call.answer(10);
        assert_eq!(first.await.unwrap(), 10);
        rival_ready.await.unwrap();
    });
}

#[test]
fn hits_and_joiners_give_back_their_place_in_a_limit() {
    paused(async || {
        let (script, cache) = (Script::new(), numbers().build().unwrap());
        cache.insert(2, 20).await.unwrap();
        let mut service = layer(&cache).layer(ConcurrencyLimit::new(Scripted(script.clone()), 2));
        let waiters = [1; 5].map(|n| start(immediately(service.ready()).unwrap().call(n)));
        let hit = immediately(service.ready()).unwrap().call(2);
        assert_eq!(immediately(hit).unwrap(), 20);
        immediately(service.clone().ready()).unwrap();
        script.next().await.answer(10);
        for waiter in waiters {
            assert_eq!(waiter.await.unwrap(), 10);
        }
    });
}

#[test]
fn a_joiner_whose_load_finds_nothing_readies_the_service_again() {
    paused(async || {
        let (loader, script) = (Script::new(), Script::new());
        let cache = loader.builder().build().unwrap();
        let service = layer(&cache).layer(ConcurrencyLimit::new(Scripted(script.clone()), 1));
        let _get = start(cache.get(&1));
        let joiner = tokio::spawn(service.oneshot(1));
        settle().await;
        loader.next().await.find_nothing();
        script.next().await.answer(10);
        assert_eq!(joiner.await.unwrap().unwrap(), 10);
    });
}

#[test]
fn a_request_that_queues_for_the_caches_limit_holds_no_place_in_the_services() {
    for hangs_up in [false, true] {
        paused(async move || {
            let (loader, script) = (Script::new(), Script::new());
            let cache = loader.builder().max_concurrent_loads(1).build().unwrap();
            let limited = ConcurrencyLimit::new(Scripted(script.clone()), 1);
            let mut service = layer(&cache).layer(limited);
            let _get = start(cache.get(&1));
            let joiner = tokio::spawn(service.clone().oneshot(1));
            settle().await;
            service.ready().await.unwrap();
            // The joiner's own load takes the cache's only place, and needs the service's.
            loader.next().await.find_nothing();
            settle().await;
            assert_eq!(script.calls(), 0);

            let queued = service.call(2);
            match hangs_up {
                true => drop(start(queued)),
                false => drop(tokio::spawn(queued)),
            }
            script.next().await.answer(10);
            script.next().await.answer(20);
            assert_eq!(joiner.await.unwrap().unwrap(), 10);
            settle().await;
            assert_eq!(entries(&cache), [(1, 10), (2, 20)]);
        });
    }
}

#[test]
fn a_call_that_times_out_waiting_for_readiness_holds_no_place_in_a_limit() {
    paused(async || {
        let (loader, script) = (Script::new(), Script::new());
        let cache = loader.builder().load_timeout(secs(1)).build().unwrap();
        let mut service = layer(&cache).layer(ConcurrencyLimit::new(Scripted(script.clone()), 1));
        let _get = start(cache.get(&1));
        let joiner = tokio::spawn(service.clone().oneshot(1));
        settle().await;
        let busy = service.ready().await.unwrap().call(UNKEYED);
        loader.next().await.find_nothing();
        let error = joiner.await.unwrap().unwrap_err();
        assert_eq!((error.kind(), script.calls()), (ErrorKind::TimedOut, 0));
        drop(busy);
        service.ready().await.unwrap();
    });
}

#[test]
fn a_failure_to_become_ready_is_passed_on() {
    #[derive(Clone, Debug)]
    struct Broken;

    impl Service<u64> for Broken {
        type Response = u64;
        type Error = SourceDown;
        type Future = Ready<Result<u64, SourceDown>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), SourceDown>> {
            Poll::Ready(Err(SourceDown))
        }

        fn call(&mut self, _: u64) -> Self::Future {
            unreachable!("it was never ready")
        }
    }

    let mut service = layer(&numbers().build().unwrap()).layer(Broken);
    let error: Error = immediately(service.ready()).unwrap_err();
    assert_eq!(error.downcast_ref(), Some(&SourceDown));
}

#[cfg(feature = "axum")]
#[test]
fn it_caches_http_responses_behind_axum_when_the_first_client_hangs_up() {
    use axum::error_handling::HandleError;
    use axum::extract::Request;
    use cortado::Cache;

    use crate::http::{fetch, networked, serve, until};

    networked(async || {
        let script = Script::new();
        let cache = Cache::builder().record_stats().build().unwrap();
        let pages = Scripted(script.clone())
            .map_request(|_: Request| 1)
            .map_response(|number: u64| axum::http::Response::new(number.to_string()));
        let by_path = |request: &Request| Some(request.uri().path().to_owned());
        let cached = CacheLayer::new(cache.clone(), by_path).layer(pages);
        let app = HandleError::<_, _, ()>::new(cached, |error: Error| async { error });
        let address = serve(axum::Router::new().fallback_service(app)).await;

        let first = fetch(address, "/page");
        let call = script.next().await;
        let second = fetch(address, "/page");
        until(|| cache.stats().coalesced == 1).await;
        first.abort();
        first.await.unwrap_err();
        call.answer(10);
        assert_eq!(second.await.unwrap(), (200, "10".to_owned()));
        assert_eq!(fetch(address, "/page").await.unwrap().1, "10");
        assert_eq!(script.calls(), 1);

        let failing = fetch(address, "/other");
        script.next().await.fail();
        assert_eq!(failing.await.unwrap(), (500, "internal error".to_owned()));
    });
}
