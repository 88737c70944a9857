//! Changing a running cache's maximum.

use cortado::RemovalCause::Size;
use tokio::time::sleep;

use crate::policy::fill;
use crate::support::*;

#[test]
fn a_lower_maximum_evicts_without_traffic_and_spares_what_is_used() {
    for built_with in [2_000, u64::MAX] {
        paused(async move || {
            let (cache, removals) = Recorder::build(numbers().maximum_size(built_with));
            fill(&cache, 2_000).await;
            let in_use = || {
                (0..2_000)
                    .step_by(100)
                    .filter_map(|key| cache.get_if_present(&key))
            };
            assert_eq!(in_use().count(), 20);
            settle().await;
            cache.policy().set_maximum(100).unwrap();
            sleep(millis(100)).await;
            assert_eq!((cache.len(), in_use().count()), (100, 20));
            let causes = removals.take().into_iter().map(|(_, _, cause)| cause);
            assert!(causes.eq([Size; 1_900]));
        });
    }
}

#[test]
fn any_maximum_can_follow_any_other_and_all_of_it_is_usable() {
    const MAXIMA: [u64; 5] = [0, 1, 100, u64::MAX - 1, u64::MAX];
    paused(async || {
        for (from, to) in MAXIMA
            .into_iter()
            .flat_map(|from| MAXIMA.map(|to| (from, to)))
        {
            for builder in [numbers().maximum_size(from), weighed(from)] {
                let cache = builder.build().unwrap();
                fill(&cache, 300).await;
                cache.policy().set_maximum(to).unwrap();
                assert_eq!(cache.policy().maximum(), Some(to));
                assert_eq!(fill(&cache, 300).await as u64, to.min(300), "from {from}");
            }
        }
    });
}

#[test]
fn a_value_heavier_than_a_new_maximum_takes_no_other_with_it() {
    paused(async || {
        let (cache, recorder) = Recorder::build(weighed(1_000));
        fill(&cache, 50).await;
        cache.insert_all([(98, 50), (99, 101)]).await.unwrap();
        cache.run_pending_tasks().await;
        cache.policy().set_maximum(100).unwrap();
        assert_eq!(recorder.drain(&cache).await, [(99, 101, Size)]);
    });
}

#[test]
fn a_value_that_weighs_exactly_a_new_maximum_stays() {
    paused(async || {
        let (cache, recorder) = Recorder::build(weighed(1_000));
        cache.insert(1, 100).await.unwrap();
        cache.policy().set_maximum(100).unwrap();
        assert_eq!(recorder.drain(&cache).await, []);
    });
}
