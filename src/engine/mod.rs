//! All that awaits or spawns: loads, writes and the background tasks.
//!
//! The [`Store`] decides what every key holds. The engine runs the user's clock and callbacks before
//! and after it, and never holds one of its locks.
//!
//! - A **hit** is [`Engine::get`], which takes one read lock.
//! - A **miss** is [`Engine::miss`], which gives the key a flight and a [`LoadGuard`]. [`Loads`] runs
//!   the loader in a task, the guard stores the result, and callers [`wait`](Engine::wait) for it.
//! - A **write** is a [`Write`].
//! - **Expiry and eviction** are done by writers in their own shard, and otherwise by [`Maintenance`].

mod abandoned;
#[cfg(test)]
pub(crate) mod audit;
mod batch;
mod bulk;
mod call;
mod callbacks;
mod change;
mod guard;
mod handle;
mod key_guard;
mod limiter;
mod listener;
mod load;
mod maintenance;
mod pressure;
mod report;
pub(crate) mod runtime;
mod settings;
mod spans;
mod stale;
mod tier_invalidation;
mod tier_lookup;
mod tier_store;
mod watch;
mod work;
mod write;

use std::borrow::Borrow;
use std::future::poll_fn;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use futures_util::future::BoxFuture;

use abandoned::Abandoned;
pub(crate) use bulk::BulkRead;
pub(crate) use callbacks::EntryCallbacks;
use change::Change;
use guard::LoadGuard;
pub(crate) use handle::Handle;
use listener::Listener;
pub(crate) use listener::ListenerFn;
use load::{Loads, OwnLoad};
use maintenance::Maintenance;
use runtime::Spawner;
use settings::LiveSettings;
use stale::StaleFallback;
use work::Work;
pub use write::Update;
pub(crate) use write::Write;

use crate::bounds::{Key, Value};
use crate::callback::waits::{self, Scope};
use crate::callback::{Loader, Writer};
use crate::config::{Callbacks, Settings};
use crate::error::Error;
use crate::log::Log;
use crate::memory::MemoryGauge;
use crate::panics::catch;
use crate::stats::{Recorder, StatsEvent};
use crate::store::{
    Context, Deferred, Demand, Editor, Found, Lookup, Miss, NewValue, Outcome, Pass, Store,
};
use crate::tier::{self, Host, Tier};
use crate::time::Time;

/// All of a cache but the type of its hasher. Handles and running loads keep it alive, and background
/// tasks do not.
pub(crate) struct Engine<K, V> {
    pub(crate) store: Store<K, V>,
    pub(crate) stats: Recorder,
    pub(crate) log: Log,
    pub(crate) settings: LiveSettings,
    callbacks: EntryCallbacks<K, V>,
    loads: Loads<K, V>,
    abandoned: Abandoned,
    stale: Option<StaleFallback>,
    writer: Option<Arc<dyn Writer<K, V>>>,
    tier: Option<Box<dyn Tier<K, V>>>,
    listener: Option<Arc<Listener<K, V>>>,
    maintenance: Maintenance,
    spawner: Spawner,
    work: Work,
    /// How many [`Handle`]s there are.
    handles: CachePadded<AtomicUsize>,
}

