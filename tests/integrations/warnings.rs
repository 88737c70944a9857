//! Errors that no caller receives are warnings, and an outage does not flood the log.

use tokio::time::advance;

use crate::support::*;

async fn fail_refreshes(cache: &Numbers, count: u64) {
    for key in 0..count {
        cache.refresh(&key).await.unwrap_err();
    }
}

fn failing() -> cortado::Builder<u64, u64> {
    numbers().loader_fn(|_| async { Err(SourceDown.into()) })
}

#[test]
fn an_outage_logs_five_warnings_in_ten_seconds_and_then_how_many_were_held_back() {
    paused(async || {
        let (logs, cache) = (Logs::capture(), failing().build().unwrap());
        fail_refreshes(&cache, 100).await;
        advance(millis(9_999)).await;
        fail_refreshes(&cache, 1).await;
        assert_eq!(logs.warnings().len(), 5);

        advance(millis(1)).await;
        fail_refreshes(&cache, 100).await;
        let warnings = logs.warnings();
        assert_eq!(warnings.len(), 10);
        assert!(warnings[5].ends_with("suppressed=96"), "{warnings:?}");
        assert!(warnings[6].ends_with("suppressed=0"), "{warnings:?}");
    });
}

#[test]
fn a_flood_of_one_warning_does_not_hide_another() {
    paused(async || {
        let logs = Logs::capture();
        let builder = failing().removal_listener(|_| async { panic!("the listener broke") });
        let cache = builder.build().unwrap();
        fail_refreshes(&cache, 100).await;
        cache.insert(1, 10).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        cache.run_pending_tasks().await;
        assert!(logs.warnings()[5].contains("the listener broke"));
    });
}

#[test]
fn an_error_is_a_warning_only_if_the_caller_does_not_get_it() {
    paused(async || {
        let logs = Logs::capture();
        let builder = failing()
            .expire_after_write(secs(1))
            .stale_if_error(secs(60));
        let cache = builder.build().unwrap();
        cache.get(&1).await.unwrap_err();
        assert_eq!(logs.warnings(), [""; 0]);

        cache.insert(1, 10).await.unwrap();
        advance(secs(2)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(10));
        assert!(logs.warnings()[0].contains("the source is down"));
    });
}
