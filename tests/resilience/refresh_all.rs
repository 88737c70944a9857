//! `refresh_all` and `Loader::reload_all`.

use cortado::ErrorKind;

use crate::source::{Asked, MISSING, Source, kind};
use crate::support::{Request, Script, entries, numbers, paused, secs, settle, sorted, start};

#[test]
fn held_keys_go_to_reload_all_with_their_values_and_the_rest_to_load_all() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().build().unwrap();
        for (key, value) in [(1, 10), (2, 20), (MISSING, 30)] {
            cache.insert(key, value).await.unwrap();
        }
        let found = cache.refresh_all([2, 3, 1, 2, MISSING]).await.unwrap();
        assert_eq!(sorted(found), [(1, 1), (2, 1), (3, 1)]);
        assert_eq!(entries(&cache), [(1, 1), (2, 1), (3, 1)]);
        let reloads = Asked::ReloadAll(vec![(1, 10), (2, 20), (MISSING, 30)]);
        assert_eq!(sorted(source.asked()), [Asked::LoadAll(vec![3]), reloads]);
        let stats = cache.stats();
        assert_eq!((stats.loads(), stats.refresh_successes), (2, 1));
        assert_eq!((stats.keys_loaded, stats.requests()), (4, 0));
    });
}

#[test]
fn reload_all_defaults_to_load_all_and_then_to_reload() {
    paused(async || {
        let (bulk, plain) = (Script::new(), Script::new());
        for builder in [bulk.bulk_builder(), plain.builder()] {
            let cache = builder.build().unwrap();
            cache.insert(1, 10).await.unwrap();
            cache.insert(2, 20).await.unwrap();
            drop(cache.refresh_all([1, 2]));
        }
        settle().await;
        assert_eq!(bulk.requests(), [Request::LoadAll(vec![1, 2])]);
        let reloads = [(1, 10), (2, 20)].map(|(key, old)| Request::Reload { key, old });
        assert_eq!(sorted(plain.requests()), reloads);
    });
}

#[test]
fn it_joins_running_loads_and_makes_no_empty_call() {
    paused(async || {
        let source = Source::taking(secs(1));
        let cache = source.builder().build().unwrap();
        assert!(cache.refresh_all([]).await.unwrap().is_empty());
        let _get = start(cache.get(&1));
        assert_eq!(sorted(cache.refresh_all([1]).await.unwrap()), [(1, 1)]);
        assert_eq!(source.asked(), [Asked::Load(1)]);
    });
}

#[test]
fn a_failure_is_reported_and_keeps_the_old_values() {
    paused(async || {
        let source = Source::new();
        let cache = source.builder().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        source.go_down();
        assert_eq!(kind(cache.refresh_all([1, 2]).await), ErrorKind::Load);
        assert_eq!(entries(&cache), [(1, 10)]);
    });
}

#[test]
fn it_needs_a_loader() {
    paused(async || {
        let cache = numbers().build().unwrap();
        assert_eq!(kind(cache.refresh_all([1]).await), ErrorKind::NoLoader);
    });
}
