//! Keeps two caches in step with a SQLite transaction that may roll back.
//!
//! Run it with `cargo run --example transaction`.

use std::sync::{Arc, Mutex};

use cortado::{BoxError, Cache, Transaction};
use rusqlite::{Connection, OptionalExtension};

#[derive(Clone)]
struct Bank {
    db: Arc<Mutex<Connection>>,
    /// By account.
    balances: Cache<String, i64>,
    /// The names of the richest accounts, by how many are wanted.
    rankings: Cache<u32, Vec<String>>,
}

impl Bank {
    fn open() -> Result<Self, BoxError> {
        let db = Connection::open_in_memory()?;
        db.execute_batch(
            "CREATE TABLE accounts (name TEXT PRIMARY KEY, balance INTEGER CHECK (balance >= 0));
             INSERT INTO accounts VALUES ('checking', 100), ('savings', 20);",
        )?;
        let db = Arc::new(Mutex::new(db));

        let source = Arc::clone(&db);
        let balances = Cache::builder()
            .spec("maximumSize=10_000, expireAfterWrite=10m, recordStats")
            .blocking_loader_fn(move |name: String| {
                let db = source.lock().unwrap();
                let query = "SELECT balance FROM accounts WHERE name = ?1";
                Ok(db.query_row(query, [name], |row| row.get(0)).optional()?)
            })
            .build()?;

        let source = Arc::clone(&db);
        let rankings = Cache::builder()
            .spec("maximumSize=100, expireAfterWrite=10m")
            .blocking_loader_fn(move |count: u32| {
                let db = source.lock().unwrap();
                let mut query =
                    db.prepare("SELECT name FROM accounts ORDER BY balance DESC LIMIT ?1")?;
                let names = query.query_map([count], |row| row.get(0))?;
                Ok(Some(names.collect::<Result<_, _>>()?))
            })
            .build()?;

        Ok(Self {
            db,
            balances,
            rankings,
        })
    }

    async fn transfer(
        &self,
        from: &'static str,
        to: &'static str,
        amount: i64,
    ) -> Result<(), BoxError> {
        let bank = self.clone();
        // One task makes both commits, so a caller that is dropped cannot come between them.
        let both = tokio::spawn(async move {
            let update = move || bank.update_rows(from, to, amount);
            let changes = tokio::task::spawn_blocking(update).await??;
            Ok(changes.commit().await?)
        });
        both.await?
    }

    /// An early return drops both transactions, which rolls both back.
    fn update_rows(&self, from: &str, to: &str, amount: i64) -> rusqlite::Result<Transaction> {
        let mut db = self.db.lock().unwrap();
        let rows = db.transaction()?;
        let mut changes = Transaction::new();
        for (name, change) in [(to, amount), (from, -amount)] {
            let update = "UPDATE accounts SET balance = balance + ?1 WHERE name = ?2";
            rows.execute(update, (change, name))?;
            // Two transfers may reach the cache in either order. Invalidations are right in both.
            changes.invalidate(&self.balances, name.to_owned());
        }
        changes.invalidate_all(&self.rankings);
        rows.commit()?;
        Ok(changes)
    }

    async fn show(&self) -> Result<String, BoxError> {
        let mut accounts = Vec::new();
        for name in self.rankings.get(&2).await?.unwrap_or_default() {
            let balance = self.balances.get(&name).await?.ok_or("no such account")?;
            accounts.push(format!("{name} {balance}"));
        }
        let summary = accounts.join(", ");
        println!(
            "  {summary} ({} balance loads so far)",
            self.balances.stats().loads()
        );
        Ok(summary)
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let bank = Bank::open()?;
    println!("At first:");
    assert_eq!(bank.show().await?, "checking 100, savings 20");

    bank.transfer("checking", "savings", 70).await?;
    println!("A transfer commits, and the caches load afresh:");
    assert_eq!(bank.show().await?, "savings 90, checking 30");

    let refusal = bank.transfer("checking", "savings", 500).await.unwrap_err();
    println!("A transfer rolls back ({refusal}), and the caches are untouched:");
    assert_eq!(bank.show().await?, "savings 90, checking 30");
    assert_eq!(bank.balances.stats().loads(), 4);
    Ok(())
}
