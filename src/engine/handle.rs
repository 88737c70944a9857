//! The ways to keep an engine alive.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::Engine;
use super::work::Running;

/// A user's hold on a cache. Once the last is gone nobody can read what a background refresh would
/// load, so those that have not begun are abandoned.
pub(crate) struct Handle<K, V>(Arc<Engine<K, V>>);

impl<K, V> Handle<K, V> {
    pub(crate) fn new(engine: Arc<Engine<K, V>>) -> Self {
        engine.handles.fetch_add(1, SeqCst);
        Self(engine)
    }
}

impl<K, V> Clone for Handle<K, V> {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.0))
    }
}

impl<K, V> Deref for Handle<K, V> {
    type Target = Arc<Engine<K, V>>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K, V> Drop for Handle<K, V> {
    fn drop(&mut self) {
        if self.handles.fetch_sub(1, SeqCst) == 1 {
            self.abandoned.add_all(&self.store);
        }
    }
}

/// The hold of a load or a write that may outlive its caller. It also keeps a shutdown waiting.
pub(super) struct TaskHandle<K, V>(Arc<Engine<K, V>>);

impl<K, V> TaskHandle<K, V> {
    pub(super) fn new(engine: &Arc<Engine<K, V>>) -> Self {
        engine.work.begin();
        Self(Arc::clone(engine))
    }
}

impl<K, V> Deref for TaskHandle<K, V> {
    type Target = Arc<Engine<K, V>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K, V> Drop for TaskHandle<K, V> {
    fn drop(&mut self) {
        self.0.work.end();
    }
}

/// The hold of a load. One that runs in its caller borrows that caller's handle, since counting
/// references would make every miss write to memory that all threads share.
pub(super) enum LoadHandle<'a, K, V> {
    Task(TaskHandle<K, V>),
    Caller {
        engine: &'a Arc<Engine<K, V>>,
        _running: Running<'a>,
    },
}

impl<K, V> Deref for LoadHandle<'_, K, V> {
    type Target = Arc<Engine<K, V>>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        match self {
            Self::Task(handle) => handle,
            Self::Caller { engine, .. } => engine,
        }
    }
}
