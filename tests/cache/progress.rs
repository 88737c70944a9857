//! Maintenance stays bounded, and ends, whatever it meets: a mass expiry, a slow listener or a
//! change of runtime.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::time::{advance, sleep};

use crate::support::*;

#[test]
fn timers_work_on_a_runtime_whose_clock_is_behind_the_last_ones() {
    watched(|| {
        let cache = numbers().expire_after_write(secs(60)).build().unwrap();
        paused_runtime().block_on(async {
            advance(secs(3600)).await;
            cache.run_pending_tasks().await;
        });
        paused_runtime().block_on(async {
            cache.insert(1, 1).await.unwrap();
            cache.run_pending_tasks().await;
            sleep(secs(59)).await;
            assert_eq!(cache.len(), 1);
            sleep(secs(2)).await;
            assert_eq!(cache.len(), 0);
        });
    });
}

#[test]
fn a_writer_does_not_do_the_whole_of_a_mass_expiry() {
    // With no runtime there is no background task, so all that is done is the writers' work.
    let clock = ManualClock::new();
    let builder = numbers().expire_after_write(secs(60));
    let cache = builder.clock(clock.clone()).build().unwrap();
    (0..120_000).for_each(|key| cache.local().insert(key, key).unwrap());
    clock.advance(secs(61));

    let mut most_removed = 0;
    for key in 120_000..123_000 {
        let before = cache.len();
        cache.local().insert(key, key).unwrap();
        most_removed = most_removed.max(before + 1 - cache.len());
    }
    assert!((1..=1_024).contains(&most_removed), "{most_removed}");
}

#[test]
fn run_pending_tasks_does_not_wait_for_later_removals() {
    paused(async || {
        let calls = Arc::new(Semaphore::new(0));
        let allowed = Arc::clone(&calls);
        let builder = numbers().removal_listener(move |_| {
            let allowed = Arc::clone(&allowed);
            async move { allowed.acquire().await.unwrap().forget() }
        });
        let cache = builder.build().unwrap();
        (0..2).for_each(|value| cache.local().insert(0, value).unwrap());
        let pending = start(cache.run_pending_tasks());
        (0..2_000).for_each(|value| cache.local().insert(0, value).unwrap());

        calls.add_permits(1);
        settle().await;
        assert!(pending.is_woken());
        immediately(pending);
    });
}
