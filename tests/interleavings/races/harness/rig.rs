//! A cache, the source behind it, and a record of what its listener heard.
//!
//! The records are behind real locks, which are not steps. Races assert on the main thread only,
//! since the cache would contain a panic in a callback.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::ops::Deref;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::step;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::settle;
use crate::hasher::hash_key;
use crate::{BoxError, Cache, Loader, RemovalCause, Writer, async_trait};

pub const KEY: u32 = 1;
pub const OTHER: u32 = 2;
pub const SECOND: std::time::Duration = std::time::Duration::from_secs(1);

/// A random seed would give each execution different shards.
type Fixed = BuildHasherDefault<DefaultHasher>;
pub type Builder = crate::Builder<u32, u32, Fixed>;

/// One shard, with room for all that a race stores.
pub fn builder() -> Builder {
    Cache::builder().hasher(Fixed::default()).maximum_size(100)
}

/// Each value is its own weight.
pub fn weighing(maximum: u64) -> Builder {
    let builder = Cache::builder().hasher(Fixed::default());
    (builder.maximum_weight(maximum)).weigher(|_, &value| u64::from(value))
}

/// The first key whose hash passes a test.
pub fn key_whose_hash(passes: impl Fn(u64) -> bool) -> u32 {
    (0..u32::MAX)
        .find(|key| passes(hash_key(&Fixed::default(), key)))
        .unwrap()
}

/// Gives every key one value, which a race may change.
#[derive(Default)]
pub struct Source {
    pub value: u32,
    /// This many calls fail before any succeeds.
    pub failures: usize,
    pub calls: usize,
    pub running: usize,
    pub most_running: usize,
}

#[derive(Default)]
struct Backend(Mutex<Source>);

impl Backend {
    /// Anything can happen before the source is read, and between then and the answer.
    fn call(&self) -> Result<u32, BoxError> {
        step();
        let mut source = self.0.lock().unwrap();
        source.calls += 1;
        source.running += 1;
        source.most_running = source.most_running.max(source.running);
        let answer = (source.calls > source.failures).then_some(source.value);
        drop(source);
        step();
        self.0.lock().unwrap().running -= 1;
        answer.ok_or_else(|| "the source is down".into())
    }
}

#[async_trait]
impl Loader<u32, u32> for Backend {
    async fn load(&self, _: &u32) -> Result<Option<u32>, BoxError> {
        self.call().map(Some)
    }

    /// Gives [`OTHER`] too, unasked.
    async fn load_all(&self, keys: &[u32]) -> Result<HashMap<u32, u32>, BoxError> {
        let value = self.call()?;
        Ok((keys.iter().chain([&OTHER]).map(|&key| (key, value))).collect())
    }

    /// Adds 10, so that a value shows which one it was reloaded from.
    async fn reload(&self, _: &u32, old: &u32) -> Result<Option<u32>, BoxError> {
        self.call().map(|_| Some(old + 10))
    }
}

#[async_trait]
impl Writer<u32, u32> for Backend {
    async fn write(&self, _: &u32, value: &u32) -> Result<(), BoxError> {
        step();
        self.0.lock().unwrap().value = *value;
        Ok(())
    }

    async fn delete(&self, _: &u32) -> Result<(), BoxError> {
        Err("the source cannot delete".into())
    }
}

type Heard = Vec<(u32, u32, RemovalCause)>;

#[derive(Clone)]
pub struct Rig {
    cache: Cache<u32, u32, Fixed>,
    backend: Arc<Backend>,
    heard: Arc<Mutex<Heard>>,
}

impl Rig {
    /// A cache with a loader, whose source has the value 1, and whose tasks are asleep.
    pub fn new(builder: Builder) -> Self {
        Self::build(builder, Arc::default(), Arc::default())
    }

    /// The same with a listener, which is one more task to schedule.
    pub fn listening(builder: Builder) -> Self {
        let heard = Arc::<Mutex<Heard>>::default();
        let record = Arc::clone(&heard);
        let builder = builder.removal_listener(move |removal| {
            step();
            let removal = (removal.key, removal.value, removal.cause);
            record.lock().unwrap().push(removal);
            async {}
        });
        Self::build(builder, Arc::default(), heard)
    }

