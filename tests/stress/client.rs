//! Makes random calls, and records what each one proves.

use std::collections::{BTreeSet, HashMap};
use std::pin::pin;
use std::time::Duration;

use cortado::{Cache, Error, Update};
use fastrand::Rng;
use futures_util::future::{Either, select};

use crate::history::{Event, Id, Key, Span, Tick};
use crate::source::Source;
use crate::value::Value;

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) cache: Cache<Key, Value>,
    pub(crate) source: Source,
    pub(crate) updates: Updates,
    pub(crate) maxima: &'static [u64],
}

/// Whether some writes await while they hold their key. An invalidation may then override an async
/// write, which succeeds and is never stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Updates {
    Plain,
    Computed,
    WrittenThrough,
}

impl Client {
    /// Makes one async call, and sometimes walks away from it.
    pub(crate) async fn call_or_abandon(&self, random: &mut Rng) {
        let patience = (random.u8(..8) == 0).then(|| random.u8(..3));
        let call = pin!(self.call(random));
        let Some(patience) = patience else {
            return call.await;
        };
        let give_up = pin!(async {
            for _ in 0..patience {
                tokio::task::yield_now().await;
            }
        });
        if let Either::Right(_) = select(call, give_up).await {
            self.source.recorder.saw("abandoned call");
        }
    }

    async fn call(&self, random: &mut Rng) {
        let (cache, key) = (&self.cache, random.u64(..self.source.keys));
        let keys: BTreeSet<_> = (0..3).map(|_| random.u64(..self.source.keys)).collect();
        let began = self.tick();
        let outcome = match random.u8(..100) {
            0..25 => (cache.get(&key).await).map(|found| self.read(key, began, found)),
            25..35 => return self.load_in_caller(key, keys, random).await,
            35..40 => (cache.get_entry(&key).await).map(|found| {
                if found.as_ref().is_some_and(|entry| entry.stale) {
                    self.source.recorder.saw("stale value");
                }
                self.read(key, began, found.map(|entry| entry.value));
            }),
            40..47 => {
                let source = self.source.clone();
                let load = async move { Ok(source.fetch(&[key], true).await?[&key].clone()) };
                let found = cache.get_with(&key, || load).await;
                found.map(|value| self.read(key, began, Some(value)))
            }
            47..55 => {
                (cache.get_all(keys.clone()).await).map(|found| self.read_all(keys, began, found))
            }
            55..59 => (cache.refresh(&key).await).map(|found| self.read(key, began, found)),
            59..61 => (cache.refresh_all(keys.clone()).await)
                .map(|found| self.read_all(keys, began, found)),
            61..68 => self.insert(key, random).await,
            68..71 => self.insert_if_absent(key).await,
            71..72 => self.insert_all(keys).await,
            72..76 => (cache.remove(&key).await).map(|held| {
                self.changed([key], began);
                self.took(key, self.held(key, began, held.as_ref()));
            }),
            76..82 => (cache.invalidate(&key).await).map(|_| self.changed([key], began)),
            82 => (cache.invalidate_keys(keys.clone()).await).map(|_| self.changed(keys, began)),
            83 if random.u8(..4) == 0 => {
                (cache.invalidate_all().await).map(|_| self.changed(0..self.source.keys, began))
            }
            84..92 if self.updates != Updates::Plain => self.compute(key, random).await,
            92..94 if self.updates != Updates::Plain => self.replace_if(key).await,
            _ => return self.call_locally(random),
        };
        if let Err(error) = outcome {
            self.source.recorder.saw(format!("{:?}", error.kind()));
        }
    }

    /// Makes one call that needs no runtime.
    pub(crate) fn call_locally(&self, random: &mut Rng) {
        let (cache, all) = (&self.cache, 0..self.source.keys);
        let (key, began) = (random.u64(all.clone()), self.tick());
        match random.u8(..100) {
            0..12 => {
                let value = self.make(key);
                match cache.local().insert(key, value.clone()) {
                    Ok(()) => self.wrote(key, &value, true),
                    Err(_) => self.record(key, Event::Refused(value.id())),
                }
            }
            12..24 => {
                cache.local().invalidate(&key);
                self.changed([key], began);
            }
            24 => {
                cache.local().invalidate_all();
                self.changed(all, began);
            }
            // A predicate cannot test the value that a `compute` has yet to store, and spares it.
            25 if self.updates != Updates::Computed => {
                let picks = |other: &Key| other % 3 == key % 3;
                cache.local().invalidate_if(|key, _| picks(key)).unwrap();
                self.changed(all.filter(picks), began);
            }
            26 if random.bool() => {
                let picks = |other: &Key| other % 3 == key % 3;
                cache.local().invalidate_keys_if(picks).unwrap();
                self.changed(all.filter(picks), began);
            }
            26 => {
                for (key, value) in cache.iter() {
                    self.held(key, began, Some(&value));
                }
            }
            27..37 if !self.maxima.is_empty() => {
                let maximum = *random.choice(self.maxima).unwrap();
                cache.policy().set_maximum(maximum).unwrap();
                self.source.recorder.saw("new maximum");
            }
            27..60 => _ = self.held(key, began, cache.peek(&key).as_ref()),
            60..70 => self.load_blocking(key),
            _ => _ = self.held(key, began, cache.get_if_present(&key).as_ref()),
        }
    }

