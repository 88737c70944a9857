//! Soft values follow the memory gauge.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cortado::RemovalCause::{MemoryPressure, Replaced, Size};
use cortado::{BoxError, Builder, MemoryGauge, MemoryUsage};
use tokio::time::sleep;

use crate::support::*;
use crate::table::{FATAL, REFUSED, Table};

/// Reads as this many bytes of 100.
struct Dial(AtomicU64);

impl MemoryGauge for Dial {
    fn usage(&self) -> Result<MemoryUsage, BoxError> {
        match self.0.load(SeqCst) {
            REFUSED => Err(SourceDown.into()),
            FATAL => panic!("scripted panic"),
            used => Ok(MemoryUsage::new(used, 100)),
        }
    }
}

impl Dial {
    /// Shows `used` for this many of the cache's looks.
    async fn show(&self, used: u64, looks: u64) {
        self.0.store(used, SeqCst);
        sleep(secs(looks)).await;
    }
}

/// A cache of the keys 0 to 999, half-way between two looks at its gauge.
async fn soft(builder: Builder<u64, u64>) -> (Numbers, Recorder, Arc<Dial>) {
    let dial = Arc::new(Dial(0.into()));
    let (cache, removals) = Recorder::build(builder.memory_gauge(dial.clone()));
    fill(&cache, 0..1_000).await;
    sleep(millis(500)).await;
    (cache, removals, dial)
}

async fn fill(cache: &Numbers, keys: Range<u64>) -> usize {
    cache.insert_all(keys.map(|key| (key, 1))).await.unwrap();
    cache.run_pending_tasks().await;
    cache.len()
}

#[test]
fn pressure_sheds_a_quarter_at_each_look_with_no_traffic() {
    paused(async || {
        let table = Table::new([]);
        let (cache, removals, dial) = soft(table.builder()).await;
        for (used, left) in [(89, 1_000), (90, 750), (u64::MAX, 562), (85, 562)] {
            dial.show(used, 1).await;
            assert_eq!(cache.len(), left);
        }
        let causes = removals.take().into_iter().map(|(_, _, cause)| cause);
        assert!(causes.eq([MemoryPressure; 438]));
        assert_eq!((table.heard().len(), table.rows().len()), (438, 1_000));
    });
}

#[test]
fn the_coldest_entries_go_first() {
    for builder in [numbers(), numbers().maximum_size(1_000)] {
        paused(async || {
            let (cache, _, dial) = soft(builder).await;
            let in_use = || {
                (0..1_000)
                    .step_by(10)
                    .filter_map(|key| cache.get_if_present(&key))
            };
            for _ in 0..4 {
                assert_eq!(in_use().count(), 100);
                dial.show(95, 1).await;
            }
            assert_eq!((in_use().count(), cache.len()), (100, 315));
        });
    }
}

#[test]
fn the_cache_grows_back_in_steps_and_then_freely() {
    paused(async || {
        let (cache, _, dial) = soft(numbers()).await;
        dial.show(95, 1).await;
        dial.show(81, 5).await;
        assert_eq!(fill(&cache, 1_000..2_000).await, 750);
        dial.show(80, 1).await;
        assert_eq!(fill(&cache, 2_000..3_000).await, 938);
        dial.show(39, 1).await;
        assert_eq!(fill(&cache, 3_000..5_000).await, 2_938);
    });
}

#[test]
fn from_40_percent_the_ceiling_is_lifted_only_if_the_cache_is_under_half_of_it() {
    for (held, room) in [(375, 938), (374, 2_374)] {
        paused(async move || {
            let (cache, _, dial) = soft(numbers()).await;
            dial.show(95, 1).await;
            cache.invalidate_all().await.unwrap();
            fill(&cache, 0..held).await;
            dial.show(40, 1).await;
            assert_eq!(fill(&cache, 1_000..3_000).await, room);
        });
    }
}

#[test]
fn an_emptied_cache_grows_back_to_its_maximum_and_no_further() {
    paused(async || {
        let (cache, removals, dial) = soft(numbers().maximum_size(1_000)).await;
        dial.show(100, 40).await;
        assert_eq!(fill(&cache, 0..10).await, 0);
        assert_eq!(cache.get_with(&1, async || Ok(5)).await.unwrap(), 5);
        dial.show(60, 5).await;
        removals.take();
        assert_eq!(fill(&cache, 0..1_001).await, 1_000);
        assert!(matches!(removals.take()[..], [(_, _, Size)]));
        assert_eq!(cache.policy().maximum(), Some(1_000));
    });
}

#[test]
fn a_value_heavier_than_the_ceiling_goes_to_its_caller_and_evicts_nothing() {
    paused(async || {
        let (cache, removals, dial) = soft(weighed(10_000)).await;
        dial.show(95, 1).await;
        cache.invalidate_all().await.unwrap();
        fill(&cache, 0..2).await;
        removals.take();

        assert_eq!(cache.get_with(&2, async || Ok(751)).await.unwrap(), 751);
        cache.insert(1, 751).await.unwrap();
        assert_eq!((entries(&cache), cache.weight()), (vec![(0, 1)], 1));
        let refused = |key| (key, 751, MemoryPressure);
        let expected = [refused(2), (1, 1, Replaced), refused(1)];
        assert_eq!(removals.drain(&cache).await, expected);

        cache.insert(0, 750).await.unwrap();
        cache.run_pending_tasks().await;
        assert_eq!(entries(&cache), [(0, 750)]);
    });
}

#[test]
fn pressure_is_not_blamed_for_a_value_heavier_than_the_maximum() {
    paused(async || {
        let (cache, removals, dial) = soft(weighed(10_000)).await;
        dial.show(95, 1).await;
        removals.take();
        cache.insert(5_000, 10_001).await.unwrap();
        assert_eq!(removals.drain(&cache).await, [(5_000, 10_001, Size)]);
    });
}

#[test]
fn a_gauge_that_fails_or_panics_is_logged_and_asked_again() {
    for fault in [REFUSED, FATAL] {
        paused(async move || {
            let logs = Logs::capture();
            let (cache, _, dial) = soft(numbers()).await;
            dial.show(fault, 3).await;
            assert!(logs.warnings().concat().contains("the memory gauge"));
            assert_eq!(cache.len(), 1_000);
            dial.show(95, 1).await;
            assert_eq!(cache.len(), 750);
        });
    }
}

#[test]
fn nothing_is_shed_after_a_shutdown() {
    paused(async || {
        let (cache, _, dial) = soft(numbers()).await;
        cache.shutdown().await;
        dial.show(95, 3).await;
        cache.run_pending_tasks().await;
        assert_eq!(cache.len(), 1_000);
    });
}
