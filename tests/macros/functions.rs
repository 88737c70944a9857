//! `#[cached]` on each kind of free function.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

use axum::extract::{Path, State};
use cortado::{Cache, cached};

use crate::support::{Gate, Numbers, immediately, paused, start, threaded, watched};
use crate::{Runs, assert_send, cache};

#[cached(cache = numbers, key = id)]
async fn gated(numbers: &Numbers, id: u64, gate: &Gate, runs: &Runs) -> u64 {
    runs.next();
    gate.passed().await;
    id * 10
}

#[test]
fn concurrent_calls_share_one_run_and_a_hit_is_ready_at_once() {
    paused(async || {
        let (numbers, gate, runs) = (cache(), Gate::default(), Runs::new());
        let calls = [1, 1, 2].map(|id| start(gated(&numbers, id, &gate, &runs)));
        gate.open();
        for (call, expected) in calls.into_iter().zip([10, 10, 20]) {
            assert_eq!(call.await, expected);
        }
        assert_eq!(immediately(gated(&numbers, 1, &gate, &runs)), 10);
        assert_eq!(runs.count(), 2);
    });
}

#[test]
fn a_waiting_call_takes_over_from_one_that_is_dropped() {
    paused(async || {
        let (numbers, gate, runs) = (cache(), Gate::default(), Runs::new());
        let [first, second] = [1, 1].map(|id| start(gated(&numbers, id, &gate, &runs)));
        assert_eq!(runs.count(), 1);
        drop(first);
        gate.open();
        assert_eq!((second.await, runs.count()), (10, 2));
    });
}

#[test]
fn each_call_counts_as_one_hit_or_one_miss() {
    paused(async || {
        let numbers = Cache::builder().record_stats().build().unwrap();
        let (gate, runs) = (Gate::default(), Runs::new());
        gate.open();
        for id in [1, 1, 1, 2, 2] {
            gated(&numbers, id, &gate, &runs).await;
        }
        assert_eq!((numbers.stats().hits, numbers.stats().misses), (3, 2));
    });
}

#[test]
fn a_plain_function_runs_once_for_all_threads_with_no_runtime() {
    static RUNS: Runs = Runs::new();
    #[cached(maximum_size = 10)]
    fn compile(pattern: &str) -> Arc<str> {
        RUNS.next();
        pattern.into()
    }

    watched(|| {
        let threads = [(); 4].map(|()| std::thread::spawn(|| compile("a+")));
        for thread in threads {
            assert!(Arc::ptr_eq(&thread.join().unwrap(), &compile("a+")));
        }
        assert_eq!(RUNS.count(), 1);
    });
}

#[test]
fn a_recursive_function_runs_once_for_each_key() {
    static RUNS: Runs = Runs::new();
    #[cached(maximum_size = 1_000)]
    fn plain(n: u64) -> u64 {
        RUNS.next();
        if n < 2 {
            n
        } else {
            plain(n - 1) + plain(n - 2)
        }
    }
    #[cached(maximum_size = 1_000)]
    async fn awaited(n: u64) -> u64 {
        RUNS.next();
        if n < 2 {
            return n;
        }
        let (first, second) = tokio::join!(awaited(n - 1), awaited(n - 2));
        first + second
    }

    threaded(async || {
        assert_eq!((plain(20), RUNS.count()), (6_765, 21));
        assert_eq!(tokio::spawn(awaited(20)).await.unwrap(), 6_765);
        assert_eq!(RUNS.count(), 42);
    });
}

#[test]
fn a_function_that_calls_itself_with_its_own_key_does_not_hang() {
    #[cached(maximum_size = 10, key = id)]
    async fn retried(id: u64, tries: u64) -> u64 {
        if tries == 0 {
            id
        } else {
            retried(id, tries - 1).await + 1
        }
    }
    #[cached(maximum_size = 10, key = id)]
    fn plain(id: u64, tries: u64) -> u64 {
        if tries == 0 {
            id
        } else {
            plain(id, tries - 1) + 1
        }
    }

    paused(async || {
        assert_eq!([retried(10, 2).await, retried(10, 0).await], [12, 12]);
        assert_eq!([plain(10, 2), plain(10, 0)], [12, 12]);
    });
}

