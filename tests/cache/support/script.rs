//! A loader whose every call waits for the test to answer it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::{fmt, future};

use cortado::{BoxError, Builder, Loader, async_trait};
use tokio::sync::{self, mpsc, oneshot};

use super::{numbers, sorted};

/// What the cache asked of the loader.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Request {
    Load(u64),
    /// The keys are sorted, since their order is not promised.
    LoadAll(Vec<u64>),
    Reload {
        key: u64,
        old: u64,
    },
}

/// The error of [`Call::fail`].
#[derive(Debug, PartialEq)]
pub(crate) struct SourceDown;

impl fmt::Display for SourceDown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the source is down")
    }
}

impl std::error::Error for SourceDown {}

enum Reply {
    Found(HashMap<u64, u64>),
    Fail,
    Panic,
}

/// One loader call in progress. If it is dropped unanswered, that load runs for ever.
pub(crate) struct Call {
    pub(crate) request: Request,
    reply: oneshot::Sender<Reply>,
}

impl Call {
    /// Finds `value` for every key that was asked for.
    pub(crate) fn answer(self, value: u64) {
        let keys = match &self.request {
            Request::Load(key) | Request::Reload { key, .. } => vec![*key],
            Request::LoadAll(keys) => keys.clone(),
        };
        self.answer_all(keys.into_iter().map(|key| (key, value)));
    }

    /// Finds exactly `entries`, whatever was asked for.
    pub(crate) fn answer_all(self, entries: impl IntoIterator<Item = (u64, u64)>) {
        self.send(Reply::Found(entries.into_iter().collect()));
    }

    pub(crate) fn find_nothing(self) {
        self.answer_all([]);
    }

    /// Returns [`SourceDown`].
    pub(crate) fn fail(self) {
        self.send(Reply::Fail);
    }

    /// Makes the loader panic.
    pub(crate) fn panic(self) {
        self.send(Reply::Panic);
    }

    #[track_caller]
    fn send(self, reply: Reply) {
        let sent = self.reply.send(reply);
        assert!(sent.is_ok(), "{:?} was cancelled", self.request);
    }
}

/// A loader with `load` and `reload`, and the test's handle on it. Clones share their calls.
#[derive(Clone)]
pub(crate) struct Script {
    requests: Arc<Mutex<Vec<Request>>>,
    sender: mpsc::UnboundedSender<Call>,
    receiver: Arc<sync::Mutex<mpsc::UnboundedReceiver<Call>>>,
}

impl Script {
    pub(crate) fn new() -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        Self {
            requests: Arc::default(),
            sender,
            receiver: Arc::new(sync::Mutex::new(receiver)),
        }
    }

    /// A builder with this script as its loader, without a `load_all`.
    pub(crate) fn builder(&self) -> Builder<u64, u64> {
        numbers().loader(self.clone())
    }

    /// A builder with this script as its loader, with a `load_all`.
    pub(crate) fn bulk_builder(&self) -> Builder<u64, u64> {
        numbers().loader(self.bulk())
    }

    /// This script as a loader with a `load_all`.
    pub(crate) fn bulk(&self) -> impl Loader<u64, u64> + use<> {
        Bulk(self.clone())
    }

    /// Waits for the oldest call that the test has not yet taken.
    pub(crate) async fn next(&self) -> Call {
        self.receiver.lock().await.recv().await.unwrap()
    }

    /// Every call so far, oldest first.
    pub(crate) fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    /// How many calls there have been.
    pub(crate) fn calls(&self) -> usize {
        self.requests.lock().unwrap().len()
    }

    async fn ask(&self, request: Request) -> Result<HashMap<u64, u64>, BoxError> {
        self.requests.lock().unwrap().push(request.clone());
        let (reply, replied) = oneshot::channel();
        self.sender.send(Call { request, reply }).unwrap();
        match replied.await {
            Ok(Reply::Found(entries)) => Ok(entries),
            Ok(Reply::Fail) => Err(SourceDown.into()),
            Ok(Reply::Panic) => panic!("scripted panic"),
            Err(_) => future::pending().await,
        }
    }
}

#[async_trait]
impl Loader<u64, u64> for Script {
    async fn load(&self, key: &u64) -> Result<Option<u64>, BoxError> {
        Ok(self.ask(Request::Load(*key)).await?.remove(key))
    }

    async fn reload(&self, &key: &u64, &old: &u64) -> Result<Option<u64>, BoxError> {
        Ok(self.ask(Request::Reload { key, old }).await?.remove(&key))
    }
}

struct Bulk(Script);

#[async_trait]
impl Loader<u64, u64> for Bulk {
    async fn load(&self, key: &u64) -> Result<Option<u64>, BoxError> {
        self.0.load(key).await
    }

    async fn load_all(&self, keys: &[u64]) -> Result<HashMap<u64, u64>, BoxError> {
        self.0.ask(Request::LoadAll(sorted(keys.to_vec()))).await
    }

    async fn reload(&self, key: &u64, old: &u64) -> Result<Option<u64>, BoxError> {
        self.0.reload(key, old).await
    }
}
