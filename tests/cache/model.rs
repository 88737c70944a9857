//! Rules 13 and 20 together: random calls must agree with a plain map, call for call.

use std::collections::BTreeMap;

use cortado::RemovalCause::{self, Expired, Explicit, Replaced};

use crate::support::*;

const KEYS: u64 = 12;
const AFTER_WRITE_MS: u64 = 500;
const AFTER_ACCESS_MS: u64 = 200;

struct Entry {
    value: u64,
    written: u64,
    accessed: u64,
}

#[derive(Default)]
struct Model {
    now: u64,
    held: BTreeMap<u64, Entry>,
    reported: Vec<(u64, u64, RemovalCause)>,
}

impl Model {
    fn peek(&self, key: u64) -> Option<u64> {
        self.held.get(&key).map(|entry| entry.value)
    }

    fn read(&mut self, key: u64) -> Option<u64> {
        let entry = self.held.get_mut(&key)?;
        entry.accessed = self.now;
        Some(entry.value)
    }

    fn insert(&mut self, key: u64, value: u64) -> u64 {
        self.remove(key, Replaced);
        let (written, accessed) = (self.now, self.now);
        self.held.insert(
            key,
            Entry {
                value,
                written,
                accessed,
            },
        );
        value
    }

    fn remove(&mut self, key: u64, cause: RemovalCause) -> Option<u64> {
        let value = self.held.remove(&key)?.value;
        self.reported.push((key, value, cause));
        Some(value)
    }

    fn remove_if(&mut self, cause: RemovalCause, test: impl Fn(&Entry) -> bool) -> usize {
        let matching = self.held.iter().filter(|(_, entry)| test(entry));
        let keys: Vec<u64> = matching.map(|(&key, _)| key).collect();
        for &key in &keys {
            self.remove(key, cause);
        }
        keys.len()
    }

    fn advance(&mut self, by: u64) {
        self.now += by;
        let now = self.now;
        self.remove_if(Expired, |entry| {
            now >= (entry.written + AFTER_WRITE_MS).min(entry.accessed + AFTER_ACCESS_MS)
        });
    }
}

async fn compare_with_model(seed: u64) {
    let (mut model, clock) = (Model::default(), ManualClock::new());
    let builder = numbers().maximum_size(KEYS).clock(clock.clone());
    let builder = builder.expire_after_write(millis(AFTER_WRITE_MS));
    let (cache, removals) = Recorder::build(builder.expire_after_access(millis(AFTER_ACCESS_MS)));
    let mut random = fastrand::Rng::with_seed(seed);

    for step in 0..1_000 {
        let at = format!("seed {seed}, step {step}");
        let key = random.u64(..KEYS);
        match random.u32(..100) {
            0..20 => cache.insert(key, model.insert(key, step)).await.unwrap(),
            20..50 => assert_eq!(cache.get_if_present(&key), model.read(key), "{at}"),
            50..60 => {
                let loaded = cache.get_with(&key, move || async move { Ok(step) }).await;
                let expected = model.read(key).unwrap_or_else(|| model.insert(key, step));
                assert_eq!(loaded.unwrap(), expected, "{at}");
            }
            60..66 => {
                let removed = cache.remove(&key).await.unwrap();
                assert_eq!(removed, model.remove(key, Explicit), "{at}");
            }
            66 => {
                let removed = cache.local().invalidate_if(|_, value| value % 2 == 0);
                let expected = model.remove_if(Explicit, |entry| entry.value % 2 == 0);
                assert_eq!(removed.unwrap(), expected, "{at}");
            }
            67..72 => tokio::task::yield_now().await,
            72..75 => {
                cache.run_pending_tasks().await;
                assert_eq!(cache.len(), model.held.len(), "{at}");
            }
            _ => {
                let by = random.u64(..6) * 10;
                clock.advance(millis(by));
                model.advance(by);
            }
        }
        assert_eq!(cache.peek(&key), model.peek(key), "{at}");
    }

    cache.invalidate_all().await.unwrap();
    model.remove_if(Explicit, |_| true);
    let mut reported = removals.drain(&cache).await;
    // The sort is stable, so the order within each key is still compared.
    reported.sort_by_key(|report| report.0);
    model.reported.sort_by_key(|report| report.0);
    assert_eq!(reported, model.reported, "seed {seed}");
}

#[test]
fn random_calls_agree_with_a_plain_map() {
    paused(async || {
        for seed in 0..20 {
            compare_with_model(seed).await;
        }
    });
}
