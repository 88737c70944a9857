//! Steady requests, and a tally of what each caller saw.

use std::sync::Arc;
use std::time::Duration;

use cortado::{BoxError, Builder};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::source::{Phase, Source};

const PRODUCTS: u32 = 40;
const BETWEEN_REQUESTS: Duration = Duration::from_millis(10);

/// One phase. A request counts in the phase in which it began.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) fresh: u64,
    pub(crate) stale: u64,
    pub(crate) errors: u64,
    pub(crate) longest_wait: Duration,
    pub(crate) source_calls: u64,
    pub(crate) calls_at_once: u64,
}

pub(crate) struct Report {
    /// In the order of [`Phase::ALL`].
    pub(crate) phases: [Tally; 4],
    /// Whether every product had a live value at the end.
    pub(crate) ended_fresh: bool,
}

/// Takes a cache with these settings through every phase.
pub(crate) async fn run(settings: Builder<u32, u32>) -> Result<Report, BoxError> {
    let source = Arc::new(Source::new());
    let prices = settings.loader(Arc::clone(&source)).build()?;
    prices.get_all(0..PRODUCTS).await?;

    let (began, mut requests) = (Instant::now(), JoinSet::new());
    for product in (0..PRODUCTS).cycle() {
        if began.elapsed() >= Phase::LENGTH * 4 {
            break;
        }
        let (prices, phase, asked) = (prices.clone(), source.phase(), Instant::now());
        requests.spawn(async move { (phase, prices.get_entry(&product).await, asked.elapsed()) });
        sleep(BETWEEN_REQUESTS).await;
    }

    let mut phases = Phase::ALL.map(|phase| Tally {
        source_calls: source.calls(phase),
        calls_at_once: source.peak(phase),
        ..Tally::default()
    });
    for (phase, answer, waited) in requests.join_all().await {
        let tally = &mut phases[phase as usize];
        tally.longest_wait = tally.longest_wait.max(waited);
        match answer {
            Ok(Some(entry)) if entry.stale => tally.stale += 1,
            Ok(Some(_)) => tally.fresh += 1,
            Ok(None) | Err(_) => tally.errors += 1,
        }
    }
    let ended_fresh = (0..PRODUCTS).all(|product| prices.contains_key(&product));
    Ok(Report {
        phases,
        ended_fresh,
    })
}
