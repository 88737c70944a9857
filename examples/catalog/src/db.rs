//! The database. It knows nothing of the cache.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cortado::BoxError;
use rusqlite::{Connection, OptionalExtension, Row};
use serde::{Deserialize, Serialize};

/// The products have the ids from 1 to this.
pub(crate) const PRODUCTS: u32 = 1_000;

/// A pretend network. SQLite in memory answers too soon for requests to pile up behind a query.
const ROUND_TRIP: Duration = Duration::from_millis(50);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Product {
    pub(crate) id: u32,
    pub(crate) name: String,
    pub(crate) price_cents: u32,
}

impl Product {
    /// The product as the database first holds it.
    pub(crate) fn sample(id: u32) -> Self {
        Self {
            id,
            name: format!("Blend no. {id}"),
            price_cents: 500 + id,
        }
    }

    fn from_row(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            name: row.get("name")?,
            price_cents: row.get("price_cents")?,
        })
    }
}

#[derive(Clone)]
pub(crate) struct Db {
    connection: Arc<Mutex<Connection>>,
    queries: Arc<AtomicU64>,
}

impl Db {
    /// Creates a database of sample products, in memory.
    pub(crate) async fn open() -> Result<Self, BoxError> {
        let connection = tokio::task::spawn_blocking(create).await??;
        Ok(Self {
            connection: Arc::new(Mutex::new(connection)),
            queries: Arc::default(),
        })
    }

    pub(crate) async fn product(&self, id: u32) -> Result<Option<Product>, BoxError> {
        let sql = "SELECT * FROM products WHERE id = ?1";
        self.query(move |db| db.query_row(sql, [id], Product::from_row).optional())
            .await
    }

    /// Finds any number of products in one query.
    pub(crate) async fn products(&self, ids: &[u32]) -> Result<Vec<Product>, BoxError> {
        let sql = "SELECT * FROM products WHERE id IN (SELECT value FROM json_each(?1))";
        let ids = serde_json::to_string(ids)?;
        self.query(move |db| {
            db.prepare(sql)?
                .query_map([ids], Product::from_row)?
                .collect()
        })
        .await
    }

    /// Returns whether there is such a product.
    pub(crate) async fn set_price(&self, id: u32, price_cents: u32) -> Result<bool, BoxError> {
        let sql = "UPDATE products SET price_cents = ?2 WHERE id = ?1";
        self.query(move |db| Ok(db.execute(sql, [id, price_cents])? > 0))
            .await
    }

    /// How many queries have been run.
    pub(crate) fn queries(&self) -> u64 {
        self.queries.load(Ordering::Relaxed)
    }

    /// SQLite blocks, so it runs on tokio's blocking threads rather than on the async workers.
    async fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, BoxError> {
        self.queries.fetch_add(1, Ordering::Relaxed);
        tokio::time::sleep(ROUND_TRIP).await;
        let connection = self.connection.clone();
        tokio::task::spawn_blocking(move || {
            let connection = connection.lock().map_err(|_| "an earlier query panicked")?;
            Ok(query(&connection)?)
        })
        .await?
    }
}

fn create() -> rusqlite::Result<Connection> {
    let db = Connection::open_in_memory()?;
    db.execute_batch(
        "CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT NOT NULL, price_cents INTEGER NOT NULL)",
    )?;
    for product in (1..=PRODUCTS).map(Product::sample) {
        db.execute(
            "INSERT INTO products VALUES (?1, ?2, ?3)",
            (product.id, product.name, product.price_cents),
        )?;
    }
    Ok(db)
}
