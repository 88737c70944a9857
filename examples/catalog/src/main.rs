//! A product catalogue: an axum service with a cache in front of an embedded SQLite database.
//!
//! `cargo run --release --example catalog` sends the service a burst of requests and checks every
//! answer. With `-- --serve` it stays up for you to try.

mod db;
mod demo;
mod metrics;
mod service;

use std::net::Ipv4Addr;
use std::process::ExitCode;

use cortado::BoxError;
use tokio::net::TcpListener;
use tracing::Level;

#[tokio::main]
async fn main() -> ExitCode {
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("catalog: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run() -> Result<(), BoxError> {
    let stay_up = match std::env::args_os().skip(1).collect::<Vec<_>>().as_slice() {
        [] => false,
        [flag] if flag == "--serve" => true,
        _ => return Err("the only option is --serve".into()),
    };

    // The cache logs the errors that it hides from clients.
    tracing_subscriber::fmt().with_max_level(Level::WARN).init();

    let app = service::router(db::Db::open().await?)?.merge(metrics::router()?);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let url = format!("http://{}", listener.local_addr()?);
    let server = tokio::spawn(axum::serve(listener, app).into_future());

    if stay_up {
        print_curl_lines(&url);
        Ok(server.await??)
    } else {
        demo::run(url).await
    }
}

fn print_curl_lines(url: &str) {
    let curl = r"curl --noproxy '*' -w '\n'";
    println!(
        r#"Serving on {url} until Ctrl-C. Try:

  {curl} {url}/products/7
  {curl} '{url}/products?ids=5,6,7'
  {curl} -X PUT -H 'content-type: application/json' -d '{{"price_cents":999}}' {url}/products/7/price
  {curl} {url}/stats
  {curl} {url}/metrics"#
    );
}
