//! A write beats a load. Each kind of load meets each kind of write.

use std::pin::Pin;

use cortado::RemovalCause;
use tokio::time::advance;

use crate::support::*;

const KEY: u64 = 1;
const OLD: u64 = 10;
const LOADED: u64 = 20;
const WRITTEN: u64 = 30;
const RELOADED: u64 = 40;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Write {
    Insert,
    InsertIfAbsent,
    LocalInsert,
    Remove,
    Invalidate,
    InvalidateAll,
    LocalInvalidate,
    LocalInvalidateIf,
    LocalInvalidateAll,
}

impl Write {
    const INSERTS: [Self; 3] = [Self::Insert, Self::InsertIfAbsent, Self::LocalInsert];
    const REMOVALS: [Self; 6] = [
        Self::Remove,
        Self::Invalidate,
        Self::InvalidateAll,
        Self::LocalInvalidate,
        Self::LocalInvalidateIf,
        Self::LocalInvalidateAll,
    ];

    fn all() -> impl Iterator<Item = Self> {
        Self::INSERTS.into_iter().chain(Self::REMOVALS)
    }

    /// What the key holds afterwards.
    fn leaves(self) -> Option<u64> {
        Self::INSERTS.contains(&self).then_some(WRITTEN)
    }

    async fn apply(self, cache: &Numbers) {
        match self {
            Self::Insert => cache.insert(KEY, WRITTEN).await.unwrap(),
            Self::InsertIfAbsent => _ = cache.insert_if_absent(KEY, WRITTEN).await.unwrap(),
            Self::LocalInsert => cache.local().insert(KEY, WRITTEN).unwrap(),
            Self::Remove => _ = cache.remove(&KEY).await.unwrap(),
            Self::Invalidate => _ = cache.invalidate(&KEY).await.unwrap(),
            Self::InvalidateAll => _ = cache.invalidate_all().await.unwrap(),
            Self::LocalInvalidate => _ = cache.local().invalidate(&KEY),
            Self::LocalInvalidateIf => _ = cache.local().invalidate_if(|_, _| true).unwrap(),
            Self::LocalInvalidateAll => _ = cache.local().invalidate_all(),
        }
    }
}

type Waiter<'a> = Pin<Box<dyn Future<Output = Option<u64>> + 'a>>;

/// Holds the load that `begin` starts, writes, and only then lets the load end.
async fn each_write_beats(held: Option<u64>, begin: for<'a> fn(&'a Numbers, Script) -> Waiter<'a>) {
    for write in Write::all() {
        if held.is_some() && write == Write::InsertIfAbsent {
            continue;
        }
        let script = Script::new();
        let (cache, removals) = Recorder::build(script.bulk_builder());
        if let Some(value) = held {
            cache.insert(KEY, value).await.unwrap();
        }
        let waiter = start(begin(&cache, script.clone()));
        let call = script.next().await;
        write.apply(&cache).await;
        call.answer(LOADED);

        assert_eq!(waiter.await, Some(LOADED), "{write:?}: the earlier waiter");
        assert_eq!(cache.peek(&KEY), write.leaves(), "{write:?}");
        assert_eq!(cache.len(), write.leaves().iter().len(), "{write:?}");
        let reported = removals.drain(&cache).await;
        let reported: Vec<_> = reported.iter().map(|report| report.1).collect();
        assert_eq!(reported, held.as_slice(), "{write:?}: stored values only");
    }
}

#[test]
fn a_write_during_get_discards_the_result() {
    paused(async || {
        each_write_beats(None, |cache, _| {
            Box::pin(async { cache.get(&KEY).await.unwrap() })
        })
        .await;
    });
}

#[test]
fn a_write_during_get_with_discards_the_result() {
    use cortado::Loader;
    paused(async || {
        each_write_beats(None, |cache, script| {
            let load = || async move { Ok(script.load(&KEY).await?.unwrap()) };
            Box::pin(async { Some(cache.get_with(&KEY, load).await.unwrap()) })
        })
        .await;
    });
}

#[test]
fn a_write_during_a_bulk_load_discards_the_result() {
    paused(async || {
        each_write_beats(None, |cache, _| {
            Box::pin(async { cache.get_all([KEY]).await.unwrap().remove(&KEY) })
        })
        .await;
    });
}

#[test]
fn a_write_during_refresh_discards_the_result() {
    paused(async || {
        for held in [None, Some(OLD)] {
            each_write_beats(held, |cache, _| {
                Box::pin(async { cache.refresh(&KEY).await.unwrap() })
            })
            .await;
        }
    });
}

#[test]
fn a_write_during_an_automatic_refresh_discards_the_result() {
    paused(async || {
        for write in Write::all().filter(|&write| write != Write::InsertIfAbsent) {
            let script = Script::new();
            let builder = script.builder().refresh_after_write(secs(10));
            let cache = builder.build().unwrap();
            cache.insert(KEY, OLD).await.unwrap();
            advance(secs(11)).await;
            assert_eq!(cache.get_if_present(&KEY), Some(OLD));
            let call = script.next().await;
            write.apply(&cache).await;
            call.answer(LOADED);
            settle().await;
            assert_eq!(cache.peek(&KEY), write.leaves(), "{write:?}");
        }
    });
}

#[test]
fn a_write_beats_a_load_whose_task_has_not_yet_run() {
    paused(async || {
        for write in Write::all() {
            let cache = numbers().build().unwrap();
            let waiter = start(cache.get_with(&KEY, || async { Ok(LOADED) }));
            immediately(write.apply(&cache));
            assert_eq!(waiter.await.unwrap(), LOADED, "{write:?}");
            assert_eq!(cache.peek(&KEY), write.leaves(), "{write:?}");
        }
    });
}

