//! Answers a caller with an expired value when its load fails or is slow.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};

use super::{Engine, outcome_of};
use crate::bounds::{Key, Value};
use crate::config::Settings;
use crate::stats::StatsEvent;
use crate::store::{Flight, Miss, Outcome};
use crate::time::Span;

pub(super) struct StaleFallback {
    stale_if_slow: Span,
}

impl StaleFallback {
    /// `None` without `stale_if_error`.
    pub(super) fn new(settings: &Settings) -> Option<Self> {
        let stale_if_slow = Span::or_forever(settings.stale_if_slow);
        settings.stale_if_error.map(|_| Self { stale_if_slow })
    }

    pub(super) async fn wait<K: Key, V: Value>(
        &self,
        engine: &Engine<K, V>,
        flight: Arc<Flight<K, V>>,
    ) -> Outcome<V> {
        let stale = || {
            let now = engine.now();
            let stale = (engine.store).read(flight.hash, |it| it.peek_stale(&flight.key, now));
            stale.inspect(|_| engine.stats.record(StatsEvent::StaleServed))
        };
        let mut sleep = (engine.store.shared.timer).sleep_until(engine.now() + self.stale_if_slow);
        let too_slow = poll_fn(|cx| {
            let _entered = engine.spawner.enter_if_outside();
            sleep.as_mut().poll(cx)
        });
        let load = pin!(outcome_of(Miss::Joined(Arc::clone(&flight))));
        let outcome = match select(load, too_slow).await {
            Either::Left((outcome, _)) => outcome,
            Either::Right((slept, outcome)) => match slept.ok().and_then(|()| stale()) {
                Some(stale) => return Ok(Some(stale)),
                None => outcome.await,
            },
        };
        outcome.or_else(|error| {
            let stale = stale().ok_or_else(|| error.clone())?;
            (engine.log).failed("a load that a stale value stands in for", &error);
            Ok(Some(stale))
        })
    }
}
