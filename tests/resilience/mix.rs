//! Seeded random calls against a random choice of every setting, over a source that misbehaves.
//!
//! A key's data has a version, which a writer raises before it tells the cache. No read may return
//! a version older than a write that had finished when the read began, nothing may hang, and each
//! value that was stored is reported once.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};

use cortado::{BoxError, Builder, Cache, ErrorKind, Loader, async_trait};
use fastrand::Rng;
use futures_util::future::try_join_all;
use tokio::time::{sleep, timeout};

use crate::support::{Recorder, SourceDown, millis, paused, threaded};

const KEYS: usize = 12;
const LIMIT: usize = 3;

/// Keys do not exist at every fourth version.
fn exists(version: u64) -> bool {
    version % 4 != 3
}

#[derive(Clone, Copy, Debug)]
struct Value {
    version: u64,
    /// No two values that are made share one.
    serial: u64,
}

#[derive(Clone)]
struct World(Arc<Mutex<State>>);

struct State {
    rng: Rng,
    versions: [u64; KEYS],
    /// The versions of the last writes that have returned.
    written: [u64; KEYS],
    serials: u64,
    /// The serials of values that were inserted, or seen in the cache.
    stored: HashSet<u64>,
    calls: u64,
    duplicated_a_key: bool,
}

impl State {
    fn read(&mut self, key: usize) -> Value {
        self.serials += 1;
        let (version, serial) = (self.versions[key], self.serials);
        Value { version, serial }
    }
}

impl World {
    fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng: Rng::with_seed(seed),
            versions: [0; KEYS],
            written: [0; KEYS],
            serials: 0,
            stored: HashSet::new(),
            calls: 0,
            duplicated_a_key: false,
        })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// Checks the answer to a read that began when `floor` had been written.
    fn check(&self, key: usize, floor: u64, found: Option<Value>) {
        let latest = self.state().versions[key];
        match found {
            Some(value) => assert!(value.version >= floor, "{value:?} after version {floor}"),
            None => assert!(!(floor..=latest).all(exists), "key {key} was not found"),
        }
    }
}

#[async_trait]
impl Loader<usize, Value> for World {
    async fn load(&self, key: &usize) -> Result<Option<Value>, BoxError> {
        Ok(self.load_all(&[*key]).await?.remove(key))
    }

    async fn load_all(&self, keys: &[usize]) -> Result<HashMap<usize, Value>, BoxError> {
        let (mut found, latency, fails) = {
            let mut state = self.state();
            let found: HashMap<_, _> = keys.iter().map(|key| (*key, state.read(*key))).collect();
            state.calls += 1;
            state.duplicated_a_key |= found.len() < keys.len();
            (found, state.rng.u64(..12), state.rng.u8(..4) == 0)
        };
        sleep(millis(latency)).await;
        found.retain(|_, value| exists(value.version));
        if fails {
            Err(SourceDown.into())
        } else {
            Ok(found)
        }
    }
}

type Mixed = Builder<usize, Value>;

fn configure(world: &World, rng: &mut Rng) -> Mixed {
    let builder = Cache::builder().loader(world.clone()).record_stats();
    let builder = match rng.bool() {
        true => builder.expire_after_write(millis(40)),
        false => builder.expire_after(|_, value: &Value| millis(value.serial % 60)),
    };
    let options: [fn(Mixed) -> Mixed; 15] = [
        |b| b.maximum_size(KEYS as u64 / 2),
        |b| b.expire_after_access(millis(25)),
        |b| b.expire_after_update(|_, _, left| left + millis(9)),
        |b| b.expire_after_read(|_, _, left| left.max(millis(5))),
        |b| b.expiry_jitter(0.5),
        |b| b.refresh_after_write(millis(15)),
        |b| b.refresh_ahead(millis(12)),
        |b| b.stale_if_error(millis(80)),
        |b| b.stale_if_error(millis(30)).stale_if_slow(millis(2)),
        |b| b.cache_absent_for(millis(30)),
        |b| b.backoff_failed_loads(),
        |b| b.load_timeout(millis(8)),
        |b| b.max_concurrent_loads(LIMIT),
        |b| b.max_concurrent_loads(LIMIT).max_waiting_loads(2),
        |b| b.batch_loads(4, millis(3)),
    ];
    let chosen = options.into_iter().filter(|_| rng.bool());
    chosen.fold(builder.backoff(millis(2), millis(16)), |b, set| set(b))
}

