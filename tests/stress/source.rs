//! The loader, the writer and the listener. They dawdle, fail and panic, and record what they do.

use std::collections::HashMap;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Duration;

use cortado::{BoxError, Loader, Removal, Writer, async_trait};
use fastrand::Rng;

use crate::history::{Event, Key, Recorder};
use crate::value::Value;

#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) recorder: Arc<Recorder>,
    pub(crate) keys: Key,
    pub(crate) seed: u64,
    /// Some loads never return, for a cache that times them out.
    pub(crate) hangs: bool,
}

impl Source {
    pub(crate) fn random(&self) -> Rng {
        Rng::with_seed(self.seed ^ self.recorder.tick())
    }

    /// Lets other calls in, and then sometimes goes wrong.
    pub(crate) async fn falter(&self) -> Result<(), BoxError> {
        let mut random = self.random();
        for _ in 0..random.u8(..4) {
            tokio::task::yield_now().await;
        }
        match random.u8(..64) {
            0..5 => return Err("the source is down".into()),
            5..8 => panic_quietly(),
            8 => tokio::time::sleep(Duration::from_millis(1)).await,
            _ => {}
        }
        Ok(())
    }

    /// Reads the keys now, and answers later. Unless they must be found, some are not.
    pub(crate) async fn fetch(
        &self,
        keys: &[Key],
        must_find: bool,
    ) -> Result<HashMap<Key, Value>, BoxError> {
        let (began, mut random) = (self.recorder.tick(), self.random());
        let found = keys.iter().filter(|_| must_find || random.u8(..8) > 0);
        let found = found.map(|&key| (key, Value::new(&self.recorder, key)));
        let found: HashMap<_, _> = found.collect();
        if self.hangs && random.u8(..64) == 0 {
            std::future::pending::<()>().await;
        }
        self.falter().await?;
        let span = self.recorder.since(began);
        for key in keys {
            let value = found.get(key).map(Value::id);
            self.recorder.record(*key, Event::Load(span, value));
        }
        Ok(found)
    }

    pub(crate) async fn hear(self, removal: Removal<Key, Value>) {
        let report = Event::Reported(removal.value.id(), self.recorder.tick());
        self.recorder.record(removal.key, report);
        self.recorder.saw(format!("{:?}", removal.cause));
        match self.random().u8(..64) {
            0 => panic_quietly(),
            1..4 => tokio::task::yield_now().await,
            _ => {}
        }
    }
}

/// The payload of a panic that the test means.
pub(crate) struct Planned;

/// Skips the panic hook, so that the output shows only panics that nobody meant.
pub(crate) fn panic_quietly() -> ! {
    resume_unwind(Box::new(Planned))
}

#[async_trait]
impl Loader<Key, Value> for Source {
    async fn load(&self, key: &Key) -> Result<Option<Value>, BoxError> {
        Ok(self.fetch(&[*key], false).await?.remove(key))
    }

    /// Usually adds a key that nobody asked for, which has no flight for a write to supersede.
    async fn load_all(&self, keys: &[Key]) -> Result<HashMap<Key, Value>, BoxError> {
        self.recorder.saw("bulk load");
        let extra = Some(self.random().u64(..self.keys)).filter(|extra| !keys.contains(extra));
        let keys: Vec<_> = keys.iter().copied().chain(extra).collect();
        self.fetch(&keys, false).await
    }

    async fn reload(&self, key: &Key, old: &Value) -> Result<Option<Value>, BoxError> {
        self.recorder.saw("reload");
        let stored = Event::Stored(old.id(), self.recorder.tick());
        self.recorder.record(*key, stored);
        self.load(key).await
    }
}

#[async_trait]
impl Writer<Key, Value> for Source {
    async fn write(&self, key: &Key, value: &Value) -> Result<(), BoxError> {
        self.falter().await?;
        let now = self.recorder.tick();
        self.recorder.record(*key, Event::Dated(value.id(), now));
        _ = value.written_through().set(now);
        // The source has changed and the cache has not.
        tokio::task::yield_now().await;
        Ok(())
    }

    async fn delete(&self, _: &Key) -> Result<(), BoxError> {
        self.falter().await
    }
}