#[test]
fn the_body_may_borrow_mutably_and_need_not_be_send() {
    #[cached(maximum_size = 10, key = id)]
    async fn query(connection: &mut Vec<u64>, id: u64, local: Rc<Cell<u64>>) -> u64 {
        tokio::task::yield_now().await;
        connection.push(id);
        local.get()
    }

    paused(async || {
        let mut connection = Vec::new();
        assert_eq!(query(&mut connection, 1, Rc::new(Cell::new(5))).await, 5);
        assert_eq!(query(&mut connection, 1, Rc::new(Cell::new(6))).await, 5);
        assert_eq!(connection, [1]);
    });
}

#[test]
fn a_cache_is_named_by_anything_that_dereferences_to_one() {
    static SHARED: LazyLock<Arc<Numbers>> = LazyLock::new(|| Arc::new(cache()));
    #[cached(cache = SHARED, key = 1)]
    fn by_static(value: u64) -> u64 {
        value
    }
    #[cached(cache = Arc::clone(&SHARED), key = 1)]
    fn by_call(value: u64) -> u64 {
        value
    }
    #[cached(cache = numbers, key = key)]
    fn by_consumed_argument<T: Into<u64>>(numbers: Arc<Numbers>, key: u64, value: T) -> u64 {
        drop(numbers);
        value.into()
    }

    assert_eq!([by_static(5), by_call(6)], [5, 5]);
    assert_eq!(by_consumed_argument(SHARED.clone(), 1, 7_u8), 5);
    assert_eq!(by_consumed_argument(SHARED.clone(), 2, 7_u8), 7);
}

#[test]
fn a_cache_may_have_its_own_hasher() {
    type Hashed = Cache<(String, u8), usize, std::hash::RandomState>;
    #[cached(cache = hashed, key = (name, 0))]
    fn length(hashed: &Hashed, name: &str) -> usize {
        name.len()
    }

    let hashed: Hashed = Cache::builder().hasher(Default::default()).build().unwrap();
    assert_eq!(length(&hashed, "four"), 4);
    assert_eq!(hashed.peek(&("four".to_owned(), 0)), Some(4));
}

#[test]
fn a_function_that_returns_a_future_caches_its_output() {
    #[cached(maximum_size = 10, key = id)]
    fn opaque(id: u64, runs: &Runs) -> impl Future<Output = Option<usize>> + Send {
        let _ = id;
        async { Some(runs.next()) }
    }
    #[cached(maximum_size = 10, key = id)]
    fn boxed<'a>(id: u64, runs: &'a Runs) -> Pin<Box<dyn Future<Output = usize> + Send + 'a>> {
        if id == 0 {
            return Box::pin(async { 0 });
        }
        Box::pin(async { runs.next() })
    }

    paused(async || {
        let runs = &Runs::new();
        assert_eq!([opaque(1, runs).await, opaque(1, runs).await], [Some(1); 2]);
        assert_eq!([boxed(1, runs).await, boxed(1, runs).await], [2, 2]);
    });
}

#[test]
fn an_axum_handler_can_be_cached() {
    #[cached(cache = pages, key = (tenant, id))]
    async fn page(
        State(pages): State<Cache<(String, u64), String>>,
        Path((tenant, id)): Path<(String, u64)>,
    ) -> Result<String, cortado::Error> {
        Ok(tenant + &id.to_string())
    }

    paused(async || {
        let pages = cache();
        let _: axum::Router = axum::Router::new()
            .route("/{tenant}/{id}", axum::routing::get(page))
            .with_state(pages.clone());
        let call = page(State(pages.clone()), Path(("a".to_owned(), 1)));
        assert_eq!(assert_send(call).await.unwrap(), "a1");
        assert_eq!(pages.len(), 1);
    });
}

#[test]
fn an_error_that_is_not_send_leaves_the_future_send() {
    #[cached(maximum_size = 10)]
    async fn parse(text: &str) -> Result<u64, Box<dyn std::error::Error>> {
        Ok(text.parse()?)
    }

    paused(async || assert_eq!(assert_send(parse("7")).await.unwrap(), 7));
}
