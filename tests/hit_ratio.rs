//! Guards the eviction policy with seeded workloads, each of which defeats some simple policy.

use std::hash::{BuildHasherDefault, DefaultHasher};

use cortado::Cache;
use fastrand::Rng;

/// A fixed hasher fixes the policy's sample, so that every run is the same.
type Subject = Cache<u64, u64, BuildHasherDefault<DefaultHasher>>;

/// Each value is its entry's weight.
fn cache(maximum: u64) -> Subject {
    Cache::builder()
        .hasher(BuildHasherDefault::default())
        .maximum_weight(maximum)
        .weigher(|_, &weight| weight)
        .build()
        .unwrap()
}

/// Looks each key up and inserts it on a miss. Returns the percentage that hit.
async fn replay_weighted(
    cache: &Subject,
    keys: impl IntoIterator<Item = u64>,
    weight: impl Fn(u64) -> u64,
) -> f64 {
    let (mut hits, mut accesses) = (0, 0);
    for key in keys {
        accesses += 1;
        if cache.get_if_present(&key).is_some() {
            hits += 1;
        } else {
            cache.insert(key, weight(key)).await.unwrap();
            cache.run_pending_tasks().await;
        }
    }
    100.0 * f64::from(hits) / f64::from(accesses)
}

async fn replay(cache: &Subject, keys: impl IntoIterator<Item = u64>) -> f64 {
    replay_weighted(cache, keys, |_| 1).await
}

/// Draws keys below `keys`, key `k` in proportion to `(k + 1) ^ -0.9`.
fn zipf(keys: u32) -> impl Iterator<Item = u64> {
    let mut total = 0.0;
    let cumulative: Vec<f64> = (1..=keys)
        .map(|rank| {
            total += f64::from(rank).powf(-0.9);
            total
        })
        .collect();
    let mut rng = Rng::with_seed(1);
    std::iter::repeat_with(move || {
        let draw = rng.f64() * total;
        cumulative.partition_point(|&sum| sum < draw) as u64
    })
}

fn rounds(keys: std::ops::Range<u64>, count: usize) -> impl Iterator<Item = u64> {
    std::iter::repeat_n(keys, count).flatten()
}

/// From 1 to 512, with each power of two equally likely.
fn mixed_weight(key: u64) -> u64 {
    1 << Rng::with_seed(key).u32(..10)
}

#[track_caller]
fn assert_at_least(percent: f64, floor: f64) {
    assert!(percent >= floor, "hit {percent:.1}%, expected {floor}%");
}

#[tokio::test]
async fn a_scan_does_not_flush_the_working_set() {
    let cache = cache(500);
    replay(&cache, rounds(0..400, 3)).await;
    replay(&cache, 1_000..6_000).await;
    assert_at_least(replay(&cache, 0..400).await, 98.0);
}

#[tokio::test]
async fn a_loop_of_twice_the_maximum_hits_nearly_half_the_time() {
    let cache = cache(300);
    replay(&cache, 0..600).await;
    assert_at_least(replay(&cache, rounds(0..600, 15)).await, 47.0);
}

/// Holding exactly the 200 most popular keys would hit 48%. LRU hits 34%.
#[tokio::test]
async fn steady_popularity_comes_near_the_best_fixed_choice() {
    let (cache, mut keys) = (cache(200), zipf(10_000));
    replay(&cache, keys.by_ref().take(15_000)).await;
    assert_at_least(replay(&cache, keys.take(15_000)).await, 45.0);
}

#[tokio::test]
async fn a_new_working_set_takes_over_from_a_popular_one() {
    let cache = cache(300);
    replay(&cache, zipf(2_000).take(20_000)).await;
    replay(&cache, rounds(10_000..10_280, 8)).await;
    assert_at_least(replay(&cache, 10_000..10_280).await, 95.0);
}

#[tokio::test]
async fn the_policy_follows_a_change_from_recency_to_a_loop_and_back() {
    let cache = cache(200);
    let twice_each = |from: u64| (from..from + 4_000).flat_map(|key| [key, key - 30]);
    assert_at_least(replay(&cache, twice_each(10_000)).await, 45.0);
    assert_at_least(replay(&cache, rounds(0..400, 30)).await, 36.0);
    assert_at_least(replay(&cache, twice_each(20_000)).await, 40.0);
}

#[tokio::test]
async fn a_new_key_stays_until_the_next_write_however_popular_the_rest() {
    for maximum in [1, 2, 10, 100] {
        let cache = cache(maximum);
        for key in 1_000..1_050 {
            replay(&cache, rounds(0..maximum, 3)).await;
            replay_weighted(&cache, [key], |key| key % maximum + 1).await;
            assert!(cache.contains_key(&key), "key {key} at maximum {maximum}");
        }
    }
}

#[tokio::test]
async fn a_scan_of_mixed_weights_does_not_flush_the_working_set() {
    let cache = cache((0..400).map(mixed_weight).sum::<u64>() * 5 / 4);
    replay_weighted(&cache, rounds(0..400, 3), mixed_weight).await;
    replay_weighted(&cache, 1_000..6_000, mixed_weight).await;
    assert_at_least(replay_weighted(&cache, 0..400, mixed_weight).await, 95.0);
}

#[tokio::test]
async fn a_scan_of_mixed_weights_does_not_flush_the_working_set_of_many_shards() {
    let weight = |key| 1 + Rng::with_seed(key).u64(..100);
    let cache = cache((0..4_000).map(weight).sum::<u64>() * 5 / 4);
    replay_weighted(&cache, rounds(0..4_000, 3), weight).await;
    replay_weighted(&cache, 10_000..60_000, weight).await;
    assert_at_least(replay_weighted(&cache, 0..4_000, weight).await, 95.0);
}

#[tokio::test]
async fn mixed_weights_hit_about_as_often_as_equal_ones() {
    let keys = || zipf(10_000).take(20_000);
    let equal = replay(&cache(300), keys()).await;
    let cache = cache((0..300).map(mixed_weight).sum());
    assert_at_least(
        replay_weighted(&cache, keys(), mixed_weight).await,
        equal - 4.0,
    );
}

/// Many shards of light entries. A heavy one is from a tenth of a shard's share to over twice it.
const LIGHT_KEYS: u64 = 20_000;
const HEAVY_WEIGHTS: [u64; 3] = [600, 4_000, 15_000];

#[tokio::test]
async fn a_working_set_of_heavy_values_replaces_light_ones_in_every_shard() {
    for heavy in HEAVY_WEIGHTS {
        let cache = cache(10 * LIGHT_KEYS);
        replay_weighted(&cache, 0..LIGHT_KEYS, |_| 10).await;
        let keys = LIGHT_KEYS..LIGHT_KEYS + 5 * LIGHT_KEYS / heavy;
        replay_weighted(&cache, rounds(keys.clone(), 20), |_| heavy).await;
        assert_at_least(replay_weighted(&cache, keys, |_| heavy).await, 95.0);
    }
}

#[tokio::test]
async fn a_scan_of_heavy_values_leaves_most_light_ones() {
    for heavy in HEAVY_WEIGHTS {
        let cache = cache(10 * LIGHT_KEYS);
        replay_weighted(&cache, rounds(0..LIGHT_KEYS, 2), |_| 10).await;
        replay_weighted(&cache, LIGHT_KEYS..LIGHT_KEYS + 2_000, |_| heavy).await;
        let left = (0..LIGHT_KEYS).filter(|key| cache.contains_key(key));
        assert_at_least(100.0 * left.count() as f64 / LIGHT_KEYS as f64, 70.0);
    }
}
