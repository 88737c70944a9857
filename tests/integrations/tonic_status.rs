//! The side of a `Status` that stays in the server.

use std::error::Error as _;

use cortado::{BoxError, Error};
use tonic::{Code, Status};

use crate::support::*;

async fn load_error(error: impl Into<BoxError>) -> Error {
    let (cache, error) = (numbers().build().unwrap(), error.into());
    let get = cache.get_with(&1, || async { Err(error) });
    get.await.unwrap_err()
}

#[test]
fn a_hidden_error_is_the_source_of_its_status() {
    paused(async || {
        let status = Status::from(load_error(SourceDown).await);
        assert_eq!(status.message(), "internal error");
        let source = status.source().unwrap().source().unwrap();
        assert_eq!(source.downcast_ref(), Some(&SourceDown));
    });
}

#[test]
fn a_status_passes_through_a_loader_that_reads_another_cache() {
    paused(async || {
        let inner = load_error(Status::not_found("no such shop")).await;
        let status = Status::from(load_error(inner).await);
        assert_eq!(
            (status.code(), status.message()),
            (Code::NotFound, "no such shop")
        );
    });
}
