//! What the real Prometheus exporter shows of a cache.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use cortado::{BoxError, Cache, MemoryGauge, MemoryUsage, WeakValue, publish_metrics};
use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, SharedString, Unit};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::time::{advance, sleep};

use crate::support::*;

struct Exporter(PrometheusHandle);

/// Runs `test` with an exporter for its thread.
fn exported(test: impl AsyncFnOnce(Exporter) + Send + 'static) {
    // Publishing briefly holds every cache in the process, which would blur when one is freed.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    paused(async || {
        let builder = PrometheusBuilder::new().set_buckets(&[0.1, 1.0]).unwrap();
        let recorder = builder.build_recorder();
        let _installed = metrics::set_default_local_recorder(&recorder);
        test(Exporter(recorder.handle())).await;
    });
}

impl Exporter {
    fn scrape(&self) -> String {
        publish_metrics();
        self.0.render()
    }

    /// Scrapes, and checks series given as `name label=value ..`, without the common prefix.
    #[track_caller]
    fn expect(&self, cache: &str, expected: &[(&str, f64)]) {
        let scrape = self.scrape();
        for &(series, value) in expected {
            let mut words = series.split(' ');
            let name = words.next().unwrap();
            let labels: String = words
                .map(|l| format!(",{}\"", l.replace('=', "=\"")))
                .collect();
            let prefix = format!("cortado_{name}{{cache=\"{cache}\"{labels}}} ");
            let found = scrape.lines().find_map(|line| line.strip_prefix(&prefix));
            assert_eq!(
                found.map(|text| text.parse().unwrap()),
                Some(value),
                "{prefix}"
            );
        }
    }
}

#[test]
fn lookups_and_loads_are_current_at_each_scrape() {
    exported(async |exporter| {
        let script = Script::new();
        let builder = script.builder().name("loads").load_timeout(secs(5));
        let cache = builder.record_metrics().build().unwrap();
        let [found, _joined, failed, slow] = [&1, &1, &2, &3].map(|key| start(cache.get(key)));
        settle().await;
        let running = [
            ("loads_running", 3.0),
            ("misses_total", 4.0),
            ("coalesced_total", 1.0),
        ];
        exporter.expect("loads", &running);

        advance(millis(500)).await;
        script.next().await.answer(10);
        script.next().await.fail();
        found.await.unwrap();
        failed.await.unwrap_err();
        slow.await.unwrap_err();
        let refresh = cache.refresh(&1);
        let _timed_out = script.next().await;
        script.next().await.answer(11);
        refresh.await.unwrap();
        cache.get_if_present(&1);
        exporter.expect(
            "loads",
            &[
                ("hits_total", 1.0),
                ("loads_running", 0.0),
                ("keys_loaded_total", 4.0),
                ("loads_total outcome=success", 2.0),
                ("loads_total outcome=failure", 1.0),
                ("loads_total outcome=timeout", 1.0),
                ("refreshes_total outcome=success", 1.0),
                ("refreshes_total outcome=failure", 0.0),
                ("load_duration_seconds_bucket outcome=success le=0.1", 1.0),
                ("load_duration_seconds_bucket outcome=success le=1", 2.0),
                ("load_duration_seconds_sum outcome=failure", 0.5),
                ("load_duration_seconds_sum outcome=timeout", 5.0),
            ],
        );
    });
}

#[test]
fn removals_size_and_weight_are_reported() {
    exported(async |exporter| {
        let builder = weighed(100).name("removals").expire_after_write(secs(1));
        let cache = builder.record_metrics().build().unwrap();
        for key in 0..5 {
            cache.insert(key, 1).await.unwrap();
        }
        cache.invalidate(&0).await.unwrap();
        for (key, weight) in [(1, 7), (2, 8), (7, 101), (8, 101), (9, 101)] {
            cache.insert(key, weight).await.unwrap();
        }
        exporter.expect("removals", &[("entries", 4.0), ("weight", 17.0)]);
        sleep(secs(2)).await;
        exporter.expect(
            "removals",
            &[
                ("removals_total cause=explicit", 1.0),
                ("removals_total cause=replaced", 2.0),
                ("removals_total cause=size", 3.0),
                ("removals_total cause=expired", 4.0),
                ("entries", 0.0),
            ],
        );
    });
}

#[test]
fn stale_values_backoff_absences_and_refusals_are_reported() {
    exported(async |exporter| {
        let script = Script::new();
        let builder = script.builder().name("outage").cache_absent_for(secs(60));
        let builder = builder.max_concurrent_loads(1).max_waiting_loads(0);
        let builder = builder
            .expire_after_write(secs(10))
            .stale_if_error(secs(60));
        let cache = builder.record_metrics().build().unwrap();
        cache.insert(1, 10).await.unwrap();
        advance(secs(11)).await;
        let stale = start(cache.get(&1));
        cache.get(&2).await.unwrap_err();
        script.next().await.fail();
        stale.await.unwrap();
        let absent = start(cache.get(&3));
        script.next().await.find_nothing();
        absent.await.unwrap();
        for key in [1, 1, 3, 3, 3, 3] {
            cache.get(&key).await.unwrap();
        }
        exporter.expect(
            "outage",
            &[
                ("loads_rejected_total", 1.0),
                ("backed_off_total", 2.0),
                ("stale_served_total", 3.0),
                ("absent_hits_total", 4.0),
            ],
        );
    });
}

