//! Caches by name.

use std::hash::RandomState;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use cortado::{BoxError, Builder, Cache, CacheManager, ConfigError, DefaultHashBuilder};

use crate::support::{Numbers, Script, paused, start, watched};
use crate::{assert_mentions, capacity, settings};

type Made = Result<Builder<u64, u64>, BoxError>;

fn manager(defaults: &str, named: &[(&str, &str)]) -> CacheManager {
    let named = named
        .iter()
        .map(|(name, spec)| (name.to_string(), settings(spec)));
    CacheManager::new(settings(defaults), named)
}

fn made_by(
    manager: &CacheManager,
    name: &str,
    factory: impl FnOnce(Builder<u64, u64>) -> Made,
) -> Result<Numbers, ConfigError> {
    manager.cache_with(name, factory)
}

#[test]
fn a_name_always_gives_the_same_cache() {
    let manager = CacheManager::default();
    let first: Numbers = manager.cache("a").unwrap();
    first.local().insert(1, 10).unwrap();
    let again: Numbers = manager.clone().cache("a").unwrap();
    let other: Numbers = manager.cache("A").unwrap();
    assert_eq!(
        (again.name(), again.peek(&1), other.peek(&1)),
        ("a", Some(10), None)
    );
}

#[test]
fn a_names_settings_beat_the_factory_which_beats_the_defaults() {
    paused(async || {
        let named = [
            ("named", "maximumSize=1"),
            ("named", "maximumSize=7"),
            ("named", "recordStats"),
            ("unbounded", "maximumSize=none"),
            ("off", "enabled=false"),
        ];
        let manager = manager("maximumSize=3", &named);
        let five = |builder: Builder<u64, u64>| Ok(builder.maximum_size(5));
        assert_eq!(capacity(manager.cache("plain")).await, 3);
        assert_eq!(capacity(made_by(&manager, "coded", five)).await, 5);
        assert_eq!(capacity(made_by(&manager, "named", five)).await, 7);
        assert_eq!(capacity(made_by(&manager, "off", five)).await, 0);
        assert_eq!(capacity(manager.cache("unbounded")).await, 20);
        let undone = made_by(&manager, "undone", |b| Ok(b.spec("maximumSize=none")));
        assert_eq!(capacity(undone).await, 20);
        let weighed = made_by(&manager, "weighed", |b| {
            Ok(b.maximum_weight(8).weigher(|_, v| *v))
        });
        assert_eq!(capacity(weighed).await, 4);
    });
}

#[test]
fn the_wrong_type_is_an_error_that_names_both() {
    let manager = CacheManager::default();
    manager.cache::<u64, String>("users").unwrap();
    let error = manager.cache::<i8, String>("users").unwrap_err();
    assert_mentions(error, &["\"users\"", "<u64, ", "<i8, "]);
    let error = made_by(&manager, "users", Ok).unwrap_err();
    assert_mentions(error, &["String", "<u64, u64"]);
    manager.cache::<u64, String>("users").unwrap();
}

#[test]
fn the_first_factory_gives_the_loader_and_the_hasher() {
    paused(async || {
        let (manager, script) = (CacheManager::default(), Script::new());
        let find = || manager.get::<u64, u64, RandomState>("a").unwrap();
        assert!(find().is_none());
        let loader = script.clone();
        let factory = |b: Builder<u64, u64>| Ok(b.loader(loader).hasher(RandomState::new()));
        manager.cache_with("a", factory).unwrap();
        let _: Cache<u64, u64, RandomState> = manager.cache_with("a", |_| unreachable!()).unwrap();

        let cache = find().unwrap();
        let get = start(cache.get(&1));
        script.next().await.answer(10);
        assert_eq!(get.await.unwrap(), Some(10));
        let error = manager
            .get::<u64, u64, DefaultHashBuilder>("a")
            .unwrap_err();
        assert_mentions(error, &["RandomState"]);
    });
}

#[test]
fn a_factory_that_comes_too_late_is_an_error() {
    let manager = CacheManager::default();
    manager.cache::<u64, u64>("a").unwrap();
    assert_mentions(
        made_by(&manager, "a", Ok).unwrap_err(),
        &["without a factory"],
    );
}

