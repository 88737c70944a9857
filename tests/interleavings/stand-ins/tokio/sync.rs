//! Tokio's own types, each operation of which is taken to be atomic. Those that the library races
//! on are wrapped, to put a step before each operation.

use std::sync::Arc;

use stand_in_std::thread::step;
use tokio::sync as real;
pub use tokio::sync::{OwnedMutexGuard, oneshot, watch};

#[derive(Default)]
pub struct Notify(real::Notify);

impl Notify {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn notified(&self) -> impl Future<Output = ()> {
        step();
        let notified = self.0.notified();
        async {
            step();
            notified.await;
        }
    }

    pub fn notify_one(&self) {
        step();
        self.0.notify_one();
    }

    pub fn notify_waiters(&self) {
        step();
        self.0.notify_waiters();
    }
}

pub struct SetOnce<T>(real::SetOnce<T>);

impl<T> SetOnce<T> {
    #[expect(clippy::new_without_default, reason = "the library needs none")]
    pub fn new() -> Self {
        Self(real::SetOnce::new())
    }

    pub fn initialized(&self) -> bool {
        step();
        self.0.initialized()
    }

    pub fn get(&self) -> Option<&T> {
        step();
        self.0.get()
    }

    pub fn set(&self, value: T) -> Result<(), real::SetOnceError<T>> {
        step();
        self.0.set(value)
    }

    pub async fn wait(&self) -> &T {
        step();
        self.0.wait().await
    }
}

#[derive(Default)]
pub struct Mutex<T>(Arc<real::Mutex<T>>);

impl<T> Mutex<T> {
    pub async fn lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        step();
        Arc::clone(&self.0).lock_owned().await
    }
}
