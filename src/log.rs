//! Warnings about errors that no caller receives. They never name a key or a value.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::error::Error;
use crate::panics::catch;

/// In an outage every key fails alike, so each kind of warning is logged this often per window.
const BURST: u32 = 5;
const WINDOW: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Log(Arc<Inner>);

struct Inner {
    name: String,
    throttle: Throttle,
}

struct Throttle(Mutex<Vec<Window>>);

struct Window {
    topic: &'static str,
    opened: Instant,
    logged: u32,
    suppressed: u64,
}

impl Log {
    pub(crate) fn new(name: String) -> Self {
        Self(Arc::new(Inner {
            name,
            throttle: Throttle::new(),
        }))
    }

    /// The name of the cache.
    pub(crate) fn name(&self) -> &str {
        &self.0.name
    }

    /// Warns that `topic` failed.
    #[cold]
    pub(crate) fn failed(&self, topic: &'static str, error: &Error) {
        if let Some(suppressed) = self.0.throttle.admit(topic) {
            // Formatting runs the `Display` of the user's error, and nowhere is left to report to.
            let _ = catch(topic, || {
                tracing::warn!(target: "cortado", cache = self.name(), %error, suppressed, "{topic} failed");
            });
        }
    }

    /// Runs a callback for which nobody waits, and logs its panic.
    pub(crate) fn contain<R>(&self, who: &'static str, callback: impl FnOnce() -> R) -> Option<R> {
        catch(who, callback)
            .inspect_err(|error| self.failed(who, error))
            .ok()
    }
}

/// Warns of an error that a client is told only the category of. An error does not know its
/// cache, so these share one throttle.
#[cold]
#[allow(dead_code, reason = "only integrations answer clients")]
pub(crate) fn request_failed(error: &Error) {
    static THROTTLE: Throttle = Throttle::new();
    const TOPIC: &str = "a request";
    if let Some(suppressed) = THROTTLE.admit(TOPIC) {
        let _ = catch(TOPIC, || {
            tracing::warn!(target: "cortado", %error, suppressed, "{TOPIC} failed");
        });
    }
}

impl Throttle {
    const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    /// If this warning may be logged, returns how many like it were held back since the last.
    fn admit(&self, topic: &'static str) -> Option<u64> {
        let now = Instant::now();
        let mut windows = self.0.lock();
        let index = windows
            .iter()
            .position(|window| window.topic == topic)
            .unwrap_or_else(|| {
                windows.push(Window {
                    topic,
                    opened: now,
                    logged: 0,
                    suppressed: 0,
                });
                windows.len() - 1
            });
        let window = &mut windows[index];
        if now.duration_since(window.opened) >= WINDOW {
            (window.opened, window.logged) = (now, 0);
        }
        if window.logged == BURST {
            window.suppressed += 1;
            return None;
        }
        window.logged += 1;
        Some(std::mem::take(&mut window.suppressed))
    }
}