#[test]
fn racing_callers_run_one_factory_and_share_its_cache() {
    watched(|| {
        let (manager, runs, arrived) = (
            CacheManager::default(),
            AtomicUsize::new(0),
            AtomicUsize::new(0),
        );
        let race = |key| {
            arrived.fetch_add(1, SeqCst);
            let cache = made_by(&manager, "a", |builder| {
                runs.fetch_add(1, SeqCst);
                while arrived.load(SeqCst) < 8 {
                    thread::yield_now();
                }
                Ok(builder)
            });
            cache.unwrap().local().insert(key, 0).unwrap();
        };
        thread::scope(|scope| (0..8).for_each(|key| _ = scope.spawn(move || race(key))));
        assert_eq!(runs.load(SeqCst), 1);
        assert_eq!(manager.cache::<u64, u64>("a").unwrap().len(), 8);
    });
}

#[test]
fn a_failure_to_make_a_cache_keeps_nothing() {
    watched(|| {
        let manager = manager("", &[("a", "expireAfterWrite=1h,refreshAhead=1m")]);
        let panicked = made_by(&manager, "a", |_| panic!("oh no")).unwrap_err();
        assert_mentions(panicked, &["\"a\"", "factory panicked: oh no"]);
        let failed = made_by(&manager, "a", |_| Err("no database".into())).unwrap_err();
        assert_mentions(failed, &["\"a\"", "no database"]);
        assert_mentions(
            made_by(&manager, "a", Ok).unwrap_err(),
            &["\"a\"", "needs a loader"],
        );
        assert!(manager.names().is_empty());
        made_by(&manager, "a", |builder| Ok(builder.loader(Script::new()))).unwrap();
    });
}

#[test]
fn a_factory_may_use_the_manager_but_not_ask_for_its_own_cache() {
    watched(|| {
        let manager = CacheManager::default();
        let asking_for = |name: &'static str| {
            let manager = &manager;
            move |builder| -> Made {
                manager.cache::<u64, u64>(name)?;
                assert_eq!(manager.names(), ["inner"]);
                Ok(builder)
            }
        };
        made_by(&manager, "outer", asking_for("inner")).unwrap();
        let error = made_by(&manager, "self", asking_for("self")).unwrap_err();
        assert_mentions(error, &["\"self\"", "cycle"]);
    });
}

#[test]
fn factories_on_two_threads_that_ask_for_each_other_do_not_deadlock() {
    watched(|| {
        let (manager, both_inside) = (CacheManager::default(), Barrier::new(2));
        let make = |own, other| {
            made_by(&manager, own, |builder| {
                both_inside.wait();
                manager.cache::<u64, u64>(other)?;
                Ok(builder)
            })
        };
        let outcomes = thread::scope(|scope| {
            let other = scope.spawn(|| make("a", "b"));
            [make("b", "a"), other.join().unwrap()]
        });
        let errors: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
        assert_eq!(errors.len(), 1);
        assert_mentions(&errors[0], &["cycle"]);
    });
}

#[test]
fn caches_are_listed_measured_and_cleared_without_their_types() {
    paused(async || {
        let manager = manager("recordStats", &[("unused", "")]);
        let words: Cache<String, bool> = manager.cache("words").unwrap();
        let numbers: Numbers = manager.cache("numbers").unwrap();
        words.insert("one".into(), true).await.unwrap();
        numbers.insert(1, 10).await.unwrap();
        words.get_if_present("one");
        numbers.get_if_present(&2);

        assert_eq!(manager.names(), ["numbers", "words"]);
        let stats = manager.stats();
        assert_eq!(
            (stats["words"].hits, stats["numbers"].misses, stats.len()),
            (1, 1, 2)
        );
        assert_eq!(manager.invalidate_cache("unused").await.unwrap(), None);
        for held in [true, false] {
            assert_eq!(manager.invalidate_cache("words").await.unwrap(), Some(held));
        }
        assert_eq!((words.len(), numbers.len()), (0, 1));

        words.insert("one".into(), true).await.unwrap();
        let other = manager.clone();
        let held = tokio::spawn(async move { other.invalidate_all().await });
        assert!(held.await.unwrap().unwrap());
        assert_eq!((words.len(), numbers.len()), (0, 0));
        assert!(!manager.invalidate_all().await.unwrap());
        numbers.insert(1, 1).await.unwrap();
        assert!(manager.invalidate_all().await.unwrap());
    });
}
