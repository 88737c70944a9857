//! A client that sends the service a burst of requests, and checks every answer.

use std::fmt::Debug;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, Request, StatusCode};
use cortado::BoxError;
use futures_util::future::try_join_all;
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use serde::de::DeserializeOwned;

use crate::db::{PRODUCTS, Product};
use crate::service::{Counters, NewPrice};

/// Each takes two sockets in this process, and some systems allow only 256.
const CONNECTIONS: u32 = 64;

const TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) async fn run(url: String) -> Result<(), BoxError> {
    let client = Client::new(url);
    println!("{:<44} {:>8} {:>11}", "", "requests", "SQL queries");

    let stampede = (0..CONNECTIONS).map(|_| client.expect_product(1, Some(Product::sample(1))));
    client
        .step("a stampede on one cold product", 1, try_join_all(stampede))
        .await?;

    client
        .step(
            "a page of 100 products, 99 of them cold",
            1,
            read_page(&client),
        )
        .await?;

    let shoppers = (0..CONNECTIONS).map(|shopper| browse(&client, shopper));
    client
        .step("a burst over those 100 products", 0, try_join_all(shoppers))
        .await?;

    client
        .step("an update, then two reads", 2, update_and_read(&client))
        .await?;

    let missing = client.expect_product(PRODUCTS + 1, None);
    client
        .step("a product that does not exist", 1, missing)
        .await?;

    let totals = client.counters().await?;
    print_row("total", client.requests(), totals.sql_queries);
    println!(
        "\ncache: {} hits, {} misses ({} joined a running load), {} entries",
        totals.hits, totals.misses, totals.coalesced, totals.entries
    );
    check_scrape(&client, &totals).await?;
    println!("Every answer was right.");
    Ok(())
}

async fn check_scrape(client: &Client, totals: &Counters) -> Result<(), BoxError> {
    let reply = client.get("/metrics").await?;
    let scrape = std::str::from_utf8(reply.ok()?)?;
    let series = r#"cortado_hits_total{cache="products"} "#;
    let hits = scrape.lines().find_map(|line| line.strip_prefix(series));
    expect("hits in /metrics", hits, Some(&totals.hits.to_string()))
}

async fn read_page(client: &Client) -> Result<(), BoxError> {
    let ids: Vec<_> = (1..=100).map(|id| id.to_string()).collect();
    let path = format!("/products?ids={}", ids.join(","));
    let page: Vec<Product> = client.get(&path).await?.json()?;
    expect("the page", page, (1..=100).map(Product::sample).collect())
}

async fn browse(client: &Client, shopper: u32) -> Result<(), BoxError> {
    for visit in 0..50 {
        let id = 1 + (shopper + 7 * visit) % 100;
        client.expect_product(id, Some(Product::sample(id))).await?;
    }
    Ok(())
}

async fn update_and_read(client: &Client) -> Result<(), BoxError> {
    let price_cents = 1_999;
    let price = serde_json::to_string(&NewPrice { price_cents })?;
    let reply = client.put("/products/1/price", price).await?;
    expect("the update", reply.status, StatusCode::NO_CONTENT)?;

    let updated = Product {
        price_cents,
        ..Product::sample(1)
    };
    client.expect_product(1, Some(updated.clone())).await?;
    client.expect_product(1, Some(updated)).await
}

struct Client {
    http: legacy::Client<HttpConnector, Body>,
    url: String,
    requests: AtomicU64,
}

impl Client {
    fn new(url: String) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        Self {
            http: legacy::Client::builder(TokioExecutor::new()).build(connector),
            url,
            requests: AtomicU64::new(0),
        }
    }

    /// Runs `work`, prints what it cost, and checks that the cache saved the queries it should.
    async fn step<T>(
        &self,
        name: &str,
        expected_queries: u64,
        work: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<(), BoxError> {
        let requests_before = self.requests();
        let queries_before = self.counters().await?.sql_queries;
        work.await?;
        let queries = self.counters().await?.sql_queries - queries_before;
        print_row(name, self.requests() - requests_before, queries);
        expect("SQL queries", queries, expected_queries)
    }

    async fn expect_product(&self, id: u32, expected: Option<Product>) -> Result<(), BoxError> {
        let path = format!("/products/{id}");
        let reply = self.get(&path).await?;
        let product = match reply.status {
            StatusCode::NOT_FOUND => None,
            _ => Some(reply.json()?),
        };
        expect(&path, product, expected)
    }

    async fn get(&self, path: &str) -> Result<Reply, BoxError> {
        self.requests.fetch_add(1, Ordering::Relaxed);
        self.send(Method::GET, path, Body::empty()).await
    }

    async fn put(&self, path: &str, json: String) -> Result<Reply, BoxError> {
        self.requests.fetch_add(1, Ordering::Relaxed);
        self.send(Method::PUT, path, json.into()).await
    }

    fn requests(&self) -> u64 {
        self.requests.load(Ordering::Relaxed)
    }

    /// This request is not among those counted.
    async fn counters(&self) -> Result<Counters, BoxError> {
        let reply = self.send(Method::GET, "/stats", Body::empty()).await?;
        reply.json()
    }

    async fn send(&self, method: Method, path: &str, body: Body) -> Result<Reply, BoxError> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.url))
            .header(CONTENT_TYPE, "application/json")
            .body(body)?;
        let exchange = async {
            let response = self.http.request(request).await?;
            let status = response.status();
            let body = to_bytes(Body::new(response.into_body()), usize::MAX).await?;
            Ok(Reply { status, body })
        };
        tokio::time::timeout(TIMEOUT, exchange).await?
    }
}

struct Reply {
    status: StatusCode,
    body: Bytes,
}

impl Reply {
    /// The body, unless the request failed.
    fn ok(&self) -> Result<&[u8], BoxError> {
        expect("the status", self.status, StatusCode::OK)?;
        Ok(&self.body)
    }

    fn json<T: DeserializeOwned>(&self) -> Result<T, BoxError> {
        Ok(serde_json::from_slice(self.ok()?)?)
    }
}

fn expect<T: PartialEq + Debug>(what: &str, got: T, expected: T) -> Result<(), BoxError> {
    if got == expected {
        Ok(())
    } else {
        Err(format!("{what}: expected {expected:?}, got {got:?}").into())
    }
}

fn print_row(name: &str, requests: u64, queries: u64) {
    println!("{name:<44} {requests:>8} {queries:>11}");
}
