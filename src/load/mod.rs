//! Reads that may load, and the tasks that run loaders.
//!
//! There is one path. A miss or a refresh reserves its key in the store and gets a
//! [`Claim`](claim::Claim). [`dispatch`](Engine::dispatch) puts claims into a job: at once, or
//! after gathering a batch. The job waits for admission, makes one loader call under the timeout,
//! and settles its claims, which wakes the waiters. Stale values and backoff are decided around
//! that path, by the waiter and by the store. A shared tier adds a step at each end: [consult]
//! and [share].

mod admission;
#[cfg(test)]
mod audit;
mod batch;
mod call;
mod claim;
mod consult;
mod dispatch;
mod engaged;
mod get_all;
mod hit;
mod job;
mod limiter;
mod miss;
mod refresh;
mod share;
mod spans;
mod terms;
mod wait;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;

#[cfg(test)]
pub(crate) use audit::Census;
use batch::{Batcher, Gather};
pub(crate) use engaged::Engaged;
use limiter::Limiter;
pub(crate) use terms::Appraisers;

use crate::bounds::{Key, Value};
use crate::clock::Span;
use crate::config::{Callbacks, Settings};
use crate::loader::Loader;
use crate::runtime::Spawner;
use crate::stats::StatsEvent;
use crate::store::{Backlog, Edit, Store};
use crate::tier::{self, Host, Tier};
use crate::work::Work;
use crate::writer::Writer;

/// All of a cache but its hasher. Handles and running loads keep it alive; background tasks do not.
pub(crate) struct Engine<K, V> {
    pub(crate) store: Store<K, V>,
    /// Whether the background tasks are alive. Every call reads it.
    pub(crate) attended: AtomicBool,
    pub(crate) upkeep: Box<dyn Upkeep<K, V>>,
    pub(crate) spawner: Spawner,
    pub(crate) appraisers: Appraisers<K, V>,
    pub(crate) writer: Option<Arc<dyn Writer<K, V>>>,
    tier: Option<Box<dyn Tier<K, V>>>,
    pub(crate) work: Work,
    /// As they stand after any change while running. The parts that use them have their own copies.
    pub(crate) settings: Mutex<Settings>,
    pub(crate) callbacks: Callbacks,
    loader: Option<Arc<dyn Loader<K, V>>>,
    limiter: Option<Arc<Limiter>>,
    batcher: Option<Box<dyn Gather<K, V>>>,
    timeout: Option<Span>,
    serves_stale: bool,
    /// How long a caller waits for a load when a stale value could answer instead.
    patience: Option<Span>,
}

/// What loads and writes need from maintenance, which is built on top of them.
pub(crate) trait Upkeep<K, V>: Send + Sync {
    /// Starts the background tasks, if there is a runtime for them.
    fn start(&self, engine: &Arc<Engine<K, V>>);
    /// Does a writer's share of the work, on its thread.
    fn catch_up(&self, engine: &Arc<Engine<K, V>>, backlog: Backlog);
    /// Makes sure that queued removals are being delivered, before somebody waits for that.
    fn prod_listener(&self, engine: &Arc<Engine<K, V>>);
    /// Returns once the evictions and expiries that are due now are done.
    fn settle<'a>(&'a self, engine: &'a Arc<Engine<K, V>>) -> BoxFuture<'a, ()>;
    /// Checks what maintenance knows against the store, and tells whether it has nothing to do.
    #[cfg(test)]
    fn audit(&self, inventory: &crate::store::Inventory) -> bool;
}

/// What an engine needs besides its settings.
pub(crate) struct Parts<K, V> {
    pub(crate) store: Store<K, V>,
    pub(crate) upkeep: Box<dyn Upkeep<K, V>>,
    pub(crate) spawner: Spawner,
    pub(crate) appraisers: Appraisers<K, V>,
    pub(crate) loader: Option<Arc<dyn Loader<K, V>>>,
    pub(crate) writer: Option<Arc<dyn Writer<K, V>>>,
    pub(crate) tier: Option<Box<dyn Tier<K, V>>>,
    pub(crate) callbacks: Callbacks,
}

impl<K: Key, V: Value> Engine<K, V> {
    pub(crate) fn new(settings: &Settings, parts: Parts<K, V>) -> Arc<Self> {
        let limiter = |running| Arc::new(Limiter::new(running, settings.max_waiting_loads));
        let batching = settings.batch_max_keys.zip(settings.batch_max_wait);
        let engine = Arc::new(Self {
            store: parts.store,
            attended: AtomicBool::new(false),
            upkeep: parts.upkeep,
            spawner: parts.spawner,
            appraisers: parts.appraisers,
            writer: parts.writer,
            tier: parts.tier,
            work: Work::default(),
            settings: Mutex::new(settings.clone()),
            callbacks: parts.callbacks,
            loader: parts.loader,
            limiter: settings.max_concurrent_loads.map(limiter),
            batcher: batching.map(|(keys, wait)| Box::new(Batcher::new(keys, wait.into())) as _),
            timeout: settings.load_timeout.map(Span::from),
            serves_stale: settings.stale_if_error.is_some(),
            patience: settings.stale_if_slow.map(Span::from),
        });
        if let Some(tier) = engine.tier() {
            tier.attach(Arc::<Self>::downgrade(&engine));
        }
        engine
    }

    #[inline]
    pub(crate) fn tier(&self) -> Option<&dyn Tier<K, V>> {
        self.tier.as_deref().filter(|_| tier::IS_POSSIBLE)
    }

    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        tier::IS_POSSIBLE && self.tier.is_some()
    }

    /// Starts the background tasks if they have not begun, or their runtime has ended.
    #[inline]
    pub(crate) fn attend(self: &Arc<Self>) {
        if !self.attended.load(Relaxed) {
            self.start_tasks();
        }
    }

    #[cold]
    fn start_tasks(self: &Arc<Self>) {
        self.upkeep.start(self);
        let Some(tier) = self.tier() else { return };
        if let Ok(runtime) = self.spawner.runtime() {
            tier.start(&runtime);
        }
    }

    /// Changes the store, then does whatever that leaves to the writer.
    #[inline]
    pub(crate) fn edit<R>(self: &Arc<Self>, change: impl FnOnce(&mut Edit<'_, K, V>) -> R) -> R {
        let (result, backlog) = {
            let mut edit = self.store.edit();
            (change(&mut edit), edit.backlog())
        };
        if backlog != Backlog::Small {
            self.upkeep.catch_up(self, backlog);
        }
        result
    }

    /// Drops a key, or with `None` every key, from memory alone. Tells whether a value was there.
    pub(crate) fn forget_locally(self: &Arc<Self>, target: Option<&K>) -> bool {
        let Some(key) = target else {
            let clear = |any, shard| any | self.edit(|edit| edit.clear(shard));
            return (0..self.store.shard_count()).fold(false, clear);
        };
        let hash = (self.store.hash)(key);
        self.edit(|edit| edit.invalidate(hash, key))
    }
}

impl<K: Key, V: Value> Host<K> for Engine<K, V> {
    fn forget(self: Arc<Self>, key: Option<&K>) {
        self.forget_locally(key);
    }

    fn count(&self, event: StatsEvent) {
        self.store.stats.record(event);
    }
}
