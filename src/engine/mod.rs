//! All that awaits or spawns: loads, writes and the background tasks.
//!
//! The [`Store`] decides what every key holds. The engine runs the user's clock and callbacks before
//! and after it, and never holds one of its locks.
//!
//! - A **hit** is a [`Read`], which takes one read lock.
//! - A **miss** is [`Engine::load`], which gives the key a flight and a [`LoadGuard`]. [`Loads`] runs
//!   the loader in a task, the guard stores the result, and each caller is a [`Waiter`].
//!   A [`CallerLoad`] runs its own future in place of that task.
//! - A **write** is a [`Write`].
//! - **Expiry and eviction** are done by writers in their own shard, and otherwise by [`Maintenance`].

mod abandoned;
#[cfg(test)]
pub(crate) mod audit;
mod batch;
mod blocking;
mod bulk;
mod call;
mod callbacks;
mod caller;
mod change;
mod guard;
mod handle;
mod key_guard;
mod limiter;
mod listener;
mod load;
mod maintenance;
mod meter;
mod pressure;
mod read;
mod report;
pub(crate) mod runtime;
mod settings;
mod spans;
mod tier_invalidation;
mod tier_lookup;
mod tier_store;
mod vacancy;
mod waiter;
mod watch;
mod work;
mod write;

use std::future::poll_fn;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use equivalent::Equivalent;
use futures_util::future::BoxFuture;

use abandoned::Abandoned;
pub(crate) use blocking::block_on;
pub(crate) use bulk::BulkRead;
pub(crate) use callbacks::EntryCallbacks;
pub(crate) use caller::{CallerBulkLoad, CallerLoad, Sharing};
use change::Change;
use guard::{LoadGuard, TaskGuard};
pub(crate) use handle::Handle;
use listener::Listener;
pub(crate) use listener::ListenerFn;
use load::{Loads, MakeLoad};
use maintenance::Maintenance;
pub(crate) use read::Read;
use runtime::Spawner;
use settings::LiveSettings;
use vacancy::Vacancy;
pub(crate) use waiter::Waiter;
use work::Work;
pub use write::Update;
pub(crate) use write::Write;

