//! A writer or a `compute` function that fails with another cache's error.

use cortado::{BoxError, Error, ErrorKind, Transaction, Update, Writer, async_trait};

use crate::support::*;
use crate::table::*;

/// Fails every call with this error.
struct PassesOn(Error);

#[async_trait]
impl Writer<u64, u64> for PassesOn {
    async fn write(&self, _: &u64, _: &u64) -> Result<(), BoxError> {
        Err(self.0.clone().into())
    }

    async fn delete(&self, _: &u64) -> Result<(), BoxError> {
        Err(self.0.clone().into())
    }
}

/// Errors of the kinds `Load`, `TimedOut` and `Shutdown`.
async fn errors_of_another_cache() -> [Error; 3] {
    let other = numbers().load_timeout(secs(1)).build().unwrap();
    let failed = other.get_with(&1, async || Err(SourceDown.into())).await;
    let timed_out = other.get_with(&1, std::future::pending).await;
    other.shutdown().await;
    let closed = other.get_with(&1, async || Ok(1)).await;
    [failed, timed_out, closed].map(Result::unwrap_err)
}

#[track_caller]
fn assert_wraps(error: &Error, kind: ErrorKind, inner: &Error) {
    assert_eq!(error.kind(), kind, "{error}");
    assert_eq!(error.downcast_ref().map(Error::kind), Some(inner.kind()));
    assert_eq!(error.downcast_ref::<SourceDown>(), inner.downcast_ref());
    assert!(error.to_string().ends_with(&inner.to_string()), "{error}");
}

#[test]
fn every_write_fails_as_write_whatever_error_its_writer_passes_on() {
    paused(async || {
        for inner in errors_of_another_cache().await {
            let cache = numbers().writer(PassesOn(inner.clone())).build().unwrap();
            cache.local().insert(1, 10).unwrap();
            let errors = [
                cache.insert(1, 11).await.err(),
                cache.insert_with_lifetime(1, 11, secs(1)).await.err(),
                cache.insert_if_absent(2, 20).await.err(),
                cache.insert_all([(2, 20), (3, 30)]).await.err(),
                cache.replace_if(1, 11, |_| true).await.err(),
                cache.compute(1, add_one).await.err(),
                cache.compute(1, always(Update::Remove)).await.err(),
                cache.remove(&1).await.err(),
            ];
            for error in errors {
                assert_wraps(&error.unwrap(), ErrorKind::Write, &inner);
            }
            assert_eq!(entries(&cache), [(1, 10)]);

            let mut changes = Transaction::new();
            changes.insert(&cache, 1, 11);
            changes.remove(&cache, 2);
            let failed = changes.commit().await.unwrap_err();
            assert_eq!(failed.failures().len(), 2);
            for (_, error) in failed.failures() {
                assert_wraps(error, ErrorKind::Write, &inner);
            }
        }
    });
}

#[cfg(feature = "redis")]
#[tokio::test]
async fn a_writer_that_passes_on_not_shared_has_not_made_its_change() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("redis://{}", silent.local_addr().unwrap());
    let tier = cortado::RedisTier::new(url, "outage").timeout(millis(10));
    let other = numbers().redis(tier).build().unwrap();
    let inner = other.insert(1, 10).await.unwrap_err();
    assert_eq!(inner.kind(), ErrorKind::NotShared);

    let cache = numbers().writer(PassesOn(inner.clone())).build().unwrap();
    let error = cache.insert_all([(1, 10), (2, 20)]).await.unwrap_err();
    assert_wraps(&error, ErrorKind::Write, &inner);
    assert_eq!(entries(&cache), []);
}

#[test]
fn a_compute_fails_as_compute_whatever_error_its_function_passes_on() {
    paused(async || {
        let cache = numbers().build().unwrap();
        for inner in errors_of_another_cache().await {
            let decide = async |_| Err(inner.clone().into());
            let error = cache.compute(1, decide).await.unwrap_err();
            assert_wraps(&error, ErrorKind::Compute, &inner);
        }
    });
}

#[test]
fn an_error_that_a_loader_passes_on_comes_out_unchanged() {
    paused(async || {
        let cache = numbers().build().unwrap();
        for inner in errors_of_another_cache().await {
            let passed = inner.clone();
            let load = async move || Err(passed.into());
            let error = cache.get_with(&1, load).await.unwrap_err();
            assert_eq!(format!("{error:?}"), format!("{inner:?}"));
        }
    });
}
