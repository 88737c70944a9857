//! An expired value is never visible, and a live one never expires early.

use std::time::{Duration, Instant};

use cortado::Builder;
use tokio::time::advance;

use crate::support::*;

const LIFE: Duration = secs(10);

fn both_kinds() -> [Builder<u64, u64>; 2] {
    [
        numbers().expire_after_write(LIFE),
        numbers().expire_after_access(LIFE),
    ]
}

/// Hands `check` a cache in which `1 => 10` has just expired. Maintenance has not run since.
async fn once_expired(check: impl AsyncFn(Numbers, Script)) {
    for builder in both_kinds() {
        let (script, clock) = (Script::new(), ManualClock::new());
        let builder = builder.clock(clock.clone()).loader(script.clone());
        let cache = builder.build().unwrap();
        cache.insert(1, 10).await.unwrap();
        cache.run_pending_tasks().await;
        clock.advance(LIFE);
        check(cache, script).await;
    }
}

#[test]
fn no_read_sees_an_expired_value() {
    paused(async || {
        once_expired(async |cache, _| assert_eq!(cache.peek(&1), None)).await;
        once_expired(async |cache, _| assert_eq!(cache.get_if_present(&1), None)).await;
        once_expired(async |cache, _| assert!(!cache.contains_key(&1))).await;
        once_expired(async |cache, _| assert_eq!(entries(&cache), [])).await;
    });
}

#[test]
fn a_loading_read_replaces_an_expired_value() {
    paused(async || {
        once_expired(async |cache, script| {
            let get = start(cache.get(&1));
            script.next().await.answer(11);
            assert_eq!(get.await.unwrap(), Some(11));
        })
        .await;
        once_expired(async |cache, script| {
            let all = start(cache.get_all([1]));
            script.next().await.answer(11);
            assert_eq!(sorted(all.await.unwrap()), [(1, 11)]);
        })
        .await;
        once_expired(async |cache, _| {
            assert_eq!(cache.get_with(&1, || async { Ok(11) }).await.unwrap(), 11);
        })
        .await;
    });
}

#[test]
fn no_write_sees_an_expired_value() {
    paused(async || {
        once_expired(async |cache, _| assert_eq!(cache.remove(&1).await.unwrap(), None)).await;
        once_expired(async |cache, _| assert!(!cache.invalidate(&1).await.unwrap())).await;
        once_expired(async |cache, _| assert!(!cache.invalidate_all().await.unwrap())).await;
        once_expired(async |cache, _| assert!(!cache.local().invalidate(&1))).await;
        once_expired(async |cache, _| {
            assert_eq!(cache.insert_if_absent(1, 11).await.unwrap(), None);
            assert_eq!(entries(&cache), [(1, 11)]);
        })
        .await;
        once_expired(async |cache, _| {
            let removed = cache.local().invalidate_if(|_, _| panic!("saw the value"));
            assert_eq!(removed.unwrap(), 0);
        })
        .await;
    });
}

#[test]
fn refresh_does_not_hand_an_expired_value_to_reload() {
    paused(async || {
        once_expired(async |cache, script| {
            let _refresh = cache.refresh(&1);
            assert_eq!(script.next().await.request, Request::Load(1));
        })
        .await;
    });
}

#[test]
fn an_expired_value_never_comes_back() {
    paused(async || {
        once_expired(async |cache, script| {
            // A read that finds the value expired must not count as an access to it.
            assert_eq!(cache.get_if_present(&1), None);
            assert_eq!(cache.get_if_present(&1), None);
            let get = start(cache.get(&1));
            script.next().await.fail();
            get.await.unwrap_err();
            assert_eq!(cache.get_if_present(&1), None);
        })
        .await;
    });
}

#[test]
fn a_value_lives_to_its_deadline_and_no_longer() {
    paused(async || {
        const TICK: Duration = Duration::from_nanos(1);
        const DAY: Duration = secs(24 * 60 * 60);
        for life in [TICK, millis(1), millis(1_234), secs(3_600), DAY * 3_650] {
            for builder in [
                numbers().expire_after_write(life),
                numbers().expire_after_access(life),
            ] {
                let clock = ManualClock::new();
                let cache = builder.clock(clock.clone()).build().unwrap();
                // Off any round number, so that rounding a time either way shows.
                clock.advance(Duration::from_nanos(123_456_789));
                cache.insert(1, 10).await.unwrap();
                clock.advance(life - TICK);
                cache.run_pending_tasks().await;
                assert_eq!(cache.peek(&1), Some(10), "early, with {life:?}");
                clock.advance(TICK);
                assert_eq!(cache.peek(&1), None, "late, with {life:?}");
            }
        }
    });
}