    async fn insert(&self, key: Key, random: &mut Rng) -> Result<(), Error> {
        let (cache, value) = (&self.cache, self.make(key));
        let lifetime = Duration::from_micros(random.u64(..2_000));
        let inserted = match random.u8(..4) {
            0 => (cache.insert_with_lifetime(key, value.clone(), lifetime)).await,
            _ => cache.insert(key, value.clone()).await,
        };
        self.settle(key, &value, inserted.is_ok());
        inserted
    }

    async fn insert_if_absent(&self, key: Key) -> Result<(), Error> {
        let value = self.make(key);
        let held = self.cache.insert_if_absent(key, value.clone()).await;
        self.settle(key, &value, matches!(held, Ok(None)));
        self.held(key, value.id(), held?.as_ref());
        Ok(())
    }

    /// A failure proves nothing, since it may have come after some of the pairs.
    async fn insert_all(&self, keys: BTreeSet<Key>) -> Result<(), Error> {
        let pairs: Vec<_> = keys.into_iter().map(|key| (key, self.make(key))).collect();
        self.cache.insert_all(pairs.clone()).await?;
        for (key, value) in pairs {
            self.settle(key, &value, true);
        }
        Ok(())
    }

    async fn replace_if(&self, key: Key) -> Result<(), Error> {
        let (value, mut seen) = (self.make(key), None);
        let condition = |held: &Value| {
            seen = self.held(key, value.id(), Some(held));
            held.id() % 2 == 0
        };
        let replaced = self.cache.replace_if(key, value.clone(), condition).await;
        self.settle(key, &value, matches!(replaced, Ok(true)));
        if replaced? {
            self.took(key, seen);
        }
        Ok(())
    }

    async fn compute(&self, key: Key, random: &mut Rng) -> Result<(), Error> {
        let (value, mut seen) = (self.make(key), None);
        let update = match random.u8(..8) {
            0 => Update::Keep,
            1 => Update::Remove,
            _ => Update::Insert(value.clone()),
        };
        let decide = |held: Option<Value>| {
            seen = self.held(key, value.id(), held.as_ref());
            if self.updates == Updates::Computed {
                // From here on, an invalidation or a local write wins.
                self.record(key, Event::Dated(value.id(), self.tick()));
            }
            async { self.source.falter().await.map(|()| update.clone()) }
        };
        let computed = self.cache.compute(key, decide).await;
        let replaced = computed.is_ok() && matches!(update, Update::Insert(_));
        self.settle(key, &value, replaced);
        computed?;
        if !matches!(update, Update::Keep) {
            self.changed([key], value.id());
            self.took(key, seen);
        }
        Ok(())
    }

    fn make(&self, key: Key) -> Value {
        Value::new(&self.source.recorder, key)
    }

    pub(crate) fn tick(&self) -> Tick {
        self.source.recorder.tick()
    }

    fn since(&self, began: Tick) -> Span {
        self.source.recorder.since(began)
    }

    fn record(&self, key: Key, event: Event) {
        self.source.recorder.record(key, event);
    }

    /// Records the answer of a call that may load.
    pub(crate) fn read(&self, key: Key, began: Tick, found: Option<Value>) {
        let read = Event::Read(self.since(began), found.as_ref().map(Value::id));
        self.record(key, read);
    }

    pub(crate) fn read_all(
        &self,
        keys: BTreeSet<Key>,
        began: Tick,
        mut found: HashMap<Key, Value>,
    ) {
        for key in keys {
            self.read(key, began, found.remove(&key));
        }
        assert!(found.is_empty(), "got a key that was not asked for");
    }

    /// Records the answer of a call that looks only in memory, where a miss proves nothing.
    fn held(&self, key: Key, began: Tick, value: Option<&Value>) -> Option<Id> {
        let (span, id) = (self.since(began), value?.id());
        self.record(key, Event::Read(span, Some(id)));
        self.record(key, Event::Stored(id, span.ended));
        Some(id)
    }

    fn took(&self, key: Key, value: Option<Id>) {
        if let Some(id) = value {
            self.record(key, Event::Taken(id));
        }
    }

    fn changed(&self, keys: impl IntoIterator<Item = Key>, began: Tick) {
        let change = Event::Change(self.since(began));
        keys.into_iter().for_each(|key| self.record(key, change));
    }

    /// Records the end of an async write, which began when its value was made.
    fn settle(&self, key: Key, value: &Value, accepted: bool) {
        match accepted {
            true => self.wrote(key, value, self.updates == Updates::Plain),
            false => self.record(key, Event::Refused(value.id())),
        }
    }

    fn wrote(&self, key: Key, value: &Value, surely_stored: bool) {
        // A write through outdates whatever was read from the source before the source changed.
        let (id, through) = (value.id(), value.written_through().get());
        let span = self.since(through.copied().unwrap_or(id));
        self.record(key, Event::Change(span));
        self.record(key, Event::Dated(id, span.ended));
        if surely_stored {
            self.record(key, Event::Stored(id, span.ended));
        }
    }
}
