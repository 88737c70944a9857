//! A cache is tied to no runtime. A load runs on the builder's, or else on its caller's.

use std::sync::LazyLock;
use std::thread;

use cortado::RemovalCause::{Expired, Explicit, Replaced};
use cortado::{Builder, Cache, ErrorKind};
use tokio::time::sleep;

use crate::support::*;

/// Loads the name of the thread that ran the load.
fn thread_names() -> Builder<u64, String> {
    Cache::builder().loader_fn(|_| async { Ok(thread::current().name().map(str::to_owned)) })
}

#[test]
fn a_load_runs_on_the_runtime_given_to_the_builder() {
    watched(|| {
        let dedicated = threaded_runtime("dedicated", 1);
        let builder = thread_names().runtime(dedicated.handle().clone());
        let cache = builder.build().unwrap();
        threaded_runtime("caller", 1).block_on(async {
            cache.get(&1).await.unwrap();
            cache.get_all([2]).await.unwrap();
            let own_load = || async { Ok(thread::current().name().unwrap().to_owned()) };
            cache.get_with(&3, own_load).await.unwrap();
            cache.insert(4, String::new()).await.unwrap();
            cache.refresh(&4).await.unwrap();
        });
        let names: Vec<_> = cache.iter().map(|entry| entry.1).collect();
        assert_eq!(names, ["dedicated"; 4]);
    });
}

#[test]
fn a_load_otherwise_runs_on_the_runtime_of_its_caller() {
    watched(|| {
        let runtimes = ["first", "second"].map(|name| (name, threaded_runtime(name, 1)));
        let cache = runtimes[0]
            .1
            .block_on(async { thread_names().build().unwrap() });
        for (key, (name, runtime)) in (0..).zip(&runtimes) {
            let loaded = runtime.block_on(cache.get(&key)).unwrap();
            assert_eq!(loaded.as_deref(), Some(*name));
        }
    });
}

#[test]
fn outside_a_runtime_everything_works_but_a_load() {
    watched(|| {
        let builder = numbers().maximum_size(10).expire_after_write(secs(3_600));
        let builder = builder.loader_fn(|key| async move { Ok(Some(key * 10)) });
        let (cache, removals) = Recorder::build(builder);
        cache.local().insert(1, 10).unwrap();
        immediately(cache.insert(1, 11)).unwrap();
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(11));

        let errors = [
            immediately(cache.get(&2)).unwrap_err(),
            immediately(cache.get_with(&2, || async { Ok(0) })).unwrap_err(),
            immediately(cache.get_all([2])).unwrap_err(),
            immediately(cache.refresh(&1)).unwrap_err(),
        ];
        assert_eq!(errors.map(|error| error.kind()), [ErrorKind::NoRuntime; 4]);

        paused_runtime().block_on(async {
            assert_eq!(cache.get(&2).await.unwrap(), Some(20));
            assert_eq!(removals.drain(&cache).await, [(1, 10, Replaced)]);
        });
    });
}

#[test]
fn a_late_read_outside_a_runtime_leaves_the_refresh_for_later() {
    watched(|| {
        let (logs, clock) = (Logs::capture(), ManualClock::new());
        let builder = numbers().refresh_after_write(secs(10)).clock(clock.clone());
        let cache = builder
            .loader_fn(|_| async { Ok(Some(11)) })
            .build()
            .unwrap();
        cache.local().insert(1, 10).unwrap();
        clock.advance(secs(11));
        assert_eq!(cache.get_if_present(&1), Some(10));
        assert!(logs.warnings().is_empty(), "{}", logs.text());
        clock.advance(secs(11));
        paused_runtime().block_on(async {
            assert_eq!(cache.get_if_present(&1), Some(10));
            settle().await;
            assert_eq!(cache.peek(&1), Some(11));
        });
    });
}

#[test]
fn with_a_runtime_given_to_the_builder_callers_need_none() {
    watched(|| {
        let dedicated = paused_runtime();
        let builder = numbers().runtime(dedicated.handle().clone());
        let cache = builder.build().unwrap();
        let get = start(cache.get_with(&1, || async { Ok(10) }));
        dedicated.block_on(settle());
        assert_eq!(immediately(get).unwrap(), 10);
    });
}

#[test]
fn a_static_cache_serves_one_runtime_after_another() {
    static CACHE: LazyLock<Numbers> = LazyLock::new(|| {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key * 10)) });
        builder.maximum_size(100).build().unwrap()
    });
    watched(|| {
        for round in 0..3 {
            paused_runtime().block_on(async {
                for key in round * 105..(round + 1) * 105 {
                    assert_eq!(CACHE.get(&key).await.unwrap(), Some(key * 10));
                }
                sleep(secs(1)).await;
                assert_eq!(CACHE.len(), 100);
            });
        }
    });
}

#[test]
fn callers_on_two_runtimes_share_a_load() {
    watched(|| {
        let script = Script::new();
        let cache = script.builder().build().unwrap();
        let (first, second) = (paused_runtime(), paused_runtime());
        let [leader, joiner] = [&first, &second].map(|runtime| {
            let _inside = runtime.enter();
            start(cache.get(&1))
        });
        first.block_on(script.next()).answer(10);
        assert_eq!(first.block_on(leader).unwrap(), Some(10));
        assert_eq!(second.block_on(joiner).unwrap(), Some(10));
        assert_eq!(script.calls(), 1);
    });
}