/// Only one client writes each key, so that its writes reach the cache in order.
async fn write(world: &World, cache: &Cache<usize, Value>, key: usize, rng: &mut Rng) {
    let value = {
        let mut state = world.state();
        state.versions[key] += 1;
        state.read(key)
    };
    match rng.u8(if exists(value.version) { 0..10 } else { 5..10 }) {
        choice @ 0..5 => {
            let life = millis(rng.u64(..30));
            match choice {
                0 => cache.insert_with_lifetime(key, value, life).await.unwrap(),
                _ => cache.insert(key, value).await.unwrap(),
            }
            world.state().stored.insert(value.serial);
        }
        5 | 6 => _ = cache.invalidate(&key).await.unwrap(),
        7 => _ = cache.remove(&key).await.unwrap(),
        8 if rng.u8(..4) == 0 => _ = cache.invalidate_all().await.unwrap(),
        _ => _ = cache.local().invalidate(&key),
    }
    world.state().written[key] = value.version;
}

async fn read(world: &World, cache: &Cache<usize, Value>, rng: &mut Rng) {
    let (key, floors) = (rng.usize(..KEYS), world.state().written);
    let keys = [key, rng.usize(..KEYS), rng.usize(..KEYS)];
    let one = |found| vec![(key, found)];
    let many = |all: HashMap<_, _>| keys.map(|key| (key, all.get(&key).copied())).to_vec();
    let answers = match rng.u8(..10) {
        0 => cache.get_all(keys).await.map(many),
        1 => cache.refresh_all(keys).await.map(many),
        2 => cache.refresh(&key).await.map(one),
        3 => {
            let source = world.clone();
            let load = async move || Ok(source.load(&key).await?.ok_or(SourceDown)?);
            cache.get_with(&key, load).await.map(Some).map(one)
        }
        4 => {
            let held = cache.get_if_present(&key);
            world.state().stored.extend(held.map(|value| value.serial));
            Ok(held.map(Some).map(one).unwrap_or_default())
        }
        _ => cache.get(&key).await.map(one),
    };
    match answers {
        Ok(answers) => {
            for (key, found) in answers {
                world.check(key, floors[key], found);
            }
        }
        Err(error) => {
            use ErrorKind::{Load, Overloaded, TimedOut};
            assert!(
                matches!(error.kind(), Load | TimedOut | Overloaded),
                "{error}"
            );
        }
    }
}

async fn client(world: World, cache: Cache<usize, Value>, own: usize, mut rng: Rng, steps: u32) {
    for _ in 0..steps {
        match rng.u8(..10) {
            0 | 1 => write(&world, &cache, own, &mut rng).await,
            2 => _ = timeout(millis(rng.u64(..3)), read(&world, &cache, &mut rng)).await,
            3 | 4 => sleep(millis(rng.u64(..15))).await,
            5 if rng.u8(..20) == 0 => _ = cache.local().invalidate_if(|key, _| *key == own),
            _ => read(&world, &cache, &mut rng).await,
        }
    }
}

/// Returns the world and the cache, emptied, after checking the reports.
async fn run(seed: u64, steps: u32) -> (World, Cache<usize, Value>) {
    println!("seed {seed}");
    let (world, mut rng) = (World::new(seed), Rng::with_seed(!seed));
    let (cache, removals) = Recorder::build(configure(&world, &mut rng));
    let spawn = |own| tokio::spawn(client(world.clone(), cache.clone(), own, rng.fork(), steps));
    try_join_all((0..KEYS).map(spawn)).await.unwrap();

    cache.invalidate_all().await.unwrap();
    let mut reported = HashSet::new();
    for (_, value, _) in removals.drain(&cache).await {
        assert!(reported.insert(value.serial), "{value:?} came twice");
    }
    assert_eq!((cache.len(), cache.weight()), (0, 0));
    assert!(
        world.state().stored.is_subset(&reported),
        "a report is lost"
    );
    assert!(!world.state().duplicated_a_key);
    (world, cache)
}

#[test]
fn the_rules_hold_under_paused_time() {
    for seed in 0..64 {
        paused(async move || {
            let (world, cache) = run(seed, 80).await;
            sleep(millis(5_000)).await;
            assert_eq!(cache.stats().loads(), world.state().calls);
            assert_eq!(cache.len(), 0);
            // A place that had leaked would leave one of these refused, or waiting for ever.
            let barrier = Arc::new(tokio::sync::Barrier::new(LIMIT));
            let meet = |key| {
                let (barrier, value) = (barrier.clone(), world.state().read(0));
                cache.get_with(key, async move || Ok((barrier.wait().await, value).1))
            };
            try_join_all([&0, &1, &2].map(meet)).await.unwrap();
        });
    }
}

#[test]
fn the_rules_hold_across_threads() {
    threaded(async || {
        let runs = (1_000..1_012).map(|seed| tokio::spawn(run(seed, 120)));
        try_join_all(runs).await.unwrap();
    });
}
