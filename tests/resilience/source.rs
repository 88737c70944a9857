//! A loader that answers by itself, as slowly or as badly as the test says, and logs its calls.

use std::collections::HashMap;
use std::fmt::Debug;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use cortado::{BoxError, Builder, Error, ErrorKind, Loader, async_trait};
use tokio::time::{Instant, sleep, sleep_until};

use crate::support::{SourceDown, numbers, settle, sorted};

/// Keys from this one up do not exist.
pub(crate) const MISSING: u64 = 1_000_000;

/// Stops a cache that calls in a loop, which would keep paused time from moving.
const MOST_CALLS: usize = 20_000;

/// A method of the loader and its arguments, sorted by key.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Asked {
    Load(u64),
    LoadAll(Vec<u64>),
    Reload(u64),
    ReloadAll(Vec<(u64, u64)>),
}

/// Every key has one value, 1 at first. A call's outcome is fixed when it begins.
#[derive(Clone)]
pub(crate) struct Source {
    began: Instant,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// `None` while the source is down.
    value: Option<u64>,
    latency: Duration,
    calls: Vec<(Duration, Asked)>,
    running: usize,
    peak: usize,
}

impl Source {
    pub(crate) fn new() -> Self {
        let (began, state) = (Instant::now(), Arc::default());
        let source = Self { began, state };
        source.serve(1);
        source
    }

    pub(crate) fn taking(latency: Duration) -> Self {
        let source = Self::new();
        source.take(latency);
        source
    }

    /// A builder with this loader, that records statistics.
    pub(crate) fn builder(&self) -> Builder<u64, u64> {
        numbers().record_stats().loader(self.clone())
    }

    pub(crate) fn serve(&self, value: u64) {
        self.state().value = Some(value);
    }

    pub(crate) fn go_down(&self) {
        self.state().value = None;
    }

    pub(crate) fn take(&self, latency: Duration) {
        self.state().latency = latency;
    }

    pub(crate) fn calls(&self) -> usize {
        self.state().calls.len()
    }

    pub(crate) fn asked(&self) -> Vec<Asked> {
        self.state().calls.iter().map(|c| c.1.clone()).collect()
    }

    /// When each call began, on the scale of [`now`](Self::now).
    pub(crate) fn times(&self) -> Vec<Duration> {
        self.state().calls.iter().map(|call| call.0).collect()
    }

    /// The calls that have neither ended nor been dropped.
    pub(crate) fn running(&self) -> usize {
        self.state().running
    }

    /// The most calls that ever ran at once.
    pub(crate) fn peak(&self) -> usize {
        self.state().peak
    }

    /// The time since the source was made.
    pub(crate) fn now(&self) -> Duration {
        self.began.elapsed()
    }

    /// Lets time run until `now()` is `time`, and the tasks that are then due do their work.
    pub(crate) async fn at(&self, time: Duration) {
        assert!(self.now() <= time, "it is already {:?}", self.now());
        sleep_until(self.began + time).await;
        settle().await;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    async fn answer(&self, asked: Asked, keys: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
        let (value, latency) = {
            let mut state = self.state();
            state.calls.push((self.now(), asked));
            state.running += 1;
            state.peak = state.peak.max(state.running);
            (state.value, state.latency)
        };
        let _running = Running(self);
        if self.calls() > MOST_CALLS {
            std::future::pending::<()>().await;
        }
        if !latency.is_zero() {
            sleep(latency).await;
        }
        let value = value.ok_or(SourceDown)?;
        let found = keys.iter().filter(|key| **key < MISSING);
        Ok(found.map(|key| (*key, value)).collect())
    }
}

struct Running<'a>(&'a Source);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.state().running -= 1;
    }
}

#[async_trait]
impl Loader<u64, u64> for Source {
    async fn load(&self, key: &u64) -> Result<Option<u64>, BoxError> {
        Ok(self.answer(Asked::Load(*key), &[*key]).await?.remove(key))
    }

    async fn load_all(&self, keys: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
        let asked = Asked::LoadAll(sorted(keys.to_vec()));
        self.answer(asked, keys).await
    }

    async fn reload(&self, key: &u64, _: &u64) -> Result<Option<u64>, BoxError> {
        Ok(self.answer(Asked::Reload(*key), &[*key]).await?.remove(key))
    }

    async fn reload_all(&self, keys: &[u64], old: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
        let pairs = keys.iter().copied().zip(old.iter().copied());
        self.answer(Asked::ReloadAll(sorted(pairs)), keys).await
    }
}

/// The kind of error that a call must have ended with.
#[track_caller]
pub(crate) fn kind<T: Debug>(result: Result<T, Error>) -> ErrorKind {
    result.unwrap_err().kind()
}

/// Checks the time of something that the background task does, which may be 100 ms late.
#[track_caller]
pub(crate) fn assert_soon_after(time: Duration, due: Duration) {
    let latest = due + Duration::from_millis(100);
    assert!((due..=latest).contains(&time), "{time:?}, due at {due:?}");
}