    /// Like [`new`](Self::new), with writes going through to the source.
    pub fn writing_through(builder: Builder) -> Self {
        let backend = Arc::<Backend>::default();
        Self::build(
            builder.writer(Arc::clone(&backend)),
            backend,
            Arc::default(),
        )
    }

    /// Like [`new`](Self::new), but only [`fetch`](Self::fetch) reaches the source.
    pub fn without_loader(builder: Builder) -> Self {
        Self::assemble(builder, Arc::default(), Arc::default())
    }

    fn build(builder: Builder, backend: Arc<Backend>, heard: Arc<Mutex<Heard>>) -> Self {
        Self::assemble(builder.loader(Arc::clone(&backend)), backend, heard)
    }

    fn assemble(builder: Builder, backend: Arc<Backend>, heard: Arc<Mutex<Heard>>) -> Self {
        backend.0.lock().unwrap().value = 1;
        let cache = builder.build().unwrap();
        assert!(cache.is_empty());
        settle();
        Self {
            cache,
            backend,
            heard,
        }
    }

    /// Stores a value, and lets maintenance deal with it.
    pub fn holding(self, key: u32, value: u32) -> Self {
        self.local().insert(key, value).unwrap();
        settle();
        self
    }

    /// Starts a load of [`OTHER`] that nobody waits for, and that runs until the sender is dropped.
    pub fn begin_slow_load(&self) -> oneshot::Sender<()> {
        let (release, released) = oneshot::channel();
        let load = async || {
            let _ = released.await;
            Ok(0)
        };
        assert!(self.get_with(&OTHER, load).now_or_never().is_none());
        settle();
        release
    }

    /// Starts a `get_or_load` that gives 0 once the sender is dropped, if it is polled again.
    pub fn begin_load_in_caller(&self, key: u32) -> (BoxFuture<'static, u32>, oneshot::Sender<()>) {
        let (rig, (release, released)) = (self.clone(), oneshot::channel());
        let mut caller = async move { rig.get_or_load(&key, released.map(|_| 0)).await }.boxed();
        assert!((&mut caller).now_or_never().is_none());
        (caller, release)
    }

    /// Calls the source, for a load that a caller brings.
    pub fn fetch(&self) -> Result<u32, BoxError> {
        self.backend.call()
    }

    /// A `get_or_load` of [`KEY`] from the source. `None` is its failure.
    pub async fn get_or_fetch(self) -> Option<u32> {
        self.get_or_load(&KEY, async { self.fetch() }).await.ok()
    }

    pub fn source(&self) -> MutexGuard<'_, Source> {
        self.backend.0.lock().unwrap()
    }

    /// What the listener has heard so far. It is no call of the cache, and so wakes nothing.
    pub fn heard(&self) -> Heard {
        self.heard.lock().unwrap().clone()
    }

    /// Makes a task, which waits for the next [`race`](super::race).
    pub fn spawn<T: Send + 'static, F>(&self, act: impl FnOnce(Self) -> F) -> Actor<T>
    where
        F: Future<Output = T> + Send + 'static,
    {
        Actor(Handle::current().spawn(act(self.clone())))
    }

    /// Audits the cache, drops it, and returns all that its listener heard.
    pub fn finish(self) -> Heard {
        settle();
        self.audit().assert_idle().assert_settled();
        let remains = self.let_go();
        settle();
        remains.freed()
    }

    pub fn let_go(self) -> Remains {
        Remains(self.backend, self.heard)
    }
}

/// What the callbacks of a dropped cache shared with the race.
pub struct Remains(Arc<Backend>, Arc<Mutex<Heard>>);

impl Remains {
    pub fn calls(&self) -> usize {
        self.0.0.lock().unwrap().calls
    }

    /// Sees that the cache has freed its callbacks, and returns all that its listener heard.
    pub fn freed(self) -> Heard {
        assert_eq!(Arc::strong_count(&self.0), 1, "the loader was kept");
        let heard = Arc::into_inner(self.1).expect("the listener was kept");
        heard.into_inner().unwrap()
    }
}

impl Deref for Rig {
    type Target = Cache<u32, u32, Fixed>;

    fn deref(&self) -> &Self::Target {
        &self.cache
    }
}

pub struct Actor<T>(JoinHandle<T>);

impl<T> Actor<T> {
    #[track_caller]
    pub fn result(self) -> T {
        let ended = self.0.now_or_never();
        (ended.expect("a caller still waits, and nobody is left to wake it")).unwrap()
    }
}