#[test]
fn the_next_call_restarts_a_background_task_whose_runtime_ended() {
    type Use = fn(&Numbers);
    let calls: [(&str, Use); 6] = [
        ("hit", |cache| _ = immediately(cache.get(&1))),
        ("miss", |cache| _ = immediately(cache.get(&2))),
        ("get_if_present", |cache| _ = cache.get_if_present(&1)),
        ("get_all", |cache| _ = immediately(cache.get_all([1]))),
        ("insert", |cache| _ = immediately(cache.insert(2, 20))),
        ("invalidate", |cache| _ = cache.local().invalidate(&2)),
    ];
    watched(move || {
        for (name, call) in calls {
            let clock = ManualClock::new();
            let builder = numbers().expire_after_write(secs(10)).clock(clock.clone());
            let (cache, removals) = Recorder::build(builder);
            paused_runtime().block_on(async {
                cache.insert(1, 10).await.unwrap();
                settle().await;
            });
            paused_runtime().block_on(async {
                call(&cache);
                settle().await;
                clock.advance(secs(11));
                settle().await;
                assert!(removals.take().contains(&(1, 10, Expired)), "{name}");
            });
        }
    });
}

#[test]
fn removals_still_queued_when_a_runtime_ends_are_delivered_on_the_next() {
    watched(|| {
        let (cache, removals) = Recorder::build(numbers());
        paused_runtime().block_on(async {
            removals.jam(&cache).await;
            cache.local().insert(1, 10).unwrap();
            cache.local().invalidate(&1);
        });
        removals.release();
        paused_runtime().block_on(async {
            cache.insert(2, 20).await.unwrap();
            let reported = removals.drain(&cache).await;
            assert_eq!(reported.last(), Some(&(1, 10, Explicit)));
            // The call that was under way went down with its runtime.
            assert_eq!(reported.len(), 1_100);
        });
    });
}

#[test]
fn callers_waiting_for_a_listener_outlive_its_runtime() {
    watched(|| {
        let (cache, removals) = Recorder::build(numbers());
        let (ending, surviving) = (paused_runtime(), paused_runtime());
        ending.block_on(removals.jam(&cache));
        let (writer, flusher) = (cache.clone(), cache.clone());
        let insert = surviving.spawn(async move { writer.insert(1, 10).await });
        let flush = surviving.spawn(async move { flusher.run_pending_tasks().await });
        surviving.block_on(settle());
        drop(ending);
        removals.release();
        surviving.block_on(async {
            sleep(secs(1)).await;
            assert!(insert.is_finished() && flush.is_finished());
            assert_eq!(cache.peek(&1), Some(10));
        });
    });
}

#[test]
fn waiters_get_shutdown_when_the_runtime_of_their_load_ends() {
    watched(|| {
        for has_run in [false, true] {
            let script = Script::new();
            let cache = script.bulk_builder().build().unwrap();
            cache.local().insert(4, 40).unwrap();
            let ending = paused_runtime();
            let inside = ending.enter();
            let (get, all) = (start(cache.get(&1)), start(cache.get_all([2, 3])));
            let refresh = start(cache.refresh(&4));
            drop(inside);
            if has_run {
                ending.block_on(settle());
            }
            drop(ending);

            assert!(get.is_woken() && all.is_woken() && refresh.is_woken());
            let errors = [
                immediately(get).unwrap_err(),
                immediately(all).unwrap_err(),
                immediately(refresh).unwrap_err(),
            ];
            assert_eq!(errors.map(|error| error.kind()), [ErrorKind::Shutdown; 3]);
            paused_runtime().block_on(async {
                for key in 1..=3 {
                    cache.get_with(&key, || async { Ok(7) }).await.unwrap();
                }
            });
            assert_eq!(entries(&cache), [(1, 7), (2, 7), (3, 7), (4, 40)]);
        }
    });
}

#[test]
fn nobody_hangs_once_the_runtime_given_to_the_builder_has_ended() {
    watched(|| {
        let ended = paused_runtime().handle().clone();
        let builder = Script::new().builder().runtime(ended).maximum_size(10);
        let (cache, _removals) = Recorder::build(builder);
        paused_runtime().block_on(async {
            assert_eq!(cache.get(&1).await.unwrap_err().kind(), ErrorKind::Shutdown);
            let error = cache.get_all([1, 2]).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Shutdown);
            // Enough to fill the listener's queue, if nothing were to empty it.
            for key in 0..3_000 {
                cache.insert(key, key).await.unwrap();
            }
            cache.run_pending_tasks().await;
            assert_eq!(cache.len(), 10);
        });
    });
}

#[test]
fn only_background_reloads_run_on_the_refresh_runtime() {
    watched(|| {
        let (background, caller) = (
            threaded_runtime("background", 1),
            threaded_runtime("caller", 1),
        );
        let builders = [
            thread_names().refresh_after_write(secs(50)),
            thread_names()
                .refresh_after_write(secs(50))
                .batch_loads(1, secs(1)),
            thread_names()
                .expire_after_write(secs(100))
                .refresh_ahead(secs(60)),
        ];
        for builder in builders {
            let clock = ManualClock::new();
            let builder = builder.refresh_runtime(background.handle().clone());
            let cache = builder.clock(clock.clone()).build().unwrap();
            caller.block_on(async {
                assert_eq!(cache.get(&1).await.unwrap().unwrap(), "caller");
                assert_eq!(cache.refresh(&1).await.unwrap().unwrap(), "caller");
            });
            clock.advance(secs(50));
            // This thread has no runtime, so the refresh has only that one to run on.
            while cache.get_if_present(&1).unwrap() != "background" {
                thread::yield_now();
            }
        }
    });
}
