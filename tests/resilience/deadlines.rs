//! Absences, graces and backoffs end at their deadline, whether or not maintenance has run.
//!
//! Advancing a [`ManualClock`] lets no task run, so the next call finds the entry still in place.

use cortado::ErrorKind;

use crate::source::{MISSING, Source, kind};
use crate::support::{ManualClock, SourceDown, immediately, numbers, paused, secs, start};

#[test]
fn an_absence_is_not_remembered_from_its_deadline_on() {
    paused(async || {
        let (source, clock) = (Source::new(), ManualClock::new());
        let builder = source.builder().clock(clock.clone());
        let cache = builder.cache_absent_for(secs(30)).build().unwrap();
        cache.get(&MISSING).await.unwrap();
        clock.advance(secs(30));
        cache.get(&MISSING).await.unwrap();
        assert_eq!(source.calls(), 2);
    });
}

#[test]
fn a_key_that_is_backing_off_serves_nothing_stale_from_the_end_of_the_grace() {
    paused(async || {
        let (source, clock) = (Source::new(), ManualClock::new());
        let builder = source.builder().clock(clock.clone());
        let builder = builder.expire_after_write(secs(10)).stale_if_error(secs(5));
        let cache = builder.backoff(secs(600), secs(600)).build().unwrap();
        cache.insert(1, 0).await.unwrap();
        source.go_down();
        clock.advance(secs(10));
        assert_eq!(cache.get(&1).await.unwrap(), Some(0));
        clock.advance(secs(4));
        assert_eq!(immediately(cache.get(&1)).unwrap(), Some(0));
        clock.advance(secs(1));
        assert_eq!(kind(start(cache.get(&1)).await), ErrorKind::Load);
    });
}

#[test]
fn with_backoff_off_each_caller_of_a_stale_key_loads_first() {
    paused(async || {
        let source = Source::new();
        let builder = source.builder().backoff(secs(0), secs(0));
        let builder = builder.expire_after_write(secs(10)).stale_if_error(secs(5));
        let cache = builder.build().unwrap();
        cache.insert(1, 0).await.unwrap();
        source.go_down();
        source.at(secs(10)).await;
        assert_eq!(cache.get(&1).await.unwrap(), Some(0));
        source.serve(2);
        assert_eq!(cache.get(&1).await.unwrap(), Some(2));
    });
}

#[test]
fn a_reload_that_fails_as_its_value_expires_is_remembered_like_a_first_load() {
    paused(async || {
        let clock = ManualClock::new();
        let builder = numbers().clock(clock.clone()).loader_fn(move |_| {
            clock.advance(secs(10));
            async { Err(SourceDown.into()) }
        });
        let builder = builder.expire_after_write(secs(10));
        let cache = builder.backoff_failed_loads().build().unwrap();
        cache.insert(1, 0).await.unwrap();
        cache.refresh(&1).await.unwrap_err();
        assert_eq!(kind(immediately(cache.get(&1))), ErrorKind::Load);
    });
}