/// What an engine needs besides its settings.
pub(crate) struct Parts<K, V> {
    pub(crate) store: Store<K, V>,
    pub(crate) stats: Recorder,
    pub(crate) log: Log,
    pub(crate) runtime: Option<tokio::runtime::Handle>,
    pub(crate) entry_callbacks: EntryCallbacks<K, V>,
    pub(crate) loader: Option<Arc<dyn Loader<K, V>>>,
    pub(crate) writer: Option<Arc<dyn Writer<K, V>>>,
    pub(crate) listener: Option<ListenerFn<K, V>>,
    pub(crate) tier: Option<Box<dyn Tier<K, V>>>,
    pub(crate) gauge: Option<Arc<dyn MemoryGauge>>,
    pub(crate) callbacks: Callbacks,
}

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) fn new(settings: &Settings, parts: Parts<K, V>) -> Arc<Self> {
        let (writer, log) = (parts.writer.clone(), parts.log.clone());
        let queue = parts.store.shared.removals.clone();
        let engine = Arc::new(Self {
            listener: queue.map(|queue| Listener::new(queue, parts.listener, writer, log)),
            store: parts.store,
            stats: parts.stats,
            log: parts.log,
            settings: LiveSettings::new(settings.clone(), parts.callbacks),
            callbacks: parts.entry_callbacks,
            loads: Loads::new(settings, parts.loader),
            abandoned: Abandoned::default(),
            stale: StaleFallback::new(settings),
            writer: parts.writer,
            tier: parts.tier,
            maintenance: Maintenance::new(parts.gauge),
            spawner: Spawner::new(parts.runtime),
            work: Work::default(),
            handles: Default::default(),
        });
        if let Some(tier) = engine.tier() {
            tier.attach(Arc::downgrade(&engine) as Weak<Self>);
        }
        engine
    }

    /// Starts the background tasks if they have not begun, or their runtime has ended.
    #[inline]
    pub(crate) fn start(self: &Arc<Self>) {
        if !self.maintenance.is_running() {
            self.maintenance.start(self);
        }
    }

    /// The exact time. It may run the user's clock.
    #[inline]
    pub(crate) fn now(&self) -> Time {
        self.store.shared.timer.now()
    }

    pub(crate) fn hash(&self, key: &K) -> u64 {
        (self.store.shared.hash)(key)
    }

    #[inline]
    fn tier(&self) -> Option<&dyn Tier<K, V>> {
        self.tier.as_deref().filter(|_| tier::IS_POSSIBLE)
    }

    /// Whether a change must go somewhere else before it goes into memory.
    #[inline]
    fn is_backed(&self) -> bool {
        self.writer.is_some() || self.tier().is_some()
    }

    /// The listener, if it is so far behind that new work must wait for it.
    #[inline]
    fn congested_listener(&self) -> Option<&Arc<Listener<K, V>>> {
        self.listener.as_ref().filter(|it| it.is_congested())
    }

    /// Changes the store, then does what that has left for after unlocking.
    #[inline]
    fn apply<R>(self: &Arc<Self>, change: impl FnOnce(&mut Context<'_, K, V>) -> R) -> R {
        change(&mut Change::begin(self).cx)
    }

    /// Like [`apply`](Self::apply), for the one shard that owns `hash`.
    #[inline]
    pub(crate) fn write<R>(
        self: &Arc<Self>,
        hash: u64,
        change: impl FnOnce(Editor<'_, '_, K, V>) -> R,
    ) -> R {
        self.apply(|cx| self.store.write(cx, hash, change))
    }

    /// Returns a key's live value, as an access. It counts a hit, but leaves a miss to the caller.
    #[inline]
    pub(crate) fn get<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.start();
        match self.store.read(hash, |shard| shard.get(key)) {
            Lookup::Hit(value) => {
                self.stats.record(StatsEvent::Hit);
                Some(value)
            }
            Lookup::Miss => None,
            Lookup::Unsure => self.get_entry(hash, key).map(|found| found.value),
        }
    }

    /// Like [`get`](Self::get), with the exact clock and the value's timestamps.
    #[inline(never)]
    pub(crate) fn get_entry<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<Found<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let found = self.read(hash, key)?;
        self.stats.record(StatsEvent::Hit);
        Some(found)
    }

    fn read<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> Option<Found<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let now = self.now();
        let hit = match self.store.read(hash, |shard| shard.read(key, now)) {
            Lookup::Hit(hit) => hit,
            Lookup::Miss => return None,
            Lookup::Unsure => {
                // A reload that cannot start now is left to a later read.
                let may_reload = || {
                    !self.work.is_closed()
                        && self.spawner.has_runtime()
                        && !self.abandoned.are_too_many(&self.store)
                };
                let cx = &mut Change::at(self, now).cx;
                (self.store).write(cx, hash, |shard| shard.read(key, may_reload))?
            }
        };
        let mut found = hit.found;
        if let Some((key, ends)) = hit.revisable {
            let left = ends.since(now);
            if let Some(left) = (self.callbacks).after_read(&key, &found.value, left, &self.log) {
                let revised = self.write(hash, |shard| shard.revise(&key, now + left));
                found.expires = revised.unwrap_or(found.expires);
            }
        }
        Some(found)
    }

    /// Answers a miss with the loader.
    #[inline(never)]
    pub(crate) fn load<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> BoxFuture<'_, Outcome<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let start = |guard| self.loads.start(self, guard);
        self.wait(self.miss(hash, key, self.demand(), start))
    }

    /// Answers a miss with the caller's own load, which is made only if it is needed.
    #[inline(never)]
    pub(crate) fn load_own<Q>(
        self: &Arc<Self>,
        hash: u64,
        key: &Q,
        demand: Demand,
        make: &mut dyn FnMut() -> Option<OwnLoad<V>>,
    ) -> BoxFuture<'_, Outcome<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.wait(self.miss(hash, key, demand, |guard| {
            // A panic here ends the load in its task like any other, and is counted there.
            let own = catch("the loader", make)
                .unwrap_or_else(|error| Some(Box::pin(async { Err(error.into()) })));
            self.loads.start_own(self, guard, own);
        }))
    }

    fn demand(&self) -> Demand {
        match self.loads.loader.is_some() || self.tier().is_some() {
            true => Demand::Load,
            false => Demand::Join,
        }
    }

    /// Takes a missed key as far as it can go without waiting. A new load is handed to `start`.
    fn miss<Q>(
        self: &Arc<Self>,
        hash: u64,
        key: &Q,
        demand: Demand,
        start: impl FnOnce(LoadGuard<K, V>),
    ) -> Miss<K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (miss, events) = loop {
            if let Some(missed) = self.write(hash, |shard| shard.miss(key, demand)) {
                break missed;
            } else if let Some(found) = self.read(hash, key) {
                break (Miss::Answered(Ok(Some(found))), &[StatsEvent::Hit]);
            }
        };
        if demand != Demand::OwnAtLast {
            events.iter().for_each(|event| self.stats.record(*event));
        }
        self.start_or_promote(miss, start)
    }

    /// Hands a load that a caller has started to `start`, or promotes one that it has joined.
    #[inline]
    fn start_or_promote(
        self: &Arc<Self>,
        mut miss: Miss<K, V>,
        start: impl FnOnce(LoadGuard<K, V>),
    ) -> Miss<K, V> {
        match &mut miss {
            Miss::Started(flight, old) => {
                LoadGuard::start(self, Arc::clone(flight), old.take(), start)
            }
            // Under `max_concurrent_loads`, background refreshes queue behind callers' loads. A caller
            // now waits for this one, so it moves to the callers' queue.
            Miss::Joined(flight) if self.loads.limiter.is_some() => {
                waits::promote(Arc::clone(flight) as _)
            }
            Miss::Joined(_) | Miss::Answered(_) => {}
        }
        miss
    }

    /// Waits for the outcome of a miss. It is boxed so that the future of a hit stays small.
    fn wait(&self, miss: Miss<K, V>) -> BoxFuture<'_, Outcome<V>> {
        match (miss, &self.stale) {
            (Miss::Started(flight, _) | Miss::Joined(flight), Some(stale)) => {
                Box::pin(stale.wait(self, flight))
            }
            // A remembered absence is a hit, and a future of no size allocates nothing.
            (Miss::Answered(Ok(None)), _) => Box::pin(poll_fn(|_| Poll::Ready(Ok(None)))),
            (miss, _) => Box::pin(outcome_of(miss)),
        }
    }

    /// Starts a key's reload, or joins its load. The outcome is never a stale value.
    pub(crate) fn refresh(
        self: &Arc<Self>,
        key: &K,
    ) -> impl Future<Output = Result<Option<V>, Error>> + use<K, V> {
        self.start();
        let begin = |_| self.begin_refresh(key, |guard| self.loads.start(self, guard));
        let miss = self.loads.loader().map(begin);
        async move { Ok(outcome_of(miss?).await?.map(|found| found.value)) }
    }

    fn begin_refresh(self: &Arc<Self>, key: &K, start: impl FnOnce(LoadGuard<K, V>)) -> Miss<K, V> {
        let miss = self.write(self.hash(key), |shard| shard.refresh(key));
        self.start_or_promote(miss, start)
    }

    /// Asks the callbacks what a value weighs and, unless a `lifetime` is given, how long it lives.
    #[inline]
    fn prepare(
        &self,
        hash: u64,
        key: &K,
        value: V,
        lifetime: Option<Duration>,
    ) -> Result<NewValue<V>, Error> {
        (self.callbacks).prepare(&self.store, hash, key, value, lifetime)
    }

    /// Stores a value in memory alone.
    pub(crate) fn insert_locally(
        self: &Arc<Self>,
        hash: u64,
        key: K,
        value: V,
    ) -> Result<(), Error> {
        let new = self.prepare(hash, &key, value, None)?;
        self.write(hash, |shard| shard.insert(key, new));
        Ok(())
    }

    /// Drops a key, or with `None` every key, from memory alone. Tells whether a value was there.
    pub(crate) fn invalidate_locally(self: &Arc<Self>, key: Option<&K>) -> bool {
        let Some(key) = key else {
            return self.clear();
        };
        let hash = self.hash(key);
        self.write(hash, |mut shard| shard.invalidate(key))
    }

    fn clear(self: &Arc<Self>) -> bool {
        let had_value = self.apply(|cx| self.store.clear(cx));
        // With no background task, nothing else would drop what is left.
        if !self.maintenance.is_running() || self.work.is_closed() {
            let mut pass = Pass::new(self.now());
            while self.apply(|cx| pass.step(&self.store, cx)) {}
        }
        had_value
    }

    /// A panic spares the value being tested, and is returned once the rest have been.
    pub(crate) fn invalidate_if(
        self: &Arc<Self>,
        predicate: &mut dyn FnMut(&K, &V) -> bool,
    ) -> Result<usize, Error> {
        let (mut removed, mut panicked) = (0, None);
        for hash in self.store.walk() {
            let mut scan = self.write(hash, |shard| shard.begin_scan());
            scan.pick(|key, value| {
                let verdict = catch("the predicate", || predicate(key, value));
                verdict.map_err(|it| panicked = Some(it)).unwrap_or(false)
            });
            removed += self.write(hash, |shard| shard.end_scan(&mut scan));
        }
        panicked.map_or(Ok(removed), Err)
    }

    pub(crate) async fn run_pending_tasks(self: &Arc<Self>) {
        self.start();
        maintenance::run_pending(self).await;
        // A callback would be waiting for a listener that may be waiting for it.
        if let Some(listener) = self.listener.as_ref().filter(|_| !Scope::is_active()) {
            listener.flush(&self.spawner).await;
        }
    }

    pub(crate) async fn shutdown(self: &Arc<Self>) {
        self.work.close();
        // A callback would be waiting for itself.
        if Scope::is_active() {
            return;
        }
        let finish_work = async || {
            self.work.idle().await;
            self.run_pending_tasks().await;
        };
        self.start();
        // The listener may start loads and writes, and those may remove more values.
        loop {
            finish_work().await;
            if self.work.is_idle() && self.listener.as_ref().is_none_or(|it| it.is_idle()) {
                break;
            }
        }
        // Those two looks are not one step, so a callback may have started something between them.
        self.work.seal();
        finish_work().await;
        if let Some(tier) = self.tier() {
            tier.close().await;
        }
    }
}

