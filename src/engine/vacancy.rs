//! Lets the waiters of a load take its key over before the caller who has left it comes back.
//!
//! They are only woken, so a caller that retries at once would get the key again within the same poll,
//! and could keep them waiting for ever. So the next new request for that key first gives way to them.

use std::future::poll_fn;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::task::Poll;

use parking_lot::Mutex;

use crate::store::{Flight, Runner};

/// A current-thread runtime polls 61 tasks before it turns to the future that it blocks on.
const MOST_YIELDS: usize = 64;

/// The last flight that its caller left while others waited for it. A retry comes so soon that one
/// is enough for the whole cache.
pub(super) struct Vacancy<K, V> {
    /// That of the flight, so that misses of other keys need not lock.
    hash: AtomicU64,
    flight: Mutex<Weak<Flight<K, V>>>,
}

impl<K, V> Vacancy<K, V> {
    pub(super) fn new() -> Self {
        Self {
            hash: AtomicU64::new(0),
            flight: Mutex::new(Weak::new()),
        }
    }

    pub(super) fn announce(&self, flight: &Arc<Flight<K, V>>) {
        *self.flight.lock() = Arc::downgrade(flight);
        self.hash.store(flight.hash, SeqCst);
    }

    /// Ends the vacancy of the key with this hash. Returns its flight if a waiter still holds that.
    #[inline]
    pub(super) fn fill(&self, hash: u64) -> Option<Arc<Flight<K, V>>> {
        let take = || {
            self.hash.store(0, SeqCst);
            std::mem::take(&mut *self.flight.lock())
        };
        (self.hash.load(SeqCst) == hash).then(take)?.upgrade()
    }
}

/// Yields until a waiter has let go of a vacated flight. It does not wait for that, since they may
/// never be polled.
pub(super) async fn give_way<K, V>(flight: &Arc<Flight<K, V>>, runner: Runner) {
    let (holders, mut yields) = (Arc::strong_count(flight), 0..MOST_YIELDS);
    poll_fn(|cx| {
        if holders == 1 || Arc::strong_count(flight) < holders || yields.next().is_none() {
            return Poll::Ready(());
        }
        if runner == Runner::Thread {
            std::thread::yield_now();
        }
        // Tokio's `yield_now` would not be woken under another executor that blocks one of its threads.
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
