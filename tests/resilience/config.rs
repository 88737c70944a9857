//! Senseless settings are refused, with an error that names them.

use std::time::Duration;

use cortado::Builder;

use crate::support::{numbers, secs};

const ZERO: Duration = Duration::ZERO;

fn loading() -> Builder<u64, u64> {
    numbers().loader_fn(async |key| Ok(Some(key)))
}

fn expiring() -> Builder<u64, u64> {
    loading().expire_after_write(secs(60))
}

#[track_caller]
fn assert_refused(builder: Builder<u64, u64>, words: &[&str]) {
    let message = builder.build().expect_err("it was built").to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn settings_that_need_a_loader() {
    let ahead = numbers().expire_after_write(secs(9)).refresh_ahead(secs(1));
    assert_refused(ahead, &["refresh_ahead", "loader"]);
    let batched = numbers().batch_loads(9, secs(1));
    assert_refused(batched, &["batch_loads", "loader"]);
}

#[test]
fn settings_that_cannot_be_zero() {
    let cases = [
        (expiring().refresh_ahead(ZERO), "refresh_ahead"),
        (expiring().load_timeout(ZERO), "load_timeout"),
        (expiring().stale_if_error(ZERO), "stale_if_error"),
        (expiring().max_concurrent_loads(0), "max_concurrent_loads"),
        (expiring().batch_loads(0, secs(1)), "max_keys"),
    ];
    for (builder, setting) in cases {
        assert_refused(builder, &[setting, "zero"]);
    }
}

#[test]
fn settings_that_need_an_expiry() {
    let idle = || loading().expire_after_access(secs(60));
    let cases = [
        (idle().refresh_ahead(secs(1)), "refresh_ahead"),
        (idle().expiry_jitter(0.1), "expiry_jitter"),
        (loading().stale_if_error(secs(1)), "stale_if_error"),
    ];
    for (builder, setting) in cases {
        assert_refused(builder, &[setting, "expire_after_write"]);
    }
}

#[test]
fn settings_that_need_another() {
    let slow = expiring().stale_if_slow(secs(1));
    assert_refused(slow, &["stale_if_slow", "stale_if_error"]);
    let waiting = loading().max_waiting_loads(1);
    assert_refused(waiting, &["max_waiting_loads", "max_concurrent_loads"]);
}

#[test]
fn settings_that_contradict_each_other() {
    let both = expiring().expire_after(|_, _| secs(1));
    assert_refused(both, &["expire_after_write and expire_after"]);
    for lead in [secs(60), Duration::MAX] {
        let early = expiring().refresh_ahead(lead);
        assert_refused(early, &["refresh_ahead", "expire_after_write"]);
    }
    assert_refused(loading().backoff(secs(2), secs(1)), &["backoff", "max"]);
    let off = loading().backoff(ZERO, secs(1)).backoff_failed_loads();
    assert_refused(off, &["backoff_failed_loads", "zero"]);
}

#[test]
fn settings_out_of_range() {
    for fraction in [-0.1, 1.1, f64::NAN, f64::INFINITY] {
        assert_refused(expiring().expiry_jitter(fraction), &["expiry_jitter"]);
    }
    for wait in [secs(3_601), Duration::MAX] {
        assert_refused(loading().batch_loads(9, wait), &["max_wait"]);
    }
}

#[test]
fn what_serves_get_with_needs_no_loader() {
    let builder = numbers().expire_after(|_, _| secs(1)).expiry_jitter(0.0);
    let builder = builder.stale_if_error(secs(1)).stale_if_slow(Duration::MAX);
    let builder = builder.max_concurrent_loads(1).max_waiting_loads(0);
    let builder = builder.load_timeout(secs(1)).backoff_failed_loads();
    builder.build().unwrap();
}
