//! A clock that stands still between calls of [`advance`]. Each reading is a step.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ops::Add;
pub use std::time::{Duration, SystemTime};

use tokio::sync::oneshot;

use crate::thread::step;

thread_local! {
    static NOW: Cell<Instant> = const { Cell::new(Instant(Duration::ZERO)) };
    /// Never dropped, which after a failure would wake threads of an execution that is gone.
    static ALARMS: RefCell<ManuallyDrop<Vec<Alarm>>> = RefCell::default();
}

/// It rings by being dropped.
type Alarm = (Instant, oneshot::Sender<()>);

/// Stands in for tokio's `Instant` too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(Duration);

impl Instant {
    pub fn now() -> Self {
        step();
        NOW.get()
    }

    pub fn into_std(self) -> Self {
        self
    }

    pub fn checked_add(self, span: Duration) -> Option<Self> {
        self.0.checked_add(span).map(Self)
    }

    pub fn checked_sub(self, span: Duration) -> Option<Self> {
        self.0.checked_sub(span).map(Self)
    }

    pub fn checked_duration_since(self, earlier: Self) -> Option<Duration> {
        self.0.checked_sub(earlier.0)
    }

    pub fn saturating_duration_since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }

    pub fn duration_since(self, earlier: Self) -> Duration {
        self.saturating_duration_since(earlier)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0 + span)
    }
}

/// This clock is always paused. The library keeps off the kernel's clock if tokio has this function.
pub fn pause() {}

/// Wakes only the sleepers that are due: a needless wake-up could hide a lost one.
pub fn advance(span: Duration) {
    let now = Instant::now() + span;
    NOW.set(now);
    ALARMS.with_borrow_mut(|alarms| alarms.retain(|(due, _)| *due > now));
}

pub async fn sleep_until(deadline: Instant) {
    if Instant::now() < deadline {
        let (alarm, dropped) = oneshot::channel();
        ALARMS.with_borrow_mut(|alarms| alarms.push((deadline, alarm)));
        let _ = dropped.await;
    }
}

pub fn sleep(span: Duration) -> impl Future<Output = ()> {
    sleep_until(Instant::now() + span)
}

/// Forgets the sleepers that have gone, and counts the rest.
pub fn sleepers() -> usize {
    ALARMS.with_borrow_mut(|alarms| {
        alarms.retain(|(_, alarm)| !alarm.is_closed());
        alarms.len()
    })
}
