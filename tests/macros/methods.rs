//! The attributes on methods, with and without `async_trait`.

use std::error::Error;
use std::sync::Arc;

use cortado::{Cache, async_trait, cached, invalidates};

use crate::support::{Gate, Numbers, entries, paused, start};
use crate::{Runs, assert_send, cache};

struct Users {
    by_id: Numbers,
    runs: Runs,
    gate: Gate,
    log: Vec<u64>,
}

impl Users {
    const FACTOR: u64 = 10;

    fn new() -> Self {
        let (runs, gate, log) = Default::default();
        Gate::open(&gate);
        Self {
            by_id: cache(),
            runs,
            gate,
            log,
        }
    }

    async fn query(&self, id: u64) -> u64 {
        self.runs.next();
        self.gate.passed().await;
        id * Self::FACTOR
    }

    fn record(&mut self, id: u64) -> &[u64] {
        self.log.push(id);
        &self.log
    }

    #[cached(cache = self.by_id)]
    async fn by_reference(&self, id: u64) -> u64 {
        self.query(id).await
    }

    #[cached(cache = self.by_id)]
    async fn by_mutable_reference(&mut self, id: u64) -> u64 {
        self.record(id)[0] * Self::FACTOR
    }

    #[cached(cache = self.by_id)]
    async fn by_arc(self: Arc<Self>, id: u64) -> u64 {
        tokio::spawn(async move { self.query(id).await })
            .await
            .unwrap()
    }

    #[cached(cache = self.by_id)]
    fn by_value(mut self, id: u64) -> u64 {
        self.record(id);
        drop(self);
        id * Self::FACTOR
    }

    #[invalidates(cache = self.by_id, key = id)]
    fn touch(&mut self, id: u64) -> &[u64] {
        self.record(id)
    }
}

#[test]
fn a_method_may_take_self_in_any_way() {
    paused(async || {
        let mut users = Users::new();
        let by_id = users.by_id.clone();
        assert_eq!(assert_send(users.by_reference(1)).await, 10);
        assert_eq!(assert_send(users.by_mutable_reference(2)).await, 20);
        assert_eq!(users.touch(1), [2, 1]);
        let users = Arc::new(users);
        assert_eq!(assert_send(Arc::clone(&users).by_arc(3)).await, 30);
        assert_eq!(Arc::into_inner(users).unwrap().by_value(4), 40);
        assert_eq!(entries(&by_id), [(2, 20), (3, 30), (4, 40)]);
    });
}

#[test]
fn a_generic_type_may_cache_itself() {
    #[derive(Clone)]
    struct Repeated<T>(Vec<T>);
    impl<T: Clone + Send + Sync + 'static> Repeated<T> {
        #[cached(cache = made, key = times)]
        fn new(made: &Cache<usize, Self>, item: T, times: usize) -> Option<Self> {
            Some(Self(vec![item; times]))
        }
    }

    let made = cache();
    Repeated::new(&made, 'a', 2);
    assert_eq!(Repeated::new(&made, 'b', 2).unwrap().0, ['a', 'a']);
}

#[async_trait]
trait Repository: Sync {
    fn cache(&self) -> &Numbers;

    async fn find(&self, id: &str) -> anyhow::Result<Option<u64>>;

    async fn save(&mut self, ids: Vec<u64>) -> Result<(), Box<dyn Error>>;

    #[cached(cache = self.cache(), key = n + 100)]
    async fn triangle(&self, mut n: u64) -> u64 {
        if n == 0 {
            return 0;
        }
        n -= 1;
        self.triangle(n).await + n + 1
    }

    #[invalidates(cache = self.cache(), all)]
    async fn reset(&self) {}
}

#[async_trait]
impl Repository for Users {
    fn cache(&self) -> &Numbers {
        &self.by_id
    }

    #[cached(cache = self.by_id, key = id.parse::<u64>()?)]
    async fn find(&self, id: &str) -> anyhow::Result<Option<u64>> {
        Ok(Some(self.query(id.parse()?).await).filter(|found| *found > 0))
    }

    #[invalidates(cache = self.by_id, key = ids[0])]
    #[invalidates(cache = self.by_id, key = ids[1])]
    async fn save(&mut self, ids: Vec<u64>) -> Result<(), Box<dyn Error>> {
        self.gate.passed().await;
        for id in ids {
            self.record(u8::try_from(id)?.into());
        }
        Ok(())
    }
}

#[test]
fn an_async_trait_method_shares_one_run_and_keeps_only_values() {
    paused(async || {
        let users = Users::new();
        let repository: &dyn Repository = &users;
        users.gate.close();
        let calls = ["1", "1"].map(|id| start(repository.find(id)));
        users.gate.open();
        for call in calls {
            assert_eq!(call.await.unwrap(), Some(10));
        }
        assert_eq!(users.runs.count(), 1);
        assert_eq!(repository.find("0").await.unwrap(), None);
        assert!(repository.find("x").await.is_err());
        assert_eq!(entries(&users.by_id), [(1, 10)]);
    });
}

#[test]
fn a_provided_async_trait_method_may_recurse_and_invalidate() {
    paused(async || {
        let users = Users::new();
        assert_eq!(users.triangle(2).await, 3);
        assert_eq!(entries(&users.by_id), [(100, 0), (101, 1), (102, 3)]);
        users.reset().await;
        assert!(users.by_id.is_empty());
    });
}

#[test]
fn an_async_trait_method_invalidates_when_its_future_ends_and_not_when_it_is_made() {
    paused(async || {
        let mut users = Users::new();
        let (by_id, gate) = (users.by_id.clone(), users.gate.clone());
        by_id.insert_all((1..=5).map(|id| (id, id))).await.unwrap();

        drop(users.save(vec![1, 2]));
        assert!(users.save(vec![1, 2, 999]).await.is_err());
        gate.close();
        let save = start(users.save(vec![1, 2]));
        assert_eq!(by_id.len(), 5);
        gate.open();
        save.await.unwrap();
        assert_eq!(entries(&by_id), [(3, 3), (4, 4), (5, 5)]);

        gate.close();
        drop(start(users.save(vec![3, 4])));
        assert_eq!(entries(&by_id), [(5, 5)]);
    });
}

#[test]
fn an_async_trait_function_without_self_may_have_its_own_cache() {
    static RUNS: Runs = Runs::new();
    #[async_trait(?Send)]
    trait Measure {
        async fn length(text: &str, padding: (usize, usize)) -> Option<usize>;
    }
    #[async_trait(?Send)]
    impl Measure for Users {
        #[cached(maximum_size = 10)]
        async fn length(text: &str, (left, right): (usize, usize)) -> Option<usize> {
            Some(left + text.len() + right + RUNS.next())
        }
    }

    paused(async || {
        for (padding, expected) in [((1, 1), 4), ((1, 1), 4), ((1, 2), 6)] {
            assert_eq!(Users::length("a", padding).await, Some(expected));
        }
    });
}

#[test]
fn the_body_makes_a_refresh_even_if_the_cache_has_a_loader() {
    #[cached(cache = numbers, key = id)]
    async fn find(numbers: &Numbers, id: u64, in_the_source: u64) -> u64 {
        in_the_source
    }

    paused(async || {
        let age = std::time::Duration::from_secs(1);
        let builder = Cache::builder().loader_fn(async |_| Ok(Some(99)));
        let numbers = builder.refresh_after_write(age).build().unwrap();
        assert_eq!(find(&numbers, 1, 10).await, 10);
        tokio::time::advance(age).await;
        assert_eq!(find(&numbers, 1, 20).await, 20);
    });
}
