//! A value that records its own making and dropping.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::history::{Event, Id, Key, Recorder, Tick};

/// It counts as dropped when its last copy is.
pub(crate) struct Value(Arc<Original>);

struct Original {
    key: Key,
    id: Id,
    written_through: OnceLock<Tick>,
    recorder: Arc<Recorder>,
}

impl Value {
    pub(crate) fn new(recorder: &Arc<Recorder>, key: Key) -> Self {
        let id = recorder.tick();
        recorder.record(key, Event::Made(id));
        Self(Arc::new(Original {
            key,
            id,
            written_through: OnceLock::new(),
            recorder: Arc::clone(recorder),
        }))
    }

    pub(crate) fn id(&self) -> Id {
        self.0.id
    }

    /// When the writer put it in the source. That is once at most.
    pub(crate) fn written_through(&self) -> &OnceLock<Tick> {
        &self.0.written_through
    }
}

impl Clone for Value {
    /// The cache clones in the middle of its steps, which is where a thread should lose its core.
    fn clone(&self) -> Self {
        if fastrand::u16(..512) == 0 {
            std::thread::sleep(Duration::from_micros(1));
        }
        Self(Arc::clone(&self.0))
    }
}

impl Drop for Original {
    fn drop(&mut self) {
        self.recorder.record(self.key, Event::Dropped(self.id));
    }
}