/// Whether `action`, 6 s into a life of 10 s, makes key 1 last exactly 10 s from then.
async fn renews(builder: Builder<u64, u64>, action: impl AsyncFnOnce(&Numbers)) -> bool {
    let cache = builder.build().unwrap();
    cache.insert(1, 10).await.unwrap();
    advance(secs(6)).await;
    action(&cache).await;
    advance(LIFE - millis(1)).await;
    cache.run_pending_tasks().await;
    let renewed = cache.contains_key(&1);
    advance(millis(1)).await;
    assert!(!cache.contains_key(&1));
    renewed
}

async fn each_read_renews(builder: Builder<u64, u64>) -> [bool; 4] {
    let new = || builder.clone();
    let load = || async { Ok(99) };
    [
        renews(new(), async |cache| _ = cache.get(&1).await).await,
        renews(new(), async |cache| _ = cache.get_if_present(&1)).await,
        renews(new(), async |cache| _ = cache.get_with(&1, load).await).await,
        renews(new(), async |cache| _ = cache.get_all([1]).await).await,
    ]
}

#[test]
fn reads_renew_expire_after_access_only() {
    paused(async || {
        let [after_write, after_access] = both_kinds();
        assert_eq!(each_read_renews(after_access).await, [true; 4]);
        assert_eq!(each_read_renews(after_write).await, [false; 4]);
    });
}

#[test]
fn writes_renew_both_kinds_of_expiry() {
    paused(async || {
        for builder in both_kinds() {
            assert!(renews(builder.clone(), async |cache| _ = cache.insert(1, 11).await).await);
            assert!(renews(builder, async |cache| _ = cache.local().insert(1, 11)).await);
        }
    });
}

#[test]
fn looking_without_reading_renews_nothing() {
    paused(async || {
        let idle = || numbers().expire_after_access(LIFE);
        assert!(!renews(idle(), async |cache| _ = cache.peek(&1)).await);
        assert!(!renews(idle(), async |cache| _ = cache.contains_key(&1)).await);
        assert!(!renews(idle(), async |cache| _ = entries(cache)).await);
        let keep_all = async |cache: &Numbers| _ = cache.local().invalidate_if(|_, _| false);
        assert!(!renews(idle(), keep_all).await);
    });
}

#[test]
fn the_earlier_of_the_two_deadlines_wins() {
    paused(async || {
        let builder = numbers().expire_after_write(secs(25));
        let cache = builder.expire_after_access(LIFE).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        cache.insert(2, 20).await.unwrap();
        for _ in 0..3 {
            advance(secs(8)).await;
            assert_eq!(cache.get_if_present(&1), Some(10));
        }
        assert_eq!(entries(&cache), [(1, 10)]);
        advance(secs(1)).await;
        assert_eq!(cache.get_if_present(&1), None);
    });
}

/// Reads a short-lived key in real time until it has gone, while blocking the thread.
///
/// Each read is judged by times taken around it, so a stall can hide a fault but not fake one.
fn watch_a_value_expire(cache: &Numbers, life: Duration) {
    let before_write = Instant::now();
    cache.local().insert(1, 10).unwrap();
    let after_write = Instant::now();
    loop {
        let before_read = Instant::now();
        if immediately(cache.get(&1)).unwrap().is_none() {
            assert!(before_write.elapsed() >= life, "expired early");
            return;
        }
        assert!(before_read - after_write <= life, "visible when expired");
    }
}

/// A read in real time renews the value from no earlier than the read, and no later.
fn watch_a_read_renew(cache: &Numbers, life: Duration) {
    cache.local().insert(1, 10).unwrap();
    std::thread::sleep(life / 4);
    let before_read = Instant::now();
    if cache.get_if_present(&1).is_none() {
        // The machine stalled for a whole life, so this round shows nothing.
        return;
    }
    let after_read = Instant::now();
    loop {
        let before_peek = Instant::now();
        if cache.peek(&1).is_none() {
            assert!(before_read.elapsed() >= life, "expired early");
            return;
        }
        assert!(before_peek - after_read <= life, "visible when expired");
    }
}

fn watch_expiry_in_real_time() {
    for life in [3, 7, 25, 120].map(millis) {
        watch_a_value_expire(&numbers().expire_after_write(life).build().unwrap(), life);
        watch_a_read_renew(&numbers().expire_after_access(life).build().unwrap(), life);
    }
}

#[test]
fn expiry_is_exact_on_a_stalled_worker_thread() {
    watched(|| {
        // With its only worker busy, the runtime cannot run the background task.
        let runtime = threaded_runtime("worker", 1);
        let worker = runtime.spawn(async { watch_expiry_in_real_time() });
        runtime.block_on(worker).unwrap();
    });
}

#[test]
fn expiry_is_exact_on_a_stalled_current_thread_runtime() {
    watched(|| {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().build().unwrap();
        runtime.block_on(async { watch_expiry_in_real_time() });
    });
}

#[test]
fn expiry_is_exact_outside_any_runtime() {
    watched(watch_expiry_in_real_time);
}