#[test]
fn a_later_caller_never_joins_a_superseded_load() {
    paused(async || {
        for write in Write::REMOVALS {
            let script = Script::new();
            let cache = script.builder().build().unwrap();
            let earlier = start(cache.get(&KEY));
            let stale = script.next().await;
            write.apply(&cache).await;
            let later = start(cache.get(&KEY));
            let fresh = script.next().await;

            fresh.answer(RELOADED);
            assert_eq!(later.await.unwrap(), Some(RELOADED), "{write:?}");
            stale.answer(LOADED);
            assert_eq!(earlier.await.unwrap(), Some(LOADED), "{write:?}");
            assert_eq!(cache.peek(&KEY), Some(RELOADED), "{write:?}");
        }
    });
}

#[test]
fn a_superseded_load_leaves_its_running_successor_alone() {
    paused(async || {
        for succeeds in [true, false] {
            let script = Script::new();
            let cache = script.builder().build().unwrap();
            let _earlier = start(cache.get(&KEY));
            let stale = script.next().await;
            cache.invalidate(&KEY).await.unwrap();
            let later = start(cache.get(&KEY));
            let fresh = script.next().await;

            if succeeds {
                stale.answer(LOADED);
            } else {
                stale.fail();
            }
            settle().await;
            assert_eq!(cache.peek(&KEY), None);
            fresh.answer(RELOADED);
            assert_eq!(later.await.unwrap(), Some(RELOADED));
            assert_eq!(cache.peek(&KEY), Some(RELOADED));
        }
    });
}

#[test]
fn a_superseded_reload_that_finds_nothing_removes_nothing() {
    paused(async || {
        let script = Script::new();
        let (cache, removals) = Recorder::build(script.builder());
        cache.insert(KEY, OLD).await.unwrap();
        let refresh = cache.refresh(&KEY);
        let call = script.next().await;
        // An equal value, so that only the identity of the write can tell the two apart.
        cache.insert(KEY, OLD).await.unwrap();
        call.find_nothing();
        assert_eq!(refresh.await.unwrap(), None);
        assert_eq!(cache.peek(&KEY), Some(OLD));
        let reported = removals.drain(&cache).await;
        assert_eq!(reported, [(KEY, OLD, RemovalCause::Replaced)]);
    });
}

#[test]
fn a_later_refresh_never_joins_a_superseded_one() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        cache.insert(KEY, OLD).await.unwrap();
        let earlier = cache.refresh(&KEY);
        let stale = script.next().await;
        cache.insert(KEY, WRITTEN).await.unwrap();
        let later = cache.refresh(&KEY);
        stale.answer(LOADED);
        assert_eq!(earlier.await.unwrap(), Some(LOADED));
        assert_eq!(cache.peek(&KEY), Some(WRITTEN));
        script.next().await.answer(RELOADED);
        assert_eq!(later.await.unwrap(), Some(RELOADED));
    });
}

#[test]
fn invalidate_if_supersedes_running_loads_whatever_the_predicate_says() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        cache.insert(2, OLD).await.unwrap();
        let (load, refresh) = (start(cache.get(&1)), cache.refresh(&2));
        let calls = [script.next().await, script.next().await];
        assert_eq!(cache.local().invalidate_if(|_, _| false).unwrap(), 0);
        for call in calls {
            call.answer(LOADED);
        }
        assert_eq!(load.await.unwrap(), Some(LOADED));
        assert_eq!(refresh.await.unwrap(), Some(LOADED));
        assert_eq!(entries(&cache), [(2, OLD)]);
    });
}

#[test]
fn a_write_spares_the_loads_of_other_keys() {
    paused(async || {
        let script = Script::new();
        let cache = script.bulk_builder().build().unwrap();
        let batch = start(cache.get_all([1, 2, 3]));
        let call = script.next().await;
        cache.insert(1, WRITTEN).await.unwrap();
        cache.invalidate(&2).await.unwrap();
        call.answer(LOADED);
        batch.await.unwrap();
        assert_eq!(entries(&cache), [(1, WRITTEN), (3, LOADED)]);
    });
}

#[test]
fn insert_if_absent_that_writes_nothing_spares_a_refresh() {
    paused(async || {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        cache.insert(KEY, OLD).await.unwrap();
        let refresh = cache.refresh(&KEY);
        let held = cache.insert_if_absent(KEY, WRITTEN).await.unwrap();
        assert_eq!(held, Some(OLD));
        script.next().await.answer(LOADED);
        refresh.await.unwrap();
        assert_eq!(cache.peek(&KEY), Some(LOADED));
    });
}

#[test]
fn a_write_that_is_already_gone_still_beats_the_load() {
    paused(async || {
        for (why, value, wait) in [("expired", 1, secs(11)), ("too heavy", 101, secs(0))] {
            let script = Script::new();
            let builder = weighed(100).expire_after_write(secs(10));
            let cache = builder.loader(script.clone()).build().unwrap();
            let get = start(cache.get(&KEY));
            let call = script.next().await;
            cache.insert(KEY, value).await.unwrap();
            advance(wait).await;
            cache.run_pending_tasks().await;
            call.answer(LOADED);
            assert_eq!(get.await.unwrap(), Some(LOADED));
            assert_eq!(cache.peek(&KEY), None, "{why}");
        }
    });
}
