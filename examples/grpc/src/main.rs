//! `cargo run -p grpc-example` starts the service, calls it with a real client over loopback, and
//! checks every answer.

use std::time::Duration;

use cortado::{BoxError, Cache};
use grpc_example::{CachedPrices, PriceRequest, PricesClient, serve};
use tokio::task::JoinSet;
use tonic::{Code, Status};

const CALLERS: u64 = 100;

const UNKNOWN: u32 = 404;
const EMBARGOED: u32 = 403;
const BROKEN: u32 = 500;
const STUCK: u32 = 504;

/// A pretend database.
async fn query(product: u32) -> Result<Option<u32>, BoxError> {
    tokio::time::sleep(Duration::from_millis(50)).await;
    match product {
        UNKNOWN => Ok(None),
        EMBARGOED => Err(Status::permission_denied("this price is not public yet").into()),
        BROKEN => Err("connection refused for user 'prices' with password 'espresso'".into()),
        STUCK => std::future::pending().await,
        _ => Ok(Some(500 + product)),
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let cache = Cache::builder()
        .maximum_size(10_000)
        .expire_after_write(Duration::from_secs(300))
        .load_timeout(Duration::from_secs(2))
        .loader_fn(query)
        .record_stats()
        .build()?;
    let address = serve(CachedPrices(cache.clone()))?;
    let mut client = PricesClient::connect(format!("http://{address}")).await?;

    let mut calls = JoinSet::new();
    for _ in 0..CALLERS {
        let mut client = client.clone();
        calls.spawn(async move { client.get_price(PriceRequest { product: 7 }).await });
    }
    for answer in calls.join_all().await {
        assert_eq!(answer?.into_inner().cents, 507);
    }
    let queries = cache.stats().loads();
    println!("{CALLERS} calls for one cold product made {queries} query\n");
    assert_eq!(queries, 1);

    for (case, product, expected) in [
        ("finds nothing", UNKNOWN, Code::NotFound),
        ("returns a Status", EMBARGOED, Code::PermissionDenied),
        ("fails with a secret", BROKEN, Code::Internal),
        ("never answers", STUCK, Code::DeadlineExceeded),
    ] {
        let answer = client.get_price(PriceRequest { product }).await;
        let status = answer.err().ok_or("expected the call to fail")?;
        let (code, message) = (status.code(), status.message());
        println!("the loader {case:<20} -> {code:?}: {message}");
        assert_eq!(code, expected);
    }
    Ok(())
}
