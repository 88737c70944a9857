//! A small cache is small, and negative entries do not escape a budget in bytes.

use cortado::{BoxError, Builder, Cache};

use crate::meter::Meter;
use crate::support::*;

/// The bytes that a cache holds once `keys` keys have each been written and read.
fn bytes_after(builder: Builder<u64, u64>, keys: u64) -> i64 {
    let meter = Meter::new();
    let _cache = meter.run(async {
        let cache = builder.build().unwrap();
        for key in 0..keys {
            cache.insert(key, key).await.unwrap();
            cache.get_if_present(&key);
        }
        cache
    });
    meter.wait(2);
    meter.held()
}

#[test]
fn a_cache_that_holds_one_key_is_small() {
    watched(|| {
        for (name, builder) in every_setting(10_000) {
            let held = bytes_after(builder, 1);
            // With no bound it has the most shards.
            let limit = if name == "no bound" {
                72 << 10
            } else {
                32 << 10
            };
            assert!(held <= limit, "{name}: {held} bytes");
        }
    });
}

#[test]
fn a_cache_of_a_hundred_stays_small_under_churn() {
    watched(|| {
        for (name, builder) in few_settings(100) {
            let held = bytes_after(builder, 5_000);
            assert!(held <= 192 << 10, "{name}: {held} bytes");
        }
    });
}

#[test]
fn refresh_ahead_adds_nothing_to_an_entry_with_a_ttl() {
    watched(|| {
        let with_ttl = || {
            let builder = Cache::builder().expire_after_write(QUIET);
            builder.loader_fn(|key| async move { Ok(Some(key)) })
        };
        let plain = bytes_after(with_ttl(), 10_000);
        let ahead = bytes_after(with_ttl().refresh_ahead(QUIET / 10), 10_000);
        assert!(ahead <= plain + plain / 8, "{ahead} bytes against {plain}");
    });
}

const BUDGET: i64 = 1 << 20;
const KEY_BYTES: usize = 4 << 10;

/// Asks for keys that add up to twelve times the budget. One in `found_one_in` has a value, and the
/// loader gives `otherwise` for the rest.
fn assert_near_the_budget(
    builder: Builder<String, u64>,
    found_one_in: u64,
    otherwise: fn() -> Result<Option<u64>, BoxError>,
) {
    let builder = builder.maximum_weight(BUDGET as u64);
    let builder = builder.weigher(|key, _| key.len() as u64 + 8);
    let builder = builder.loader_fn(move |key| async move {
        let number: u64 = key[..8].parse()?;
        match number % found_one_in {
            0 => Ok(Some(number)),
            _ => otherwise(),
        }
    });
    let meter = Meter::new();
    let _cache = meter.run(async {
        let (cache, padding) = (builder.build().unwrap(), "x".repeat(KEY_BYTES - 8));
        for number in 1..=12 * BUDGET / KEY_BYTES as i64 {
            let key = format!("{number:08}{padding}");
            match number % 2 {
                0 => drop(cache.get(&key).await),
                _ => drop(cache.get_all([key]).await),
            }
        }
        cache
    });
    meter.wait(2);
    let held = meter.held();
    assert!(held <= 8 * BUDGET, "{held} bytes on a budget of {BUDGET}");
}

#[test]
fn remembered_absences_of_long_keys_stay_near_the_weight_budget() {
    watched(|| assert_near_the_budget(Cache::builder().cache_absent_for(QUIET), 50, || Ok(None)));
}

#[test]
fn remembered_errors_of_long_keys_stay_near_the_weight_budget() {
    watched(|| {
        let builder = Cache::builder().backoff(QUIET, QUIET);
        let fail = || Err(SourceDown.into());
        assert_near_the_budget(builder.backoff_failed_loads(), 50, fail);
    });
}

#[test]
fn negative_entries_stay_near_the_weight_budget_though_no_value_was_ever_weighed() {
    watched(|| {
        let builder = Cache::builder().cache_absent_for(QUIET);
        assert_near_the_budget(builder, u64::MAX, || Ok(None));
    });
}
