//! A store behind a cache, and shorthands for `compute`.

use std::collections::BTreeMap;
use std::future::{Ready, ready};
use std::sync::{Arc, Mutex};

use cortado::{
    BoxError, Builder, Error, ErrorKind, Removal, RemovalCause, Update, Writer, async_trait,
};

use crate::support::*;

/// The writer returns [`SourceDown`] for this key or value.
pub(crate) const REFUSED: u64 = 400_000;
/// The writer panics on this key or value.
pub(crate) const FATAL: u64 = 500_000;

/// Rows in memory, and a record of the calls made of their writer. Clones are the same table.
#[derive(Clone)]
pub(crate) struct Table {
    state: Arc<Mutex<State>>,
    /// A call waits here before it changes its row. It starts open.
    pub(crate) before: Gate,
    /// A call waits here after it has changed its row. It starts open.
    pub(crate) after: Gate,
}

#[derive(Default)]
struct State {
    rows: BTreeMap<u64, u64>,
    calls: Vec<(u64, Option<u64>)>,
    heard: Vec<(u64, u64, RemovalCause)>,
}

impl Table {
    pub(crate) fn new(rows: impl IntoIterator<Item = (u64, u64)>) -> Self {
        let table = Self {
            state: Arc::default(),
            before: Gate::default(),
            after: Gate::default(),
        };
        table.state.lock().unwrap().rows.extend(rows);
        table.before.open();
        table.after.open();
        table
    }

    /// A builder that loads from this table and writes to it.
    pub(crate) fn builder(&self) -> Builder<u64, u64> {
        let state = self.state.clone();
        let load = move |key| ready(Ok(state.lock().unwrap().rows.get(&key).copied()));
        numbers().loader_fn(load).writer(self.clone())
    }

    pub(crate) fn rows(&self) -> Vec<(u64, u64)> {
        sorted(self.state.lock().unwrap().rows.clone())
    }

    /// Each call of `write`, and with `None` of `delete`, in the order in which they began.
    pub(crate) fn calls(&self) -> Vec<(u64, Option<u64>)> {
        self.state.lock().unwrap().calls.clone()
    }

    /// Each call of `removed`.
    pub(crate) fn heard(&self) -> Vec<(u64, u64, RemovalCause)> {
        self.state.lock().unwrap().heard.clone()
    }

    async fn change(&self, key: u64, value: Option<u64>) -> Result<(), BoxError> {
        self.state.lock().unwrap().calls.push((key, value));
        self.before.passed().await;
        match value.unwrap_or(key) {
            REFUSED => return Err(SourceDown.into()),
            FATAL => panic!("scripted panic"),
            _ => {}
        }
        match value {
            Some(value) => self.state.lock().unwrap().rows.insert(key, value),
            None => self.state.lock().unwrap().rows.remove(&key),
        };
        self.after.passed().await;
        Ok(())
    }
}

#[async_trait]
impl Writer<u64, u64> for Table {
    async fn write(&self, key: &u64, value: &u64) -> Result<(), BoxError> {
        self.change(*key, Some(*value)).await
    }

    async fn delete(&self, key: &u64) -> Result<(), BoxError> {
        self.change(*key, None).await
    }

    async fn removed(&self, removal: &Removal<u64, u64>) {
        assert_ne!(removal.key, FATAL, "scripted panic");
        let heard = (removal.key, removal.value, removal.cause);
        self.state.lock().unwrap().heard.push(heard);
    }
}

pub(crate) type Decision<V = u64> = Result<Update<V>, BoxError>;

/// Decides on `update`, whatever the key holds.
pub(crate) fn always<V>(update: Update<V>) -> impl FnOnce(Option<V>) -> Ready<Decision<V>> {
    |_| ready(Ok(update))
}

/// Yields, then adds 1 to the value or to 0.
pub(crate) async fn add_one(held: Option<u64>) -> Decision {
    tokio::task::yield_now().await;
    Ok(Update::Insert(held.unwrap_or(0) + 1))
}

/// A `compute` that decides on `update` once `gate` opens.
pub(crate) async fn gated(
    cache: &Numbers,
    key: u64,
    gate: &Gate,
    update: Update<u64>,
) -> Result<Option<u64>, Error> {
    let decide = async |_| {
        gate.passed().await;
        Ok(update)
    };
    cache.compute(key, decide).await
}

#[track_caller]
pub(crate) fn kind<T>(result: Result<T, Error>) -> ErrorKind {
    result.err().expect("expected the call to fail").kind()
}
