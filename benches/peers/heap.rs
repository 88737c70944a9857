//! Counts heap bytes, but only while asked to.
//!
//! The ready-made counting allocators count always, which would tax the caches that allocate most
//! in the timed workloads. At rest this one costs a read of a flag that nobody writes.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

static COUNTING: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));
static BYTES: AtomicIsize = AtomicIsize::new(0);

/// A block of this size is taken to be a table.
const TABLE_BYTES: usize = 64 << 10;

thread_local!(static TABLE_MOVED: Cell<bool> = const { Cell::new(false) });

/// Whether this thread has allocated or freed a table since it last asked.
pub(crate) fn table_moved() -> bool {
    TABLE_MOVED.take()
}

/// Counts for as long as it lives.
pub(crate) struct Meter(());

impl Meter {
    pub(crate) fn start() -> Self {
        BYTES.store(0, Relaxed);
        COUNTING.store(true, Relaxed);
        Self(())
    }

    /// Bytes requested less bytes freed since the start, without the allocator's own overhead.
    pub(crate) fn bytes(&self) -> isize {
        BYTES.load(Relaxed)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        COUNTING.store(false, Relaxed);
    }
}

#[inline]
fn count(change: isize) {
    if change.unsigned_abs() >= TABLE_BYTES {
        TABLE_MOVED.set(true);
    }
    if COUNTING.load(Relaxed) {
        BYTES.fetch_add(change, Relaxed);
    }
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to `System` unchanged, so the caller's promises are the ones it needs.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        count(new_size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, new_size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }
}
