//! The calls whose load runs in the caller. Their answers are held to the rules of any other read.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::thread;

use fastrand::Rng;
use futures_util::FutureExt;

use crate::client::Client;
use crate::history::{Event, Key};
use crate::source::{Planned, Source};
use crate::value::Value;

pub(crate) const ANSWERED_IN_CALLER: &str = "get_or_load answered";
pub(crate) const FAILED_IN_CALLER: &str = "get_or_load failed or panicked";
pub(crate) const LOADED_BLOCKING: &str = "blocking load";

impl Client {
    pub(crate) async fn load_in_caller(&self, key: Key, keys: BTreeSet<Key>, random: &mut Rng) {
        // No timeout would end a load that hangs in its caller.
        let source = &Source {
            hangs: false,
            ..self.source.clone()
        };
        let (cache, began) = (&self.cache, self.tick());
        let fetch = async |must_find| {
            source
                .fetch(&[key], must_find)
                .await
                .map(|mut found| found.remove(&key))
        };
        let read = |found| self.read(key, began, found);
        let call = async {
            match random.u8(..4) {
                0 => cache.get_or_load(&key, fetch(false)).await.ok().map(read),
                1 => cache
                    .get_or_load_shared(&key, fetch(false))
                    .await
                    .ok()
                    .map(read),
                2 => {
                    let load = fetch(true).map(|found| found.map(Option::unwrap));
                    cache.get_or_load(&key, load).await.ok().map(Some).map(read)
                }
                _ => {
                    let load =
                        |missing: Vec<Key>| async move { source.fetch(&missing, false).await };
                    let found = cache.get_all_or_load(keys.clone(), load).await;
                    found.ok().map(|found| self.read_all(keys, began, found))
                }
            }
        };
        source
            .recorder
            .saw(match AssertUnwindSafe(call).catch_unwind().await {
                Ok(Some(())) => ANSWERED_IN_CALLER,
                Err(panic) if !panic.is::<Planned>() => resume_unwind(panic),
                _ => FAILED_IN_CALLER,
            });
    }

    pub(crate) fn load_blocking(&self, key: Key) {
        let (recorder, began) = (&self.source.recorder, self.tick());
        let load = || {
            let (read_at, value) = (self.tick(), Value::new(recorder, key));
            thread::yield_now();
            recorder.record(key, Event::Load(recorder.since(read_at), Some(value.id())));
            recorder.saw(LOADED_BLOCKING);
            value
        };
        self.read(key, began, Some(self.cache.local().get_or_load(&key, load)));
    }
}
