//! `ServiceLoader`: tower's middleware around loads.

use std::future::{Ready, ready};

use cortado::{BoxError, ErrorKind, Loader, ServiceLoader};
use tokio::time::Instant;
use tower::retry::Policy;
use tower::{Service, ServiceBuilder, service_fn};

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
