//! Captures what is logged through `tracing` on the test's own thread.

use std::cell::RefCell;
use std::io;
use std::sync::Once;

use tracing::Level;

thread_local! {
    static CAPTURED: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// The log of this thread, which in a [`paused`](super::paused) test includes the cache's tasks.
pub(crate) struct Logs(());

impl Logs {
    /// Starts capturing events of every level.
    pub(crate) fn capture() -> Self {
        // `tracing` caches each call site's interest for the whole process, so a subscriber per
        // test would lose events to tests that have none.
        static SUBSCRIBER: Once = Once::new();
        SUBSCRIBER.call_once(|| {
            let format = tracing_subscriber::fmt().with_ansi(false).without_time();
            let subscriber = format.with_max_level(Level::TRACE).with_writer(|| Sink);
            tracing::subscriber::set_global_default(subscriber.finish()).unwrap();
        });
        CAPTURED.set(Some(String::new()));
        Self(())
    }

    /// Everything captured so far.
    pub(crate) fn text(&self) -> String {
        CAPTURED.with_borrow(|text| text.clone().unwrap_or_default())
    }

    /// The lines logged as warnings or errors.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let text = self.text();
        let lines = text.lines().map(str::trim_start);
        let serious = lines.filter(|line| line.starts_with("WARN") || line.starts_with("ERROR"));
        serious.map(str::to_owned).collect()
    }
}

struct Sink;

impl io::Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        CAPTURED.with_borrow_mut(|text| {
            if let Some(text) = text {
                text.push_str(&String::from_utf8_lossy(bytes));
            }
        });
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
