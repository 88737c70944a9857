//! `std`, with atomics that step, shuttle's threads, and a clock that only a test moves.

pub use std::*;

pub mod atomic;
pub mod time;

pub mod sync {
    pub use std::sync::*;

    pub use crate::atomic;
}

pub mod thread {
    use std::cell::Cell;
    use std::sync::Arc;
    pub use std::thread::*;

    pub use shuttle::thread::ThreadId;
    use tokio::sync::Notify;

    shuttle::thread_local! {
        static UNPARKED: Arc<Notify> = Arc::default();
    }

    #[derive(Clone)]
    pub struct Thread(ThreadId, Arc<Notify>);

    impl Thread {
        pub fn id(&self) -> ThreadId {
            self.0
        }

        pub fn unpark(&self) {
            step();
            self.1.notify_one();
        }
    }

    pub fn current() -> Thread {
        Thread(shuttle::thread::current().id(), UNPARKED.with(Arc::clone))
    }

    /// Unlike shuttle's, it never wakes by itself. That would look like a spin, and hide a lost wake-up.
    pub fn park() {
        step();
        shuttle::future::block_on(UNPARKED.with(Arc::clone).notified());
    }

    /// A `Cell` for each of shuttle's threads, which all run on one real thread.
    pub struct LocalCell<T: 'static>(pub &'static shuttle::thread::LocalKey<Cell<T>>);

    impl<T: Copy> LocalCell<T> {
        pub fn get(&self) -> T {
            self.0.with(Cell::get)
        }

        pub fn set(&self, value: T) {
            self.replace(value);
        }

        pub fn replace(&self, value: T) -> T {
            self.0.with(|cell| cell.replace(value))
        }
    }

    std::thread_local! {
        static SKIPPED: Cell<usize> = const { Cell::new(0) };
    }

    /// Lets the scheduler run another thread here.
    pub fn step() {
        match SKIPPED.get() {
            0 => shuttle::thread::sleep(std::time::Duration::ZERO),
            left => SKIPPED.set(left - 1),
        }
    }

    /// Has so many steps go on without asking the scheduler, which is most of what a step costs.
    pub fn skip_steps(steps: usize) {
        SKIPPED.set(steps);
    }
}
