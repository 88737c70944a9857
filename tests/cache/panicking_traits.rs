//! A panic is contained even under a lock: in the `Hash`, `Eq` or `Clone` of a key or a value.
//!
//! Each call of the cache is made again and again, with a panic at its first use of a trait, then
//! at its second, and so on until it gets through. Somebody must hear of each panic, and the cache
//! must be whole afterwards.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cortado::{Cache, Error, ErrorKind, Update};
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use tokio::time::{advance, sleep};

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Trait {
    Hash,
    Eq,
    CloneKey,
    CloneValue,
}

thread_local! {
    /// The trait that is to panic, and how many uses of it come first.
    static FUSE: Cell<Option<(Trait, usize)>> = const { Cell::new(None) };
}

fn burn(used: Trait) {
    if let Some((_, left)) = FUSE.get().filter(|(armed, _)| *armed == used) {
        FUSE.set(left.checked_sub(1).map(|left| (used, left)));
        if left == 0 {
            // Unlike `panic!`, this does not print hundreds of backtraces.
            resume_unwind(Box::new("scripted panic"));
        }
    }
}

struct Key(u64);

impl Hash for Key {
    fn hash<H: Hasher>(&self, _: &mut H) {
        burn(Trait::Hash);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        burn(Trait::Eq);
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Clone for Key {
    fn clone(&self) -> Self {
        burn(Trait::CloneKey);
        Self(self.0)
    }
}

/// Its own weight.
struct Value(u64);

impl Clone for Value {
    fn clone(&self) -> Self {
        burn(Trait::CloneValue);
        Self(self.0)
    }
}

type Fragile = Cache<Key, Value, Colliding>;

/// Three values fill the smallest table, so that a fourth has the others hashed again.
const HELD: [u64; 3] = [1, 2, 3];
const NEW: u64 = 4;
/// The loader finds nothing for these two, and the first is remembered from the start.
const ABSENT: u64 = 5;
const NEW_ABSENT: u64 = 6;
/// The loader fails for this one.
const FAILING: u64 = 7;

async fn fixture() -> (Fragile, Arc<AtomicUsize>) {
    let reports = Arc::new(AtomicUsize::new(0));
    let counter = reports.clone();
    let builder = Cache::builder()
        .hasher(Colliding)
        .maximum_weight(1_000)
        .weigher(|_, value: &Value| value.0)
        .expire_after_write(secs(100))
        .refresh_after_write(secs(50))
        .cache_absent_for(secs(100))
        .backoff_failed_loads()
        .removal_listener(move |_| {
            counter.fetch_add(1, Relaxed);
            async {}
        })
        .loader_fn(async |Key(key)| match key {
            ABSENT | NEW_ABSENT => Ok(None),
            FAILING => Err(SourceDown.into()),
            _ => Ok(Some(Value(10))),
        });
    let cache = builder.build().unwrap();
    for key in HELD {
        cache.insert(Key(key), Value(5)).await.unwrap();
    }
    assert!(cache.get(&Key(ABSENT)).await.unwrap().is_none());
    cache.run_pending_tasks().await;
    (cache, reports)
}

/// Checks the totals, that each value still expires and is reported, and that no key is stuck.
async fn assert_whole(cache: &Fragile, reports: &AtomicUsize, case: &str) {
    cache.run_pending_tasks().await;
    let weights: Vec<_> = cache.iter().map(|(_, value)| value.0).collect();
    let totals = (weights.len(), weights.iter().sum());
    assert_eq!((cache.len(), cache.weight()), totals, "{case}");

    reports.store(0, Relaxed);
    sleep(secs(200)).await;
    let after = (cache.len(), cache.weight(), reports.load(Relaxed));
    assert_eq!(after, (0, 0, weights.len()), "{case}");

    for key in (1..=FAILING).map(Key) {
        let got = tokio::time::timeout(secs(1), cache.get(&key)).await;
        assert!(got.is_ok(), "{case}: the load of {} is stuck", key.0);
        cache.insert(Key(key.0), Value(20)).await.unwrap();
        assert_eq!(cache.refresh(&key).await.is_err(), key.0 == FAILING);
    }
    cache.shutdown().await;
}

type Call = for<'a> fn(&'a Fragile) -> LocalBoxFuture<'a, Result<(), Error>>;

/// Names each call by its own text.
macro_rules! calls {
    ($cache:ident: $($call:expr),* $(,)?) => {
        [$((stringify!($call), (|$cache| {
            Box::pin(async move {
                let _ = $call;
                Ok(())
            })
        }) as Call)),*]
    };
}

fn calls() -> impl IntoIterator<Item = (&'static str, Call)> {
    calls![cache:
        cache.get(&Key(3)).await?,
        cache.get(&Key(NEW)).await?,
        cache.get(&Key(ABSENT)).await?,
        cache.get(&Key(NEW_ABSENT)).await?,
        cache.get(&Key(FAILING)).await?,
        cache.get_with(&Key(ABSENT), async || Ok(Value(9))).await?,
        cache.get_all([3, NEW, NEW_ABSENT].map(Key)).await?,
        cache.refresh(&Key(3)).await?,
        cache.refresh_all([2, 3, NEW].map(Key)).await?,
        advance(secs(50)).map(|()| cache.get_if_present(&Key(3))).await,
        cache.iter().count(),
        cache.insert(Key(3), Value(9)).await?,
        cache.insert(Key(NEW), Value(9)).await?,
        cache.insert(Key(ABSENT), Value(9)).await?,
        cache.insert_if_absent(Key(3), Value(9)).await?,
        cache.compute(Key(3), async |_| Ok(Update::Insert(Value(9)))).await?,
        cache.compute(Key(3), async |_| Ok(Update::Remove)).await?,
        cache.remove(&Key(3)).await?,
        cache.invalidate(&Key(3)).await?,
        cache.local().invalidate_if(|key, _| key.0 > 1)?,
        cache.policy().hottest(2),
        cache.policy().set_expire_after_write(secs(60)),
    ]
}

/// Makes one call with a panic after `uses` uses of a trait. Tells whether it came to that.
async fn try_with_panic(fragile: Trait, uses: usize, (name, call): (&str, Call)) -> bool {
    let (cache, reports) = fixture().await;
    let logs = Logs::capture();
    FUSE.set(Some((fragile, uses)));
    let outcome = AssertUnwindSafe(call(&cache)).catch_unwind().await;
    settle().await;
    if FUSE.take().is_some() {
        return false;
    }
    let case = format!("{name}, with a panic after {uses} uses of {fragile:?}");
    let heard = match outcome {
        Err(_) => true,
        Ok(Err(error)) if error.kind() == ErrorKind::Panicked => true,
        Ok(_) => logs.warnings().concat().contains("panicked"),
    };
    assert!(heard, "{case}: nobody heard of it");
    assert_whole(&cache, &reports, &case).await;
    true
}

fn panic_at_every_use(fragile: Trait) {
    paused(async move || {
        let mut panics = 0;
        for call in calls() {
            let mut uses = 0;
            while try_with_panic(fragile, uses, call).await {
                uses += 1;
            }
            panics += uses;
        }
        assert!(panics >= 10, "only {panics} uses of {fragile:?}");
    });
}

#[test]
fn a_panic_in_a_keys_hash_is_heard_and_leaves_the_cache_whole() {
    panic_at_every_use(Trait::Hash);
}

#[test]
fn a_panic_in_a_keys_eq_is_heard_and_leaves_the_cache_whole() {
    panic_at_every_use(Trait::Eq);
}

#[test]
fn a_panic_in_a_keys_clone_is_heard_and_leaves_the_cache_whole() {
    panic_at_every_use(Trait::CloneKey);
}

#[test]
fn a_panic_in_a_values_clone_is_heard_and_leaves_the_cache_whole() {
    panic_at_every_use(Trait::CloneValue);
}
