//! `parking_lot`, with a step at each lock and unlock.

pub use shuttle_parking_lot::*;

/// The one type that shuttle's version lacks.
#[derive(Default)]
pub struct Condvar(stand_in_tokio::sync::Notify);

impl Condvar {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        let notified = self.0.notified();
        MutexGuard::unlocked(guard, || shuttle::future::block_on(notified));
    }

    pub fn notify_all(&self) {
        self.0.notify_waiters();
    }
}
