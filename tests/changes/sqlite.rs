//! A writer and a loader over SQLite, under races on several threads.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use cortado::{BoxError, ErrorKind, Loader, Update, Writer, async_trait};
use futures_util::future::try_join_all;
use rusqlite::{Connection, OptionalExtension};
use tokio::task::{spawn_blocking, yield_now};

use crate::support::*;
use crate::table::{add_one, always, kind};

const KEYS: u64 = 3;

#[derive(Clone)]
struct Db(Arc<Mutex<Connection>>);

impl Db {
    /// Its table refuses multiples of 13 that are above 1,000.
    fn new() -> Self {
        let connection = Connection::open_in_memory().unwrap();
        let schema = "CREATE TABLE t (k INTEGER PRIMARY KEY, v CHECK (v <= 1000 OR v % 13 > 0))";
        connection.execute(schema, []).unwrap();
        Self(Arc::new(Mutex::new(connection)))
    }

    fn row(&self, key: u64) -> Option<u64> {
        let connection = self.0.lock().unwrap();
        let select = "SELECT v FROM t WHERE k = ?1";
        let row = connection.query_row(select, [key as i64], |row| row.get::<_, i64>(0));
        row.optional().unwrap().map(|value| value as u64)
    }

    async fn execute(&self, sql: &'static str, numbers: &[u64]) -> Result<(), BoxError> {
        let (db, numbers) = (self.clone(), numbers.to_vec());
        let params = rusqlite::params_from_iter(numbers.into_iter().map(|n| n as i64));
        spawn_blocking(move || db.0.lock().unwrap().execute(sql, params)).await??;
        yield_now().await;
        Ok(())
    }

    fn builder(&self) -> cortado::Builder<u64, u64> {
        numbers().loader(self.clone()).writer(self.clone())
    }
}

#[async_trait]
impl Loader<u64, u64> for Db {
    async fn load(&self, key: &u64) -> Result<Option<u64>, BoxError> {
        let (db, key) = (self.clone(), *key);
        let row = spawn_blocking(move || db.row(key)).await?;
        // Gives a write the time to overtake what was read.
        for _ in 0..row.unwrap_or(7) % 20 {
            yield_now().await;
        }
        Ok(row)
    }
}

#[async_trait]
impl Writer<u64, u64> for Db {
    async fn write(&self, key: &u64, value: &u64) -> Result<(), BoxError> {
        self.execute("REPLACE INTO t VALUES (?1, ?2)", &[*key, *value])
            .await
    }

    async fn delete(&self, key: &u64) -> Result<(), BoxError> {
        self.execute("DELETE FROM t WHERE k = ?1", &[*key]).await
    }
}

#[test]
fn a_constraint_violation_reaches_the_caller_and_eviction_deletes_no_row() {
    threaded(async || {
        let db = Db::new();
        let cache = db.builder().maximum_size(2).build().unwrap();
        cache
            .insert_all((0..20).map(|key| (key, key)))
            .await
            .unwrap();
        let error = cache.insert(19, 1_300).await.unwrap_err();
        assert!(error.downcast_ref::<rusqlite::Error>().is_some());
        assert_eq!(kind::<()>(Err(error)), ErrorKind::Write);
        cache.invalidate_all().await.unwrap();
        cache.run_pending_tasks().await;
        for key in 0..20 {
            assert_eq!(cache.get(&key).await.unwrap(), Some(key));
        }
    });
}

/// One random call, whose caller gives up part-way about half the time.
async fn meddle(cache: &Numbers, random: &mut fastrand::Rng) {
    let (key, value) = (random.u64(..KEYS), random.u64(1_000..1_000_000));
    let (choice, patience) = (random.u8(..11), random.bool().then(|| random.u8(..4)));
    let call = async {
        match choice {
            0 | 1 => _ = cache.insert(key, value).await,
            2 => _ = cache.remove(&key).await,
            3 => _ = cache.compute(key, add_one).await,
            4 => _ = cache.replace_if(key, value, |held| held % 2 == 0).await,
            5 => _ = cache.insert_all((0..KEYS).map(|key| (key, value))).await,
            6 => _ = cache.invalidate(&key).await,
            7 => _ = cache.refresh(&key).await,
            8 => _ = cache.get_all(0..KEYS).await,
            _ => _ = cache.get(&key).await,
        }
    };
    let Some(patience) = patience else {
        return call.await;
    };
    let give_up = async {
        for _ in 0..patience {
            yield_now().await;
        }
    };
    tokio::select! { biased; () = call => {}, () = give_up => {} }
}

#[test]
fn the_cache_and_the_table_agree_under_races_and_dropped_callers() {
    threaded(async || {
        let (db, compared) = (Db::new(), Arc::new(AtomicU64::new(0)));
        for round in 0..20_u64 {
            let cache = db.builder().cache_absent_for(secs(3_600)).build().unwrap();
            let caller = |caller: u64| {
                let (db, cache, compared) = (db.clone(), cache.clone(), compared.clone());
                tokio::spawn(async move {
                    let mut random = fastrand::Rng::with_seed(round * 8 + caller);
                    for _ in 0..15 {
                        meddle(&cache, &mut random).await;
                        // Inside a compute no write to the key is under way.
                        let key = random.u64(..KEYS);
                        let compare = |held: Option<u64>| {
                            if held.is_some() {
                                assert_eq!(held, db.row(key));
                                compared.fetch_add(1, SeqCst);
                            }
                            always(Update::Keep)(held)
                        };
                        cache.compute(key, compare).await.unwrap();
                    }
                })
            };
            try_join_all((0..6).map(caller)).await.unwrap();
            cache.shutdown().await;
            for key in 0..KEYS {
                if let Ok(answer) = cache.get(&key).await {
                    assert_eq!(answer, db.row(key), "round {round}");
                }
            }
        }
        assert!(compared.load(SeqCst) > 100);
    });
}

#[test]
fn a_counter_that_loads_when_it_must_survives_invalidation() {
    threaded(async || {
        let db = Db::new();
        let cache = db.builder().build().unwrap();
        let adder = |_| {
            let cache = cache.clone();
            tokio::spawn(async move {
                for step in 0..50 {
                    let decide = |_| async { add_one(cache.get(&1).await?).await };
                    cache.compute(1, decide).await.unwrap();
                    if step % 3 == 0 {
                        cache.invalidate(&1).await.unwrap();
                        cache.get(&1).await.unwrap();
                    }
                }
            })
        };
        try_join_all((0..8).map(adder)).await.unwrap();
        assert_eq!(db.row(1), Some(400));
    });
}
