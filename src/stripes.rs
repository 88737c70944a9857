//! One value for each group of threads, each on cache lines of its own.

use std::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

/// Twice the cores, since a runtime's workers are not the only threads that are given a number.
static COUNT: LazyLock<usize> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    (cores * 2).next_power_of_two().clamp(8, 128)
});

pub(crate) struct Stripes<T>(Box<[CachePadded<T>]>);

impl<T> Stripes<T> {
    /// The stripe of the current thread.
    #[inline]
    pub(crate) fn mine(&self) -> &T {
        &self.0[thread_number() & (self.0.len() - 1)]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|stripe| &**stripe)
    }
}

impl<T: Default> Default for Stripes<T> {
    fn default() -> Self {
        Self((0..*COUNT).map(|_| CachePadded::default()).collect())
    }
}

/// Numbers threads in the order in which they first ask.
#[inline]
pub(crate) fn thread_number() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local! {
        static NUMBER: Cell<Option<usize>> = const { Cell::new(None) };
    }
    NUMBER.get().unwrap_or_else(|| {
        let number = NEXT.fetch_add(1, Relaxed);
        NUMBER.set(Some(number));
        number
    })
}
