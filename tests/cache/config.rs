//! Every setting, however extreme, works or is refused with a remedy.

use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use cortado::Builder;
use tokio::time::sleep;

use crate::support::*;

/// The text must name each setting involved, and tell the reader what to do.
#[track_caller]
fn assert_refused(builder: Builder<u64, u64>, settings: &[&str]) {
    let error: Box<dyn std::error::Error + Send + Sync> = builder.build().unwrap_err().into();
    let text = error.to_string().to_lowercase();
    for setting in settings {
        assert!(text.contains(setting), "{text:?} does not name {setting}");
    }
    let remedies = [
        "add", "remove", "drop", "use", "keep", "give", "pass", "choose", "call",
    ];
    let mut words = text.split(|c: char| !c.is_alphabetic());
    assert!(
        words.any(|word| remedies.contains(&word)),
        "no remedy in {text:?}"
    );
}

#[test]
fn a_size_with_a_weight_is_refused() {
    let settings = ["maximum_size", "maximum_weight"];
    assert_refused(weighed(10).maximum_size(10), &settings);
}

#[test]
fn a_weight_without_a_weigher_is_refused() {
    assert_refused(numbers().maximum_weight(10), &["maximum_weight", "weigher"]);
}

#[test]
fn a_weigher_without_a_weight_is_refused() {
    for builder in [numbers(), numbers().maximum_size(10)] {
        assert_refused(builder.weigher(|_, _| 1), &["weigher", "maximum_weight"]);
    }
}

#[test]
fn a_zero_refresh_interval_is_refused() {
    let builder = Script::new().builder().refresh_after_write(Duration::ZERO);
    assert_refused(builder, &["refresh_after_write", "zero"]);
}

#[test]
fn a_zero_lifetime_keeps_nothing_yet_callers_get_their_values() {
    paused(async || {
        for builder in [
            numbers().expire_after_write(Duration::ZERO),
            numbers().expire_after_access(Duration::ZERO),
        ] {
            let (cache, removals) = Recorder::build(builder);
            cache.insert(1, 10).await.unwrap();
            assert_eq!(cache.get_if_present(&1), None);
            assert_eq!(cache.get_with(&2, || async { Ok(20) }).await.unwrap(), 20);
            assert_eq!(cache.get_if_present(&2), None);
            sleep(millis(100)).await;
            assert_eq!((cache.len(), removals.take().len()), (0, 2));
        }
    });
}

/// Durations at the edges of the integers that a time might be kept in.
const ENORMOUS: [Duration; 7] = [
    Duration::from_nanos(i64::MAX as u64),
    Duration::from_nanos(u64::MAX - 1),
    Duration::from_nanos(u64::MAX).saturating_add(Duration::from_nanos(1)),
    Duration::from_millis(u64::MAX),
    Duration::from_secs(i64::MAX as u64),
    Duration::from_secs(1 << 63),
    Duration::MAX,
];

#[test]
fn an_enormous_duration_never_comes_due() {
    paused(async || {
        let setters = [
            Builder::expire_after_write,
            Builder::expire_after_access,
            Builder::refresh_after_write,
        ];
        for set in setters {
            for duration in ENORMOUS {
                let (logs, script) = (Logs::capture(), Script::new());
                let cache = set(script.builder(), duration).build().unwrap();
                sleep(secs(1)).await;
                cache.insert(1, 10).await.unwrap();
                for _ in 0..2 {
                    sleep(secs(86_400)).await;
                    assert_eq!(cache.get_if_present(&1), Some(10), "{duration:?}");
                }
                cache.run_pending_tasks().await;
                assert_eq!(script.calls(), 0, "{duration:?}");
                // An overflow in the background task would show only here.
                assert_eq!(logs.warnings(), [""; 0]);
            }
        }
    });
}