use crate::bounds::{Key, Value};
use crate::callback::waits::Scope;
use crate::callback::{Loader, Writer};
use crate::config::{Callbacks, Settings};
use crate::error::Error;
use crate::log::Log;
use crate::memory::MemoryGauge;
use crate::panics::catch;
use crate::stats::{Recorder, StatsEvent};
use crate::store::{
    Context, Deferred, Editor, Flight, Found, Miss, NewValue, Outcome, Pass, Source, Store,
};
use crate::tier::{self, Host, Tier};
use crate::time::{Span, Time};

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
    vacancy: Vacancy<K, V>,
    /// With `stale_if_error`, how long a caller waits before it takes a stale value.
    stale_if_slow: Option<Span>,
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
    pub(crate) refresh_runtime: Option<tokio::runtime::Handle>,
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
            vacancy: Vacancy::new(),
            stale_if_slow: (settings.stale_if_error)
                .map(|_| Span::or_forever(settings.stale_if_slow)),
            writer: parts.writer,
            tier: parts.tier,
            maintenance: Maintenance::new(parts.gauge),
            spawner: Spawner::new(parts.runtime, parts.refresh_runtime),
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

    /// Answers a miss with the loader. The future is boxed so that the future of a hit stays small.
    #[inline(never)]
    pub(crate) fn load<Q>(self: &Arc<Self>, hash: u64, key: &Q) -> BoxFuture<'_, Outcome<V>>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let start = |guard| self.loads.start(self, guard);
        let mut waiter = Waiter::new(self.source());
        let mut miss = self.start_task(waiter.miss(self, hash, key), start);
        if matches!(miss, Miss::Answered(Ok(None))) {
            // A remembered absence is a hit, and a future of no size allocates nothing.
            return Box::pin(poll_fn(|_| Poll::Ready(Ok(None))));
        }
        Box::pin(async move {
            loop {
                miss = match waiter.wait(self, miss).await {
                    Ok(outcome) => return outcome,
                    Err(left) => {
                        self.start_task(waiter.miss::<K, V, K>(self, hash, &left.key), start)
                    }
                };
            }
        })
    }

    /// Answers a miss with the caller's own load, which is made only if it is needed. The future gives
    /// `None` if the caller must miss again.
    #[inline(never)]
    pub(crate) fn load_own<'a, Q>(
        self: &'a Arc<Self>,
        hash: u64,
        key: &Q,
        waiter: &'a mut Waiter,
        own: MakeLoad<'_, V>,
    ) -> BoxFuture<'a, Option<Result<V, Error>>>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let start = |guard| self.loads.start_own(self, guard, own);
        let miss = self.start_task(waiter.miss(self, hash, key), start);
        Box::pin(async move {
            let found = waiter.wait(self, miss).await.ok()?.transpose();
            if found.is_none() {
                waiter.meet_absence();
            }
            Some(found?.map(|found| found.value))
        })
    }

    /// What `get` loads with, if anything.
    fn source(&self) -> Option<Source> {
        match self.loads.loader {
            Some(_) => Some(Source::LOADER),
            None => self.tier().map(|_| Source::TIER),
        }
    }

    /// If a miss has given its key a new flight, hands that to `start`.
    #[inline]
    fn start_task(
        self: &Arc<Self>,
        mut miss: Miss<K, V>,
        start: impl FnOnce(TaskGuard<K, V>),
    ) -> Miss<K, V> {
        if let Miss::Started(flight, old) = &mut miss {
            LoadGuard::for_task(self, Arc::clone(flight), old.take()).map(start);
        }
        miss
    }

    /// Starts a key's reload, or joins its load. The outcome is never a stale value.
    pub(crate) fn refresh(
        self: &Arc<Self>,
        key: &K,
    ) -> impl Future<Output = Result<Option<V>, Error>> + use<K, V> {
        self.start();
        let begin = |_| self.begin_refresh(key, |guard| self.loads.start(self, guard));
        let (miss, engine) = (self.loads.loader().map(begin), Arc::downgrade(self));
        async move {
            Ok(Waiter::refreshed(engine, miss?)
                .await?
                .map(|found| found.value))
        }
    }

    fn begin_refresh(self: &Arc<Self>, key: &K, start: impl FnOnce(TaskGuard<K, V>)) -> Miss<K, V> {
        let miss = self.write(self.hash(key), |shard| shard.refresh(key));
        self.loads.promote(&miss);
        self.start_task(miss, start)
    }

    /// The expired value that may stand in for a flight's result, under `stale_if_error`.
    fn peek_stale(&self, flight: &Flight<K, V>) -> Option<Found<V>> {
        let now = self.stale_if_slow.map(|_| self.now())?;
        (self.store).read(flight.hash, |shard| shard.peek_stale(&flight.key, now))
    }

    /// The same, counted as served.
    fn stale(&self, flight: &Flight<K, V>) -> Option<Found<V>> {
        (self.peek_stale(flight)).inspect(|_| self.stats.record(StatsEvent::StaleServed))
    }

    /// The same, for a flight that has failed.
    fn stale_after(&self, flight: &Flight<K, V>, error: &Error) -> Option<Found<V>> {
        let log = |_: &_| (self.log).failed("a load that a stale value stands in for", error);
        self.stale(flight).inspect(log)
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

    /// The same, for code that cannot wait for a shared tier. The invalidation is owed to the tier
    /// before memory changes, so that no read in between can bring the old record back.
    pub(crate) fn invalidate_and_owe(self: &Arc<Self>, key: Option<&K>) {
        self.tier().iter().for_each(|it| it.invalidate_later(key));
        // This may run during a panic, when a second would abort the process.
        (self.log).contain("Hash, Eq or Clone", || self.invalidate_locally(key));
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

    /// A panic spares the key being tested, and is returned once the rest have been.
    pub(crate) fn invalidate_keys_if(
        self: &Arc<Self>,
        predicate: &mut dyn FnMut(&K) -> bool,
    ) -> Result<usize, Error> {
        let (mut removed, mut panicked) = (0, None);
        for hash in self.store.walk() {
            for key in self.write(hash, |shard| shard.known_keys()) {
                match catch("the predicate", || predicate(&key)) {
                    Ok(true) => removed += usize::from(self.invalidate_locally(Some(&key))),
                    Ok(false) => {}
                    Err(panic) => panicked = Some(panic),
                }
            }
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
