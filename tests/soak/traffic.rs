//! The mix of operations, on a window of keys that only ever moves on.

use std::panic::{AssertUnwindSafe, resume_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cortado::{Cache, Error, ErrorKind, Update};
use futures_util::future::{Either, select};
use futures_util::{FutureExt, TryFutureExt};
use tokio::task::yield_now;

use crate::caches::{MILLI, Subject};
use crate::clock::ManualClock;
use crate::faults::{Mishap, World, one_in};
use crate::tracker::Tracked;

pub(crate) const OPERATIONS_PER_KEY: u64 = 8;
const WINDOW: u64 = 16;
const OPERATIONS_PER_MILLI: u64 = 64;

#[derive(Clone)]
pub(crate) struct Traffic {
    pub(crate) world: Arc<World>,
    pub(crate) clock: ManualClock,
    pub(crate) subjects: [Subject; 3],
}

impl Traffic {
    /// Makes calls until all the tasks together have begun `total` of them.
    pub(crate) async fn run_until(self, total: u64) {
        let next = |done| (done < total).then_some(done + 1);
        while let Ok(number) = self.world.operations.fetch_update(Relaxed, Relaxed, next) {
            if number % OPERATIONS_PER_MILLI == 0 {
                self.clock.advance(MILLI);
            }
            let call = pin!(self.call(number / OPERATIONS_PER_KEY));
            let outcome = match one_in(10) {
                false => call.await,
                true => match select(call, pin!(yield_now())).await {
                    Either::Left((outcome, _)) => outcome,
                    Either::Right(_) => {
                        self.world.note(Mishap::AbandonedCall);
                        continue;
                    }
                },
            };
            if outcome.is_err_and(|error| error.kind() == ErrorKind::Cycle) {
                self.world.note(Mishap::Cycle);
            }
        }
    }

    async fn call(&self, first_key: u64) -> Result<(), Error> {
        let world = &self.world;
        let Subject { cache, swept } = fastrand::choice(&self.subjects).unwrap();
        let key = || world.tracker.track(first_key + fastrand::u64(..WINDOW));
        let keys = || [key(), key(), key()];
        match fastrand::u8(..100) {
            0..27 => _ = cache.get(&key()).await?,
            27..35 => {
                let call = AssertUnwindSafe(self.load_in_caller(cache, keys()));
                match call.catch_unwind().await {
                    Err(panic) if !panic.is::<Mishap>() => resume_unwind(panic),
                    _ => {}
                }
            }
            35..39 => {
                let world = Arc::clone(world);
                let load = async move { world.load().await };
                cache.get_with(&key(), || load).await?;
            }
            39..42 => {
                // A load that waits for another, and now and then for itself.
                let (world, inner, other) = (Arc::clone(world), cache.clone(), key());
                let load = async move { Ok(inner.get(&other).await?.unwrap_or(world.value())) };
                cache.get_with(&key(), || load).await?;
            }
            42..46 => _ = cache.get_all(keys()).await?,
            46..48 => _ = cache.refresh(&key()).await?,
            48 => drop(cache.refresh_all(keys())),
            49..57 => cache.insert(key(), world.value()).await?,
            57..60 => {
                let lifetime = MILLI * fastrand::u32(..4);
                (cache.insert_with_lifetime(key(), world.value(), lifetime)).await?;
            }
            60..62 => _ = cache.insert_if_absent(key(), world.value()).await?,
            62 => (cache.insert_all(keys().map(|key| (key, world.value())))).await?,
            63..66 => cache.local().insert(key(), world.value())?,
            66..71 => {
                let decide = async |_| {
                    world.falter(Mishap::ComputePanic).await?;
                    Ok(match fastrand::u8(..4) {
                        0 => Update::Keep,
                        1 => Update::Remove,
                        _ => Update::Insert(world.value()),
                    })
                };
                cache.compute(key(), decide).await?;
            }
            71 => {
                let replace = cache.replace_if(key(), world.value(), |_| one_in(2));
                replace.await?;
            }
            72..75 => _ = cache.remove(&key()).await?,
            75..79 => _ = cache.invalidate(&key()).await?,
            79 => _ = cache.invalidate_keys(keys()).await?,
            80 if *swept && one_in(10) => _ = cache.invalidate_all().await?,
            81 if *swept && one_in(10) => _ = cache.local().invalidate_if(|_, _| one_in(2))?,
            81 if one_in(10) => _ = cache.local().invalidate_keys_if(|_| one_in(8))?,
            82 if one_in(10) => cache.iter().take(5).for_each(drop),
            _ => _ = cache.get_if_present(&key()),
        }
        Ok(())
    }

    /// Its loads never hang, since no timeout would end them. Their panics are the caller's.
    async fn load_in_caller(&self, cache: &Cache<Tracked, Tracked>, keys: [Tracked; 3]) {
        let (world, [key, other, _]) = (&self.world, &keys);
        let falter = || world.falter(Mishap::CallerPanic);
        let load = || falter().map_ok(|()| Some(world.value()).filter(|_| !one_in(8)));
        match fastrand::u8(..5) {
            0 => _ = cache.get_or_load(key, load()).await,
            1 => _ = cache.get_or_load_shared(key, load()).await,
            // A load that waits for another, and now and then for itself.
            2 => _ = (cache.get_or_load(key, cache.get_or_load(other, load()))).await,
            3 => _ = cache.local().get_or_load(key, || world.value()),
            _ => {
                let pair = |key| (key, world.value());
                let load =
                    |missing: Vec<_>| falter().map_ok(|()| missing.into_iter().map(pair).collect());
                _ = cache.get_all_or_load(keys, load).await;
            }
        }
    }
}
