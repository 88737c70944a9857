//! The ways in which real programs call a cache. Each must compile as it stands.

use std::cell::Cell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use cortado::{Cache, Equivalent};

use super::*;
use crate::support::*;

/// A connection, which a query needs all to itself.
#[derive(Default)]
struct Connection {
    queries: u64,
}

/// It is neither `Clone` nor an `Error`.
#[derive(Debug, PartialEq)]
enum AppError {
    Forbidden,
}

impl Connection {
    async fn find(&mut self, id: u64) -> Result<Option<u64>, AppError> {
        tokio::task::yield_now().await;
        self.queries += 1;
        match id {
            0 => Err(AppError::Forbidden),
            _ => Ok((id < 10).then_some(id * 10)),
        }
    }
}

#[test]
fn a_load_borrows_from_its_caller_and_keeps_its_own_error_in_a_spawned_task() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let handler = tokio::spawn(async move {
            let mut db = Connection::default();
            for _ in 0..2 {
                assert_eq!(cache.get_or_load(&1, db.find(1)).await, Ok(Some(10)));
                assert_eq!(cache.get_or_load(&99, db.find(99)).await, Ok(None));
                let forbidden = cache.get_or_load(&0, db.find(0)).await;
                assert_eq!(forbidden, Err(AppError::Forbidden));
                let shared = cache.get_or_load_shared(&0, db.find(0)).await;
                assert_eq!(shared, Err(Arc::new(AppError::Forbidden)));
            }
            (db.queries, entries(&cache))
        });
        assert_eq!(handler.await.unwrap(), (7, vec![(1, 10)]));
    });
}

#[test]
fn each_kind_of_output_comes_back_as_it_is_with_no_runtime() {
    let cache = numbers().build().unwrap();
    assert_eq!(immediately(cache.get_or_load(&1, async { 10 })), 10);
    assert_eq!(
        immediately(cache.get_or_load(&2, async { Some(20) })),
        Some(20)
    );
    assert_eq!(immediately(cache.get_or_load(&3, gives(30))), Ok(30));
    assert_eq!(entries(&cache), [(1, 10), (2, 20), (3, 30)]);

    assert_eq!(immediately(cache.get_or_load(&3, unused::<u64>())), 30);
    assert_eq!(
        immediately(cache.get_or_load(&1, unused::<Option<u64>>())),
        Some(10)
    );
    assert_eq!(
        immediately(cache.get_or_load(&2, unused::<Tried>())),
        Ok(20)
    );
}

#[test]
fn a_value_that_is_itself_an_option_or_a_result_is_stored_whatever_it_holds() {
    let options = Cache::<u64, Option<u64>>::builder().build().unwrap();
    assert_eq!(
        immediately(options.get_or_load(&1, async { None::<u64> })),
        None
    );
    assert_eq!(options.peek(&1), Some(None));

    let results = Cache::<u64, Tried>::builder().build().unwrap();
    let shared = immediately(results.get_or_load_shared(&1, fails("kept")));
    assert_eq!(shared, Err(Arc::new("kept")));
    assert_eq!(results.peek(&1), Some(Err("kept")));
}

#[test]
fn a_load_sees_task_locals_and_need_not_be_send() {
    tokio::task_local!(static TENANT: u64);
    paused(async || {
        let (cache, polls) = (numbers().build().unwrap(), Rc::new(Cell::new(0)));
        let load = async {
            let polls = Rc::clone(&polls);
            tokio::task::yield_now().await;
            polls.set(1);
            TENANT.get()
        };
        assert_eq!(TENANT.scope(7, cache.get_or_load(&1, load)).await, 7);
        assert_eq!(polls.get(), 1);
    });
}

#[test]
fn an_error_that_is_not_send_leaves_the_future_send() {
    type Unsendable = Box<dyn std::error::Error>;
    paused(async || {
        let cache = Cache::<String, u64>::builder().build().unwrap();
        let handler = tokio::spawn(async move {
            let parse = async { Ok::<u64, Unsendable>("12".parse()?) };
            let one = cache.get_or_load("a", parse).await.unwrap();
            let load = |_| async { Err::<HashMap<String, u64>, Unsendable>("down".into()) };
            (
                one,
                cache.get_all_or_load(["b".to_owned()], load).await.is_err(),
            )
        });
        assert_eq!(handler.await.unwrap(), (12, true));
    });
}

#[test]
fn a_bulk_load_uses_the_requests_connection() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let handler = tokio::spawn(async move {
            let db = &mut Connection::default();
            let lent = &tokio::sync::Mutex::new(db);
            let load = |ids: Vec<u64>| async move {
                let (mut db, mut found) = (lent.lock().await, HashMap::new());
                for id in ids {
                    found.extend(db.find(id).await?.map(|value| (id, value)));
                }
                Ok::<_, AppError>(found)
            };
            cache.get_all_or_load([1, 2, 99], load).await.map(sorted)
        });
        assert_eq!(handler.await.unwrap(), Ok(vec![(1, 10), (2, 20)]));
    });
}

#[test]
fn the_future_holds_the_load_once() {
    const LARGE: usize = 4_096;
    let cache = numbers().build().unwrap();
    let load = || {
        let buffer = [1_u8; LARGE];
        async move { Tried::Ok(buffer.len() as u64) }
    };
    let sizes = [
        size_of_val(&cache.get_or_load(&1, load())),
        size_of_val(&cache.get_or_load_shared(&1, load())),
    ];
    assert!(sizes.iter().all(|size| *size <= LARGE + 64), "{sizes:?}");
}

#[test]
fn an_equivalent_key_finds_a_value_and_counts_only_a_hit() {
    #[derive(Hash)]
    struct Pair<'a>(&'a str, &'a str);

    impl Equivalent<(String, String)> for Pair<'_> {
        fn equivalent(&self, key: &(String, String)) -> bool {
            self.0 == key.0 && self.1 == key.1
        }
    }

    let builder = Cache::<(String, String), u64>::builder();
    let rates = builder.record_stats().build().unwrap();
    assert_eq!(rates.get_equivalent(&Pair("a", "b")), None);
    immediately(rates.get_or_load(&("a".into(), "b".into()), async { 7 }));
    assert_eq!(rates.get_equivalent(&Pair("a", "b")), Some(7));
    assert_eq!(rates.get_equivalent(&Pair("b", "a")), None);
    assert_eq!((rates.stats().hits, rates.stats().misses), (1, 1));

    let names = Cache::<Arc<str>, u64>::builder().build().unwrap();
    names.local().insert("a".into(), 7).unwrap();
    assert_eq!(names.get_equivalent("a"), Some(7));
}
