//! What a statistics sink hears, and what it may do.

use std::mem;
use std::sync::{Arc, Mutex, OnceLock};

use cortado::StatsEvent::{
    AbsentHit, Coalesced, Hit, LoadEnded, LoadRejected, Miss, Removed, StaleServed,
};
use cortado::{LoadOutcome, RemovalCause, Stats, StatsEvent, StatsSink};
use tokio::time::{advance, sleep};

use crate::support::*;

#[derive(Default)]
struct Heard(Mutex<Vec<StatsEvent>>);

impl StatsSink for Heard {
    fn record(&self, event: StatsEvent) {
        self.0.lock().unwrap().push(event);
    }
}

impl Heard {
    fn new() -> Arc<Self> {
        Arc::default()
    }

    fn take(&self) -> Vec<StatsEvent> {
        mem::take(&mut self.0.lock().unwrap())
    }
}

#[test]
fn a_sink_hears_lookups_and_loads_while_the_counters_stay_off() {
    paused(async || {
        let (script, heard) = (Script::new(), Heard::new());
        let builder = script.builder().cache_absent_for(secs(60));
        let cache = builder.stats_sink(heard.clone()).build().unwrap();
        let (first, _second) = (start(cache.get(&1)), start(cache.get(&1)));
        assert_eq!(heard.take(), [Miss, Miss, Coalesced]);

        let call = script.next().await;
        advance(millis(30)).await;
        call.find_nothing();
        first.await.unwrap();
        let ended = heard.take();
        assert!(
            matches!(
                ended[..],
                [LoadEnded { outcome: LoadOutcome::Success, refresh: false, keys: 1, time, .. }]
                    if time == millis(30)
            ),
            "{ended:?}"
        );

        cache.insert(2, 20).await.unwrap();
        cache.get_all([1, 2]).await.unwrap();
        assert_eq!(heard.take(), [AbsentHit, Hit]);
        assert_eq!(cache.stats(), Stats::default());
    });
}

#[test]
fn a_sink_hears_of_timeouts_refusals_and_stale_values() {
    paused(async || {
        let (script, heard) = (Script::new(), Heard::new());
        let builder = script.builder().stats_sink(heard.clone());
        let builder = builder.max_concurrent_loads(1).max_waiting_loads(0);
        let builder = builder.expire_after_write(secs(1)).stale_if_error(secs(60));
        let cache = builder.load_timeout(secs(5)).build().unwrap();
        cache.insert(1, 10).await.unwrap();
        advance(secs(2)).await;
        let slow = start(cache.get(&1));
        cache.get(&2).await.unwrap_err();
        assert_eq!(heard.take(), [Miss, Miss, LoadRejected]);
        assert_eq!(slow.await.unwrap(), Some(10));
        let events = heard.take();
        assert!(
            matches!(
                events[..],
                [
                    LoadEnded {
                        outcome: LoadOutcome::TimedOut,
                        ..
                    },
                    StaleServed
                ]
            ),
            "{events:?}"
        );
    });
}

#[test]
fn a_sink_hears_every_removal_with_its_cause_beside_the_counters() {
    paused(async || {
        let heard = Heard::new();
        let builder = weighed(10).expire_after_write(secs(1)).record_stats();
        let cache = builder.stats_sink(heard.clone()).build().unwrap();
        cache.insert(1, 1).await.unwrap();
        cache.insert(1, 2).await.unwrap();
        cache.invalidate(&1).await.unwrap();
        cache.insert(2, 11).await.unwrap();
        cache.insert(3, 1).await.unwrap();
        sleep(secs(2)).await;
        let cause = |event| match event {
            Removed { cause, .. } => cause,
            other => panic!("{other:?}"),
        };
        use RemovalCause::{Expired, Explicit, Replaced, Size};
        let causes: Vec<_> = heard.take().into_iter().map(cause).collect();
        assert_eq!(causes, [Replaced, Explicit, Size, Expired]);
        assert_eq!((cache.stats().evictions, cache.stats().expirations), (1, 1));
    });
}

#[test]
fn a_panicking_sink_is_logged_harms_no_call_and_is_called_again() {
    paused(async || {
        let (logs, heard) = (Logs::capture(), Heard::new());
        let sink = heard.clone();
        let builder = numbers().record_stats().stats_sink(move |event| {
            sink.record(event);
            panic!("the sink broke");
        });
        let builder = builder.loader_fn(|key| async move { Ok(Some(key)) });
        let cache = builder.build().unwrap();
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
        assert_eq!(cache.get(&1).await.unwrap(), Some(1));
        assert!(cache.invalidate(&1).await.unwrap());
        assert_eq!(heard.take().len(), 4);
        assert_eq!((cache.stats().hits, cache.stats().loads()), (1, 1));
        assert!(logs.warnings()[0].contains("the statistics sink panicked"));
    });
}

#[test]
fn a_sink_may_use_its_cache_from_any_event_and_does_not_hear_itself() {
    paused(async || {
        let (own, heard) = (Arc::new(OnceLock::<Numbers>::new()), Heard::new());
        let (handle, sink) = (Arc::downgrade(&own), heard.clone());
        let builder = numbers().maximum_size(2).expire_after_write(secs(1));
        let builder = builder.stats_sink(move |event| {
            let own = handle.upgrade().unwrap();
            let cache = own.get().unwrap();
            // Between them these take every lock in the cache.
            cache.get_if_present(&99);
            cache.local().invalidate_if(|_, _| false).unwrap();
            sink.record(event);
        });
        let builder = builder.loader_fn(|key| async move { Ok(Some(key)) });
        let cache = own.get_or_init(|| builder.build().unwrap());
        cache.insert(1, 1).await.unwrap();
        cache.get(&1).await.unwrap();
        assert_eq!(heard.take(), [Hit]);
        for key in 1..=4 {
            cache.insert(key, key).await.unwrap();
        }
        sleep(secs(2)).await;
        assert_eq!(heard.take().len(), 5, "each stored value is removed once");
        cache.get(&1).await.unwrap();
        assert_eq!(heard.take().len(), 2, "a miss and its load");
    });
}
