//! The user's side of the cache: a loader and a writer whose calls end on demand, and a listener.
//! It logs all that happens to them.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};
use std::{array, fmt};

use tokio::sync::oneshot;

use super::data::{Hashing, Key, Value, panic_quietly};
use super::script::{CallerId, Ending, Item, KEYS, Name, ValueId};
use crate::store::audit::Holding;
use crate::{BoxError, Cache, Loader, Removal, WeakCache, Writer, async_trait};

pub(super) type Subject = Cache<Key, Value, Hashing>;
pub(super) type CallId = usize;
/// What the cache keeps for each key. It shows the choices that the contract leaves to the cache.
pub(super) type Holdings = [Holding; KEYS];

#[derive(Debug)]
pub(super) struct Failure(pub(super) CallId);

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "call {} failed", self.0)
    }
}

impl std::error::Error for Failure {}

/// What the loader can tell of why it is asked for a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    MissBy(CallerId),
    ReloadOf(ValueId),
}

#[derive(Clone, Debug)]
pub(super) enum Call {
    Load(Name, Reason),
    LoadAll(Vec<(Name, Reason)>),
    /// The load that a `get_with` brought.
    Own(Name, Reason),
    /// With no value, it is a delete.
    Write(Name, Option<ValueId>),
}

#[derive(Debug)]
pub(super) enum Event {
    Began(CallId, Call),
    /// A bulk call was made to a loader that has none.
    Declined(Vec<(Name, Reason)>),
    /// With no ending, the cache dropped the call.
    Ended(CallId, Option<Ending>),
}

pub(super) struct Heard {
    pub(super) removal: Removal<Key, Value>,
    pub(super) by_writer_too: bool,
}

#[derive(Default)]
pub(super) struct Log {
    /// Each with what was held just before the cache acted on it.
    pub(super) events: Vec<(Holdings, Event)>,
    pub(super) heard: Vec<Heard>,
    pub(super) pending: BTreeMap<CallId, oneshot::Sender<Ending>>,
    pub(super) values: BTreeMap<ValueId, Weak<()>>,
    calls: usize,
    writer_heard: Option<ValueId>,
}

#[derive(Default)]
pub(super) struct Probe {
    pub(super) cache: OnceLock<WeakCache<Key, Value, Hashing>>,
    pub(super) bulk: bool,
    pub(super) keys: Arc<()>,
    pub(super) log: Mutex<Log>,
}

/// Logs the end of a call, however that comes.
struct Running<'a>(&'a Probe, CallId, Option<Ending>);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.log().pending.remove(&self.1);
        self.0.record(Event::Ended(self.1, self.2.take()));
    }
}

impl Probe {
    pub(super) fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(|held| held.into_inner())
    }

    pub(super) fn key(&self, name: Name, caller: CallerId) -> Key {
        Key {
            name,
            caller,
            _alive: Arc::clone(&self.keys),
        }
    }

    pub(super) fn value(&self, item: Item) -> Value {
        let _alive = Arc::new(());
        self.log().values.insert(item.id, Arc::downgrade(&_alive));
        Value { item, _alive }
    }

    pub(super) fn holdings(&self) -> Holdings {
        match self.cache.get().and_then(WeakCache::upgrade) {
            Some(cache) => array::from_fn(|name| cache.holding(&self.key(name, 0))),
            None => Holdings::default(),
        }
    }

    pub(super) fn hear(&self, removal: Removal<Key, Value>) {
        let mut log = self.log();
        let by_writer_too = log.writer_heard.take() == Some(removal.value.item.id);
        log.heard.push(Heard {
            removal,
            by_writer_too,
        });
    }

    pub(super) async fn own_load(&self, name: Name, caller: CallerId) -> Result<Value, BoxError> {
        let (item, ..) = self.call(Call::Own(name, Reason::MissBy(caller))).await?;
        Ok(self.value(item.for_key(name)))
    }

    fn record(&self, event: Event) {
        let holdings = self.holdings();
        self.log().events.push((holdings, event));
    }

    /// Waits for the script to end the call, and returns the fields of [`Ending::Found`].
    async fn call(&self, call: Call) -> Result<(Item, Vec<Name>, Option<Name>), BoxError> {
        let (sender, ending) = oneshot::channel();
        let id = {
            let log = &mut *self.log();
            log.pending.insert(log.calls, sender);
            log.calls += 1;
            log.calls - 1
        };
        self.record(Event::Began(id, call));
        let mut running = Running(self, id, None);
        let ending = ending.await.expect("a sender outlives its call");
        running.2 = Some(ending.clone());
        drop(running);
        match ending {
            Ending::Found {
                item,
                omitted,
                extra,
            } => Ok((item, omitted, extra)),
            Ending::Error => Err(Box::new(Failure(id))),
            Ending::Panic => panic_quietly(),
        }
    }

    async fn load_one(&self, name: Name, reason: Reason) -> Result<Option<Value>, BoxError> {
        let (item, omitted, _) = self.call(Call::Load(name, reason)).await?;
        Ok((!omitted.contains(&name)).then(|| self.value(item.for_key(name))))
    }

    async fn load_many(&self, asked: Vec<(Name, Reason)>) -> Result<HashMap<Key, Value>, BoxError> {
        if !self.bulk {
            self.record(Event::Declined(asked));
            return NoBulk.load_all(&[]).await;
        }
        let (item, omitted, extra) = self.call(Call::LoadAll(asked.clone())).await?;
        let mut names: Vec<_> = asked.iter().map(|(name, _)| *name).collect();
        let extra = extra.filter(|name| !names.contains(name));
        names.retain(|name| !omitted.contains(name));
        let pair = |name| (self.key(name, 0), self.value(item.for_key(name)));
        Ok(names.into_iter().chain(extra).map(pair).collect())
    }
}

#[async_trait]
impl Loader<Key, Value> for Probe {
    async fn load(&self, key: &Key) -> Result<Option<Value>, BoxError> {
        self.load_one(key.name, Reason::MissBy(key.caller)).await
    }

    async fn reload(&self, key: &Key, old: &Value) -> Result<Option<Value>, BoxError> {
        self.load_one(key.name, Reason::ReloadOf(old.item.id)).await
    }

    async fn load_all(&self, keys: &[Key]) -> Result<HashMap<Key, Value>, BoxError> {
        let ask = |key: &Key| (key.name, Reason::MissBy(key.caller));
        self.load_many(keys.iter().map(ask).collect()).await
    }

    async fn reload_all(
        &self,
        keys: &[Key],
        old: &[Value],
    ) -> Result<HashMap<Key, Value>, BoxError> {
        let ask = |(key, old): (&Key, &Value)| (key.name, Reason::ReloadOf(old.item.id));
        self.load_many(keys.iter().zip(old).map(ask).collect())
            .await
    }
}

/// Lends its default `load_all`.
struct NoBulk;

#[async_trait]
impl Loader<Key, Value> for NoBulk {
    async fn load(&self, _: &Key) -> Result<Option<Value>, BoxError> {
        Ok(None)
    }
}

#[async_trait]
impl Writer<Key, Value> for Probe {
    async fn write(&self, key: &Key, value: &Value) -> Result<(), BoxError> {
        let call = Call::Write(key.name, Some(value.item.id));
        self.call(call).await.map(drop)
    }

    async fn delete(&self, key: &Key) -> Result<(), BoxError> {
        self.call(Call::Write(key.name, None)).await.map(drop)
    }

    async fn removed(&self, removal: &Removal<Key, Value>) {
        self.log().writer_heard = Some(removal.value.item.id);
    }
}
