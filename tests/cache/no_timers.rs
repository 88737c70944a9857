//! A runtime with no time driver costs one caught panic, and the cache recovers on one that has it.

use std::cell::Cell;
use std::panic;
use std::sync::Once;
use std::time::{Duration, Instant};

use cortado::RemovalCause::Expired;
use cortado::{Clock, ErrorKind};
use tokio::runtime::{Builder, Runtime};
use tokio::time::sleep;

use crate::support::*;

thread_local! {
    static PANICS: Cell<usize> = const { Cell::new(0) };
}

/// How many panics reach the panic hook on this thread, and so stderr, while `run` runs.
fn panics_in(run: impl FnOnce()) -> usize {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            PANICS.set(PANICS.get() + 1);
            print(panic);
        }));
    });
    let before = PANICS.get();
    run();
    PANICS.get() - before
}

fn timerless() -> Runtime {
    Builder::new_current_thread().build().unwrap()
}

/// Sleeps as a clock does by default, on tokio's timer.
struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Instant {
        Instant::now()
    }
}

#[test]
fn every_timer_of_every_cache_shares_one_panic() {
    watched(|| {
        let traffic = async {
            let never = || Script::new().builder();
            let builders = [
                never(),
                never().clock(SystemClock),
                never().load_timeout(secs(1)),
                never().batch_loads(10, secs(1)),
            ];
            for builder in builders {
                let cache = builder.expire_after_write(secs(3_600)).build().unwrap();
                for key in 0..5 {
                    cache.insert(key, key).await.unwrap();
                    drop(start(cache.get(&(key + 10))));
                    settle().await;
                }
            }
        };
        assert_eq!(panics_in(|| timerless().block_on(traffic)), 1);
    });
}

#[test]
fn a_load_timeout_fails_each_load_with_the_remedy() {
    watched(|| {
        let cache = Script::new().builder().load_timeout(secs(1));
        let (cache, runtime) = (cache.build().unwrap(), timerless());
        for key in 0..2 {
            let error = runtime.block_on(cache.get(&key)).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Panicked);
            assert!(error.to_string().contains("enable_time"), "{error}");
        }
    });
}

#[test]
fn waiting_for_a_slow_load_outside_any_runtime_does_not_panic() {
    watched(|| {
        let runtime = paused_runtime();
        // Outside the runtime the time is the system's, by which the value must be stale too.
        let builder = Script::new()
            .builder()
            .expire_after_write(Duration::from_nanos(1));
        let builder = builder.stale_if_error(secs(60)).stale_if_slow(secs(1));
        let cache = builder.build().unwrap();
        runtime.block_on(async {
            cache.insert(1, 10).await.unwrap();
            sleep(secs(2)).await;
        });
        let inside = runtime.enter();
        let _first = start(cache.get(&1));
        drop(inside);
        assert_eq!(panics_in(|| drop(start(cache.get(&1)))), 0);
    });
}

#[test]
fn timers_work_again_on_a_runtime_that_has_them() {
    watched(|| {
        let builder = Script::new().builder().load_timeout(secs(1));
        let (cache, removals) = Recorder::build(builder.expire_after_write(secs(3_600)));
        let first = timerless();
        first.block_on(async {
            cache.insert(1, 10).await.unwrap();
            cache.get(&2).await.unwrap_err();
        });
        paused_runtime().block_on(async {
            assert_eq!(cache.get(&2).await.unwrap_err().kind(), ErrorKind::TimedOut);
        });
        drop(first);
        paused_runtime().block_on(async {
            assert_eq!(cache.get_if_present(&1), Some(10));
            sleep(secs(7_200)).await;
            assert_eq!(removals.take(), [(1, 10, Expired)]);
        });
    });
}
