//! The caches under soak. They are small, so that a leak has little spare capacity to hide in, and
//! all that they hold expires, so that they come to rest empty without being cleared.

use std::sync::Arc;
use std::time::Duration;

use cortado::Cache;
use tokio::task::yield_now;

use crate::clock::ManualClock;
use crate::faults::{Mishap, Source, World, one_in};
use crate::tracker::Tracked;

pub(crate) const MILLI: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub(crate) struct Subject {
    pub(crate) cache: Cache<Tracked, Tracked>,
    /// Whether the whole cache is invalidated during a lap. That replaces its tables, leaks and all.
    pub(crate) swept: bool,
}

/// `clock` moves with the operations, so the caches that follow it see the same number of keys in a
/// lifetime on any machine. The other runs on real time.
pub(crate) fn build(world: &Arc<World>, clock: &ManualClock) -> [Subject; 3] {
    let (heard, weighed) = (Arc::clone(world), Arc::clone(world));
    let common = Cache::builder()
        .record_stats()
        .loader(Source(Arc::clone(world)))
        .load_timeout(MILLI * 3)
        .cache_absent_for(MILLI * 2)
        .backoff(MILLI, MILLI * 2)
        .backoff_failed_loads();
    let listening = common.clone().removal_listener(move |_| {
        let world = Arc::clone(&heard);
        async move {
            if one_in(16) {
                yield_now().await;
            }
            world.may_panic(Mishap::ListenerPanic);
        }
    });

    let written_through = (listening.clone())
        .maximum_weight(100)
        .weigher(move |_, value: &Tracked| {
            weighed.may_panic(Mishap::WeigherPanic);
            [0, 1, 1, 2, 3, 5, 8, 101][value.id as usize % 8]
        })
        .expire_after_write(MILLI * 8)
        .refresh_after_write(MILLI / 4)
        .writer(Source(Arc::clone(world)));
    let limited = listening
        .clock(clock.clone())
        .maximum_size(32)
        .expire_after(|_, value| MILLI * (1 + value.id % 6) as u32)
        .expiry_jitter(0.2)
        .refresh_ahead(MILLI)
        .batch_loads(4, MILLI)
        .max_concurrent_loads(3)
        .max_waiting_loads(3);
    let unbounded = common
        .clock(clock.clone())
        .expire_after_write(MILLI * 2)
        .expire_after_access(MILLI)
        .stale_if_error(MILLI * 2)
        .stale_if_slow(MILLI);

    [
        (written_through, true),
        (limited, false),
        (unbounded, false),
    ]
    .map(|(builder, swept)| Subject {
        cache: builder.build().unwrap(),
        swept,
    })
}
