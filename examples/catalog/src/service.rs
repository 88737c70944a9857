//! The HTTP service: everything that touches the cache is here.

use std::collections::HashMap;
use std::time::Duration;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Result;
use axum::routing::{get, put};
use axum::{Json, Router};
use cortado::{BoxError, Cache, ConfigError, Loader, async_trait};
use serde::{Deserialize, Serialize};

use crate::db::{Db, Product};

struct ProductLoader(Db);

#[async_trait]
impl Loader<u32, Product> for ProductLoader {
    async fn load(&self, id: &u32) -> Result<Option<Product>, BoxError> {
        self.0.product(*id).await
    }

    async fn load_all(&self, ids: &[u32]) -> Result<HashMap<u32, Product>, BoxError> {
        let products = self.0.products(ids).await?;
        Ok(products.into_iter().map(|p| (p.id, p)).collect())
    }
}

/// A `Cache` is a handle that is cheap to clone, so it needs no `Arc`.
#[derive(Clone)]
struct App {
    db: Db,
    products: Cache<u32, Product>,
}

pub(crate) fn router(db: Db) -> Result<Router, ConfigError> {
    let products = Cache::builder()
        .name("products")
        .maximum_size(10_000)
        .expire_after_write(Duration::from_secs(300))
        .refresh_after_write(Duration::from_secs(60))
        .loader(ProductLoader(db.clone()))
        .record_metrics()
        .build()?;

    Ok(Router::new()
        .route("/products", get(list_products))
        .route("/products/{id}", get(show_product))
        .route("/products/{id}/price", put(set_price))
        .route("/stats", get(show_stats))
        .with_state(App { db, products }))
}

async fn show_product(State(app): State<App>, Path(id): Path<u32>) -> Result<Json<Product>> {
    let product = app.products.get(&id).await?;
    Ok(Json(product.ok_or(StatusCode::NOT_FOUND)?))
}

#[derive(Deserialize)]
struct Selection {
    /// Separated by commas.
    ids: String,
}

/// One query fetches whichever of the products are not cached.
async fn list_products(
    State(app): State<App>,
    Query(selection): Query<Selection>,
) -> Result<Json<Vec<Product>>> {
    let ids: Result<Vec<u32>, _> = selection.ids.split(',').map(str::parse).collect();
    let ids = ids.map_err(|_| StatusCode::BAD_REQUEST)?;
    let found = app.products.get_all(ids).await?;
    let mut products: Vec<_> = found.into_values().collect();
    products.sort_by_key(|product| product.id);
    Ok(Json(products))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct NewPrice {
    pub(crate) price_cents: u32,
}

async fn set_price(
    State(app): State<App>,
    Path(id): Path<u32>,
    Json(new): Json<NewPrice>,
) -> Result<StatusCode, StatusCode> {
    // A task of its own, because a client that hangs up cancels its handler, which could
    // otherwise stop between the two steps and leave the old price cached.
    let update = tokio::spawn(async move {
        let found = app.db.set_price(id, new.price_cents).await?;
        // This also discards a running load, which may have read the old price.
        app.products.invalidate(&id).await?;
        Ok::<_, BoxError>(found)
    });
    let outcome = update.await.map_err(internal_error)?;
    if outcome.map_err(internal_error)? {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(StatusCode::NOT_FOUND)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Counters {
    pub(crate) sql_queries: u64,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) coalesced: u64,
    pub(crate) entries: usize,
}

async fn show_stats(State(app): State<App>) -> Json<Counters> {
    let stats = app.products.stats();
    Json(Counters {
        sql_queries: app.db.queries(),
        hits: stats.hits,
        misses: stats.misses,
        coalesced: stats.coalesced,
        entries: app.products.len(),
    })
}

fn internal_error(error: impl std::fmt::Display) -> StatusCode {
    eprintln!("request failed: {error}");
    StatusCode::INTERNAL_SERVER_ERROR
}
