//! A write beats a load, wherever that load is waiting and however it ends.

use cortado::{Builder, ErrorKind};

use crate::source::{Asked, MISSING, Source, kind};
use crate::support::{Numbers, entries, immediately, paused, secs, settle, start};

/// A write to key 1, and what it leaves there.
type Write = (fn(&Numbers), Option<u64>);

const WRITES: [Write; 5] = [
    (|c| immediately(c.insert(1, 50)).unwrap(), Some(50)),
    (|c| _ = immediately(c.remove(&1)).unwrap(), None),
    (|c| _ = c.local().invalidate(&1), None),
    (|c| _ = c.local().invalidate_all(), None),
    (
        |c| _ = c.local().invalidate_if(|k, _| *k == 1).unwrap(),
        None,
    ),
];

/// For each write: lets `begin` start a 5 s load of key 1, writes, and checks after the load.
fn assert_writes_win(
    configure: fn(Builder<u64, u64>) -> Builder<u64, u64>,
    begin: impl AsyncFn(&Source, &Numbers) + Send + 'static,
) {
    paused(async move || {
        for (write, left) in WRITES {
            let source = Source::taking(secs(5));
            let cache = configure(source.builder()).build().unwrap();
            begin(&source, &cache).await;
            settle().await;
            write(&cache);
            source.at(source.now() + secs(20)).await;
            assert!(source.calls() > 0 && source.running() == 0);
            assert_eq!(cache.peek(&1), left);
            source.serve(2);
            source.take(secs(0));
            assert_eq!(cache.get(&1).await.unwrap(), left.or(Some(2)));
        }
    });
}

#[test]
fn a_write_beats_a_load_that_is_being_gathered() {
    assert_writes_win(
        |builder| builder.batch_loads(9, secs(1)),
        async |_, cache| drop(start(cache.get(&1))),
    );
}

#[test]
fn a_write_beats_a_batch_that_is_running() {
    assert_writes_win(
        |builder| builder.batch_loads(2, secs(1)),
        async |_, cache| drop([&1, &2].map(|key| start(cache.get(key)))),
    );
}

#[test]
fn a_write_beats_a_queued_load() {
    assert_writes_win(
        |builder| builder.max_concurrent_loads(1),
        async |_, cache| drop([&2, &1].map(|key| start(cache.get(key)))),
    );
}

#[test]
fn a_write_beats_refresh_all() {
    assert_writes_win(
        |builder| builder,
        async |_, cache| {
            cache.insert(1, 0).await.unwrap();
            drop(cache.refresh_all([1, 2]));
        },
    );
}

#[test]
fn a_write_beats_a_reload_ahead_of_expiry() {
    assert_writes_win(
        |builder| builder.expire_after_write(secs(60)).refresh_ahead(secs(10)),
        async |source, cache| {
            cache.insert(1, 0).await.unwrap();
            cache.get(&1).await.unwrap();
            source.at(secs(51)).await;
        },
    );
}

#[test]
fn a_write_beats_a_load_that_carries_on_behind_a_stale_value() {
    assert_writes_win(
        |builder| {
            let builder = builder.expire_after_write(secs(60));
            builder.stale_if_error(secs(600)).stale_if_slow(secs(1))
        },
        async |_, cache| {
            cache.insert_with_lifetime(1, 0, secs(0)).await.unwrap();
            assert_eq!(cache.get(&1).await.unwrap(), Some(0));
        },
    );
}

#[test]
fn a_superseded_load_that_times_out_leaves_no_error_behind() {
    assert_writes_win(
        |builder| {
            let builder = builder.load_timeout(secs(2)).backoff_failed_loads();
            builder.backoff(secs(600), secs(600))
        },
        async |_, cache| drop(start(cache.get(&1))),
    );
}

#[test]
fn a_superseded_load_that_finds_nothing_leaves_no_absence_behind() {
    paused(async || {
        let source = Source::taking(secs(1));
        let cache = source.builder().cache_absent_for(secs(60)).build().unwrap();
        let get = start(cache.get(&MISSING));
        cache.invalidate(&MISSING).await.unwrap();
        get.await.unwrap();
        cache.get(&MISSING).await.unwrap();
        assert_eq!(source.calls(), 2);
    });
}

#[test]
fn a_superseded_loads_timeout_does_not_touch_the_next_load() {
    paused(async || {
        let source = Source::taking(secs(9));
        let cache = source.builder().load_timeout(secs(3)).build().unwrap();
        let old = start(cache.get(&1));
        source.at(secs(2)).await;
        cache.invalidate(&1).await.unwrap();
        source.take(secs(2));
        let new = start(cache.get(&1));
        assert_eq!(kind(old.await), ErrorKind::TimedOut);
        assert_eq!((new.await.unwrap(), cache.peek(&1)), (Some(1), Some(1)));
    });
}

#[test]
fn a_key_written_and_missed_again_within_one_batch_is_found() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(9, secs(1)).build().unwrap();
        let before = start(cache.get(&1));
        cache.invalidate(&1).await.unwrap();
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
        assert_eq!(before.await.unwrap(), Some(1));
        assert_eq!(entries(&cache), [(1, 1)]);
        let distinct = |asked: &Asked| *asked == Asked::LoadAll(vec![1]);
        assert!(source.asked().iter().all(distinct));
    });
}

#[test]
fn a_key_written_and_refreshed_again_within_one_batch_is_kept() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().batch_loads(9, secs(1)).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        drop(cache.refresh(&1));
        cache.insert(1, 20).await.unwrap();
        assert_eq!(cache.refresh(&1).await.unwrap(), Some(1));
        assert_eq!(entries(&cache), [(1, 1)]);
        assert!(source.asked().contains(&Asked::ReloadAll(vec![(1, 20)])));
    });
}

#[test]
fn a_value_written_during_a_load_that_fails_is_not_served_as_stale() {
    paused(async || {
        let source = Source::taking(secs(1));
        let builder = source.builder().expire_after_write(secs(10));
        let cache = builder.stale_if_error(secs(60)).build().unwrap();
        source.go_down();
        let get = start(cache.get_entry(&1));
        cache.insert(1, 5).await.unwrap();
        assert_eq!(kind(get.await), ErrorKind::Load);
        assert_eq!((cache.peek(&1), cache.stats().stale_served), (Some(5), 0));
    });
}
