//! Instances, the source that they load from, and ways to wait.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cortado::{BoxError, Builder, Cache, Error, ErrorKind, Loader, RedisTier, Update, async_trait};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

#[path = "../cache/support/gate.rs"]
mod gate;
pub(crate) use gate::Gate;

pub(crate) type Numbers = Cache<u64, u64>;

/// A key that no test uses for anything else.
const MARK: u64 = 999_999;

pub(crate) const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) fn runtime() -> Runtime {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all().build().unwrap()
}

/// Runs a test, and makes a failure of a hang.
pub(crate) fn run<T>(test: impl AsyncFnOnce() -> T) -> T {
    let watched = async { tokio::time::timeout(secs(150), test()).await };
    runtime().block_on(watched).expect("the test hung")
}

pub(crate) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !holds().await {
        assert!(began.elapsed() < secs(60), "waited in vain for {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

pub(crate) async fn dropped(cache: &Numbers, key: u64) {
    eventually("a key to be dropped", async || !cache.contains_key(&key)).await;
}

/// Returns once the instance can use Redis, and owes it nothing.
pub(crate) async fn connected(cache: &Numbers) {
    let keep = |_| async { Ok(Update::Keep) };
    eventually("a connection", async || {
        cache.compute(MARK, keep).await.is_ok()
    })
    .await;
}

/// Returns once `to` has heard all that one server has published so far.
pub(crate) async fn caught_up(from: &Numbers, to: &Numbers) {
    to.local().insert(MARK, 0).unwrap();
    from.invalidate(&MARK).await.unwrap();
    dropped(to, MARK).await;
}

pub(crate) fn bare() -> Builder<u64, u64> {
    Cache::builder().record_stats()
}

pub(crate) async fn instance(builder: Builder<u64, u64>, tier: RedisTier) -> Numbers {
    let cache = builder.redis(tier).build().unwrap();
    connected(&cache).await;
    cache
}

pub(crate) async fn fleet<const N: usize>(
    builder: Builder<u64, u64>,
    tier: RedisTier,
) -> [Numbers; N] {
    let mut instances = Vec::new();
    for _ in 0..N {
        instances.push(instance(builder.clone(), tier.clone()).await);
    }
    instances.try_into().unwrap()
}

pub(crate) async fn get(cache: &Numbers, key: u64) -> Option<u64> {
    cache.get(&key).await.unwrap()
}

pub(crate) fn spawn_get(cache: &Numbers, key: u64) -> JoinHandle<Result<Option<u64>, Error>> {
    let cache = cache.clone();
    tokio::spawn(async move { cache.get(&key).await })
}

pub(crate) fn kind<T>(result: Result<T, Error>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

pub(crate) async fn add_one(seen: Option<u64>) -> Result<Update<u64>, BoxError> {
    tokio::task::yield_now().await;
    Ok(Update::Insert(seen.unwrap_or(0) + 1))
}

/// A table in which a key is ten times itself until it is set. A load reads it at once, and
/// answers when the gate is open, which it is at first.
#[derive(Clone)]
pub(crate) struct Source {
    rows: Arc<Mutex<HashMap<u64, Row>>>,
    calls: Arc<Mutex<Vec<Vec<u64>>>>,
    pub(crate) gate: Gate,
}

#[derive(Clone, Copy)]
pub(crate) enum Row {
    Is(u64),
    Absent,
    Broken,
}

impl Source {
    pub(crate) fn new() -> Self {
        let gate = Gate::default();
        gate.open();
        Self {
            rows: Arc::default(),
            calls: Arc::default(),
            gate,
        }
    }

    pub(crate) fn builder(&self) -> Builder<u64, u64> {
        bare().loader(self.clone())
    }

    pub(crate) fn set(&self, key: u64, row: Row) {
        self.rows.lock().unwrap().insert(key, row);
    }

    /// The keys of each call so far.
    pub(crate) fn calls(&self) -> Vec<Vec<u64>> {
        self.calls.lock().unwrap().clone()
    }

    pub(crate) fn count(&self) -> usize {
        self.calls().len()
    }

    pub(crate) async fn called(&self, times: usize) {
        eventually("a loader call", async || self.count() >= times).await;
    }

    /// Closes the gate, and returns once a `get` of `key` is held at it.
    pub(crate) async fn hold(
        &self,
        cache: &Numbers,
        key: u64,
    ) -> JoinHandle<Result<Option<u64>, Error>> {
        self.gate.close();
        let (before, get) = (self.count(), spawn_get(cache, key));
        self.called(before + 1).await;
        get
    }
}

#[async_trait]
impl Loader<u64, u64> for Source {
    async fn load(&self, key: &u64) -> Result<Option<u64>, BoxError> {
        Ok(self.load_all(&[*key]).await?.remove(key))
    }

    async fn load_all(&self, keys: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
        let rows = self.rows.lock().unwrap().clone();
        self.calls.lock().unwrap().push(keys.to_vec());
        self.gate.passed().await;
        let read = |&key| match rows.get(&key).unwrap_or(&Row::Is(key * 10)) {
            Row::Is(value) => Some(Ok((key, *value))),
            Row::Absent => None,
            Row::Broken => Some(Err("the source is down".into())),
        };
        keys.iter().filter_map(read).collect()
    }
}