/// Waits for a flight, unless the caller is a callback that the flight is itself waiting for.
async fn outcome_of<K: Key, V: Value>(miss: Miss<K, V>) -> Outcome<V> {
    let flight = match miss {
        Miss::Answered(outcome) => return outcome,
        Miss::Started(flight, _) | Miss::Joined(flight) => flight,
    };
    let _edge = match Scope::current() {
        Some(caller) => Some(caller.wait_for_load(Arc::clone(&flight) as _).await?),
        None => None,
    };
    flight.outcome.wait().await.clone()
}

impl<K, V> Drop for Engine<K, V> {
    fn drop(&mut self) {
        // The values that `invalidate_all` removed are owed their report, unlike those still held.
        if self.listener.is_some() || self.stats.is_enabled() {
            let mut cx = self.store.context(Time::EARLIEST);
            self.store.drain_cleared(&mut cx);
            for deferred in cx.deferred {
                if let Deferred::Event(event) = deferred {
                    self.stats.record(event);
                }
            }
        }
        self.listener.iter().for_each(|listener| listener.close());
        self.maintenance.wake();
    }
}

impl<K: Key, V: Value> Host<K> for Engine<K, V> {
    fn forget(self: Arc<Self>, key: Option<&K>) {
        self.invalidate_locally(key);
    }

    fn count(&self, event: StatsEvent) {
        self.stats.record(event);
    }
}