#[test]
fn the_shortest_refresh_interval_survives_many_failures() {
    paused(async || {
        let script = Script::new();
        let builder = script
            .builder()
            .refresh_after_write(Duration::from_nanos(1));
        let cache = builder.build().unwrap();
        cache.insert(1, 10).await.unwrap();
        // More doublings of the backoff than any integer has bits, or a byte can count.
        for _ in 0..300 {
            sleep(millis(1)).await;
            assert_eq!(cache.get_if_present(&1), Some(10));
            script.next().await.fail();
            settle().await;
        }
    });
}

#[test]
fn an_enormous_maximum_evicts_nothing() {
    paused(async || {
        for maximum in [1 << 32, 1 << 63, u64::MAX - 1, u64::MAX] {
            for builder in [numbers().maximum_size(maximum), weighed(maximum)] {
                let cache = builder.build().unwrap();
                for key in 0..2_000 {
                    cache.insert(key, 1).await.unwrap();
                }
                cache.run_pending_tasks().await;
                assert_eq!(cache.len(), 2_000, "{maximum}");
            }
        }
    });
}

#[test]
fn enormous_weights_do_not_overflow() {
    paused(async || {
        for (weight, fit) in [(u64::MAX, 1), (1 << 63, 1), (u64::MAX / 3, 3)] {
            let cache = weighed(u64::MAX).build().unwrap();
            for key in 0..10 {
                cache.insert(key, weight).await.unwrap();
                assert!(cache.weight() >= weight, "the total wrapped");
            }
            cache.run_pending_tasks().await;
            assert_eq!((cache.len() as u64, cache.weight()), (fit, fit * weight));
            cache.invalidate_all().await.unwrap();
            assert_eq!(cache.weight(), 0);
        }
    });
}

#[test]
fn any_initial_capacity_works_or_is_refused_by_name() {
    watched(|| {
        for capacity in [0, 1, 1_000, usize::MAX / 2, usize::MAX] {
            match numbers().initial_capacity(capacity).build() {
                Ok(cache) => {
                    cache.local().insert(1, 10).unwrap();
                    assert_eq!(cache.peek(&1), Some(10));
                }
                Err(error) => {
                    assert!(capacity > 1_000);
                    assert!(error.to_string().contains("initial_capacity"), "{error}");
                }
            }
        }
    });
}

#[test]
fn a_cloned_builder_makes_a_separate_cache_with_the_same_settings() {
    paused(async || {
        let builder = numbers().name("users").record_stats();
        let builder = builder.loader_fn(|key| async move { Ok(Some(key * 10)) });
        let (first, second) = (builder.clone().build().unwrap(), builder.build().unwrap());
        first.insert(1, 99).await.unwrap();
        assert_eq!(second.get(&1).await.unwrap(), Some(10));
        assert_eq!((first.stats().misses, second.stats().misses), (0, 1));
        assert_eq!((first.name(), second.name()), ("users", "users"));
    });
}

#[test]
fn a_custom_hasher_is_used_and_may_make_every_key_collide() {
    static HASHES: AtomicUsize = AtomicUsize::new(0);

    #[derive(Default)]
    struct Constant;

    impl Hasher for Constant {
        fn write(&mut self, _: &[u8]) {}

        fn finish(&self) -> u64 {
            HASHES.fetch_add(1, Relaxed);
            7
        }
    }

    paused(async || {
        let builder = numbers().maximum_size(50).expire_after_write(secs(10));
        let builder = builder.hasher(BuildHasherDefault::<Constant>::default());
        let cache = builder.build().unwrap();
        for key in 0..200 {
            let loaded = cache.get_with(&key, move || async move { Ok(key) }).await;
            assert_eq!(loaded.unwrap(), key);
        }
        cache.run_pending_tasks().await;
        assert!(HASHES.load(Relaxed) >= 200);
        let held = (0..200).filter(|key| cache.peek(key) == Some(*key));
        assert_eq!((held.count(), cache.len()), (50, 50));
        sleep(secs(11)).await;
        assert_eq!(cache.len(), 0);
    });
}
