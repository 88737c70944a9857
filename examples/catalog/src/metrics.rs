//! The `/metrics` route, for Prometheus to scrape.

use std::time::Duration;

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use cortado::BoxError;
use metrics_exporter_prometheus::PrometheusBuilder;

/// In seconds. Without buckets, the exporter would show load times as a summary.
const BUCKETS: &[f64] = &[0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0];

pub(crate) fn router() -> Result<Router, BoxError> {
    let exporter = PrometheusBuilder::new().set_buckets(BUCKETS)?;
    let exporter = exporter.install_recorder()?;

    // The exporter keeps every load time until it is scraped or tidied.
    let tidied = exporter.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            tidied.run_upkeep();
        }
    });

    let scrape = move || async move {
        cortado::publish_metrics();
        let format = [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
        (format, exporter.render())
    };
    Ok(Router::new().route("/metrics", get(scrape)))
}