#[test]
fn a_bulk_call_that_the_loader_lacks_is_not_a_load_and_is_not_left_running() {
    exported(async |exporter| {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key)) });
        let cache = builder.name("fallback").record_metrics().build().unwrap();
        cache.get_all([1, 2]).await.unwrap();
        exporter.expect(
            "fallback",
            &[
                ("loads_running", 0.0),
                ("loads_total outcome=failure", 0.0),
                ("load_duration_seconds_count outcome=success", 2.0),
            ],
        );
    });
}

#[test]
fn a_recorder_installed_after_a_static_cache_misses_no_count() {
    static EARLY: LazyLock<Numbers> = LazyLock::new(|| {
        let builder = numbers().loader_fn(|key| async move { Ok(Some(key)) });
        builder.name("early").record_metrics().build().unwrap()
    });
    exported(async |_replaced| {
        EARLY.get(&1).await.unwrap();
        publish_metrics();
    });
    exported(async |exporter| {
        EARLY.get(&2).await.unwrap();
        exporter.expect(
            "early",
            &[
                ("misses_total", 2.0),
                ("load_duration_seconds_count outcome=success", 1.0),
            ],
        );
    });
}

#[test]
fn namesakes_add_up_and_a_dropped_cache_leaves_only_its_counts() {
    exported(async |exporter| {
        let values = Tracker::default();
        let builder = Cache::builder().name("twins").record_metrics();
        let used = || {
            let cache = builder.clone().build().unwrap();
            cache.local().insert(1, values.track(1)).unwrap();
            cache.get_if_present(&1);
            cache
        };
        let (first, second) = (used(), used());
        exporter.expect("twins", &[("hits_total", 2.0), ("entries", 2.0)]);

        first.get_if_present(&1);
        drop((first, second));
        assert_eq!(values.alive(), 0);
        exporter.expect("twins", &[("hits_total", 3.0), ("entries", 0.0)]);

        let _third = used();
        exporter.expect("twins", &[("hits_total", 4.0), ("entries", 1.0)]);
    });
}

#[test]
fn every_metric_has_help_and_only_caches_that_ask_are_shown() {
    exported(async |exporter| {
        let _private = numbers().name("private").record_stats().build().unwrap();
        let cache = numbers().name("help").record_metrics().build().unwrap();
        cache.get_with(&1, || async { Ok(1) }).await.unwrap();
        let scrape = exporter.scrape();
        let count = |prefix| scrape.matches(prefix).count();
        assert_eq!(
            (count("# HELP cortado_"), count("# TYPE cortado_")),
            (19, 19)
        );
        assert!(!scrape.contains("private"));
    });
}

/// Runs its function whenever a metric is looked up.
struct Tripwire<F>(F);

impl<F: Fn()> metrics::Recorder for Tripwire<F> {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, _: &Key, _: &Metadata<'_>) -> Counter {
        self.0();
        Counter::noop()
    }

    fn register_gauge(&self, _: &Key, _: &Metadata<'_>) -> Gauge {
        self.0();
        Gauge::noop()
    }

    fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
        self.0();
        Histogram::noop()
    }
}

#[test]
fn a_hit_never_reaches_the_recorder_and_a_panic_there_fails_no_load() {
    exported(async |_| {
        let (logs, recorder) = (Logs::capture(), Tripwire(|| panic!("tripped")));
        let _installed = metrics::set_default_local_recorder(&recorder);
        let cache = numbers().record_metrics().build().unwrap();
        for _ in 0..3 {
            assert_eq!(cache.get_with(&1, || async { Ok(10) }).await.unwrap(), 10);
        }
        assert_eq!((cache.stats().hits, logs.warnings().len()), (2, 1));
    });
}

#[test]
fn a_cache_whose_last_handle_goes_while_publishing_is_freed() {
    exported(async |_| {
        let values = Tracker::default();
        let cache = Cache::builder().record_metrics().build().unwrap();
        cache.insert(1, values.track(1)).await.unwrap();
        let handle = Mutex::new(Some(cache));
        let recorder = Tripwire(|| drop(handle.lock().unwrap().take()));
        metrics::with_local_recorder(&recorder, publish_metrics);
        assert_eq!(values.alive(), 0);
    });
}

#[test]
fn dead_weak_values_and_memory_pressure_have_causes_of_their_own() {
    struct Full;

    impl MemoryGauge for Full {
        fn usage(&self) -> Result<MemoryUsage, BoxError> {
            Ok(MemoryUsage::new(100, 100))
        }
    }

    exported(async |exporter| {
        let weak = Cache::builder().name("references").weak_values();
        let weak = weak.record_metrics().build().unwrap();
        weak.insert(1, WeakValue::new(Arc::new(1))).await.unwrap();
        let soft = numbers()
            .name("references")
            .soft_values()
            .memory_gauge(Full);
        let soft = soft.record_metrics().build().unwrap();
        soft.insert(1, 1).await.unwrap();
        soft.insert(2, 2).await.unwrap();
        sleep(secs(600)).await;
        exporter.expect(
            "references",
            &[
                ("removals_total cause=collected", 1.0),
                ("removals_total cause=memory_pressure", 2.0),
                ("removals_total cause=size", 0.0),
            ],
        );
    });
}
