//! Whether a client is invited to retry a change while the shared tier is down.

use std::net::{Ipv4Addr, TcpListener};

use axum::body::to_bytes;
use axum::response::IntoResponse;
use cortado::{Error, ErrorKind, RedisTier};

use crate::http::networked;
use crate::support::*;

/// A cache whose Redis is a socket that never answers.
fn cut_off() -> (Numbers, TcpListener) {
    let silent = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let url = format!("redis://{}", silent.local_addr().unwrap());
    let tier = RedisTier::new(url, "outage").timeout(millis(10));
    (numbers().redis(tier).build().unwrap(), silent)
}

async fn assert_http(error: &Error, status: u16, text: &str) {
    let response = error.clone().into_response();
    assert_eq!(response.status(), status);
    assert_eq!(to_bytes(response.into_body(), 100).await.unwrap(), text);
}

#[test]
fn a_change_that_was_not_made_invites_a_retry() {
    const TEXT: &str = "the service is unavailable";
    networked(async || {
        let (cache, _redis) = cut_off();
        let error = cache.insert_if_absent(1, 10).await.unwrap_err();
        assert_eq!(
            (error.kind(), cache.peek(&1)),
            (ErrorKind::TierUnavailable, None)
        );
        assert_http(&error, 503, TEXT).await;
        #[cfg(feature = "tonic")]
        {
            let status = tonic::Status::from(error);
            assert_eq!(
                (status.code(), status.message()),
                (tonic::Code::Unavailable, TEXT)
            );
        }
    });
}

#[test]
fn a_change_that_was_made_but_not_shared_says_so_and_invites_none() {
    const TEXT: &str = "the change was made, but is not yet visible everywhere";
    networked(async || {
        let (cache, _redis) = cut_off();
        let error = cache.insert(1, 10).await.unwrap_err();
        assert_eq!(
            (error.kind(), cache.peek(&1)),
            (ErrorKind::NotShared, Some(10))
        );
        assert_http(&error, 500, TEXT).await;
        #[cfg(feature = "tonic")]
        {
            let status = tonic::Status::from(error);
            assert_eq!(
                (status.code(), status.message()),
                (tonic::Code::Internal, TEXT)
            );
        }
    });
}
