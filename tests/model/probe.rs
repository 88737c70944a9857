//! The user's side of the cache: loads and a writer whose calls end on demand, and a listener.
//! It logs all that happens to them.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};
use std::{array, fmt};

use tokio::sync::oneshot;

use super::data::{Hashing, Key, Polled, Value, panic_quietly};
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
    /// The load of a `get_or_load`, of any kind.
    InCaller(Name),
    AllInCaller(Vec<Name>),
    /// With no value, it is a delete.
    Write(Name, Option<ValueId>),
}

#[derive(Debug)]
pub(super) enum Event {
    Began(CallId, Call),
    /// A bulk call was made to a loader that has none.
    Declined(Vec<(Name, Reason)>),
    /// With no ending, the call was dropped: by the cache, or with its caller.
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
    pub(super) polled: Polled,
    pub(super) log: Mutex<Log>,
}

/// Logs the end of a call, however that comes.
struct Running<'a>(&'a Probe, CallId, Option<Ending>);

/// The fields of [`Ending::Found`].
type Found = (Item, Vec<Name>, Option<Name>);

impl Running<'_> {
    fn end(mut self, ending: Ending) -> Result<Found, Failure> {
        self.2 = Some(ending.clone());
        match ending {
            Ending::Found {
                item,
                omitted,
                extra,
            } => Ok((item, omitted, extra)),
            Ending::Error => Err(Failure(self.1)),
            Ending::Panic => panic_quietly(),
        }
    }
}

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
            polled: Arc::clone(&self.polled),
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

    fn begin(&self, call: Call) -> Running<'_> {
        let id = self.log().calls;
        self.log().calls += 1;
        self.record(Event::Began(id, call));
        Running(self, id, None)
    }

    /// Waits for the script to end the call.
    pub(super) async fn call(&self, call: Call) -> Result<Found, Failure> {
        let (running, (sender, ending)) = (self.begin(call), oneshot::channel());
        self.log().pending.insert(running.1, sender);
        running.end(ending.await.expect("a sender outlives its call"))
    }

    pub(super) fn call_at_once(&self, call: Call, ending: Ending) -> Result<Found, Failure> {
        self.begin(call).end(ending)
    }

    /// What a call that can say "not found" gives for a key.
    pub(super) fn one(&self, name: Name, (item, omitted, _): Found) -> Option<Value> {
        (!omitted.contains(&name)).then(|| self.value(item.for_key(name)))
    }

    /// What a bulk call gives for these keys.
    #[expect(clippy::mutable_key_type, reason = "only its name is hashed")]
    pub(super) fn many(&self, mut names: Vec<Name>, found: Found) -> HashMap<Key, Value> {
        let (item, omitted, extra) = found;
        let extra = extra.filter(|name| !names.contains(name));
        names.retain(|name| !omitted.contains(name));
        let pair = |name| (self.key(name, 0), self.value(item.for_key(name)));
        names.into_iter().chain(extra).map(pair).collect()
    }

    async fn load_one(&self, name: Name, reason: Reason) -> Result<Option<Value>, BoxError> {
        Ok(self.one(name, self.call(Call::Load(name, reason)).await?))
    }

    async fn load_many(&self, asked: Vec<(Name, Reason)>) -> Result<HashMap<Key, Value>, BoxError> {
        if !self.bulk {
            self.record(Event::Declined(asked));
            return NoBulk.load_all(&[]).await;
        }
        let names = asked.iter().map(|(name, _)| *name).collect();
        Ok(self.many(names, self.call(Call::LoadAll(asked)).await?))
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
        Ok(self.call(call).await.map(drop)?)
    }

    async fn delete(&self, key: &Key) -> Result<(), BoxError> {
        Ok(self.call(Call::Write(key.name, None)).await.map(drop)?)
    }

    async fn removed(&self, removal: &Removal<Key, Value>) {
        self.log().writer_heard = Some(removal.value.item.id);
    }
}
