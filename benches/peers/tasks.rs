//! Runs tasks side by side on a runtime, and times them.

use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

/// Operations between yields. A task that never yielded would starve a cache's background task,
/// and one that yielded often would measure tokio.
pub(crate) const BATCH: usize = 1024;

/// How long a task at the start line holds on to its worker.
const PATIENCE: Duration = Duration::from_millis(100);

/// The runtime, and the tasks that call the cache on it.
#[derive(Clone, Copy)]
pub(crate) struct Callers {
    pub(crate) tasks: usize,
    /// None for a current-thread runtime.
    workers: Option<usize>,
}

impl Callers {
    pub(crate) const CURRENT_THREAD: Self = Self::new(1, None);
    pub(crate) const ONE_TASK: Self = Self::new(1, Some(2));
    pub(crate) const TWO_TASKS: Self = Self::new(2, Some(2));
    pub(crate) const MANY_TASKS: Self = Self::new(32, Some(2));
    pub(crate) const EIGHT_WORKERS: Self = Self::new(8, Some(8));

    const fn new(tasks: usize, workers: Option<usize>) -> Self {
        Self { tasks, workers }
    }

    /// Each cache gets its own, so that nothing it spawned can queue ahead of another's work.
    pub(crate) fn runtime(self) -> Runtime {
        let runtime = match self.workers {
            None => Builder::new_current_thread().enable_time().build(),
            Some(workers) => Builder::new_multi_thread()
                .worker_threads(workers)
                .enable_time()
                .build(),
        };
        runtime.expect("a tokio runtime")
    }
}

/// Starts tasks at the same moment, each on a worker of its own. Any beyond its number just start.
pub(crate) struct StartLine {
    missing: Arc<AtomicIsize>,
}

impl StartLine {
    pub(crate) fn new(tasks: usize) -> Self {
        Self {
            missing: Arc::new(AtomicIsize::new(tasks as isize)),
        }
    }

    /// Each task holds its worker until all have arrived, which forces them apart. Call this from
    /// outside the runtime: a task spawned by a task can sit in its worker's LIFO slot.
    pub(crate) fn spawn<F>(&self, runtime: &Runtime, task: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let missing = self.missing.clone();
        runtime.spawn(async move {
            missing.fetch_sub(1, SeqCst);
            let arrived = Instant::now();
            while missing.load(SeqCst) > 0 {
                std::thread::yield_now();
                // Very rarely the other task is queued behind this one, and no worker comes for it.
                if arrived.elapsed() > PATIENCE {
                    tokio::task::yield_now().await;
                }
            }
            task.await
        })
    }
}

/// One task's work. It keeps its place from one round to the next.
pub(crate) trait Job: Send + 'static {
    /// Does the next [`BATCH`] operations.
    fn run_batch(&mut self) -> impl Future<Output = ()> + Send;
}

#[derive(Clone, Copy)]
pub(crate) enum Limit {
    /// For measuring: all tasks stop together, so none has the cache to itself at the end.
    Time(Duration),
    /// For warming up: every cache sees the same history, however slow it is.
    OperationsEach(usize),
}

pub(crate) struct Timing {
    pub(crate) operations: usize,
    elapsed: Duration,
}

impl Timing {
    pub(crate) fn millions_a_second(&self) -> f64 {
        self.operations as f64 / self.elapsed.as_secs_f64() / 1e6
    }
}

/// Runs each job as a task until the limit.
pub(crate) fn run<J: Job>(runtime: &Runtime, jobs: &mut Vec<J>, limit: Limit) -> Timing {
    let line = StartLine::new(jobs.len().min(runtime.metrics().num_workers()));
    let start = Arc::new(OnceLock::new());
    let tasks: Vec<_> = jobs
        .drain(..)
        .map(|job| line.spawn(runtime, run_job(job, limit, start.clone())))
        .collect();
    let mut total = Timing {
        operations: 0,
        elapsed: Duration::ZERO,
    };
    for task in tasks {
        let (job, timing) = runtime.block_on(task).expect("a job panicked");
        jobs.push(job);
        total.operations += timing.operations;
        total.elapsed = total.elapsed.max(timing.elapsed);
    }
    total
}

/// The first job to run sets `start`, so one that waited for a worker does not run on past the rest.
async fn run_job<J: Job>(mut job: J, limit: Limit, start: Arc<OnceLock<Instant>>) -> (J, Timing) {
    let start = *start.get_or_init(Instant::now);
    let mut operations = 0;
    loop {
        job.run_batch().await;
        tokio::task::yield_now().await;
        operations += BATCH;
        let elapsed = start.elapsed();
        let done = match limit {
            Limit::Time(time) => elapsed >= time,
            Limit::OperationsEach(count) => operations >= count,
        };
        if done {
            return (
                job,
                Timing {
                    operations,
                    elapsed,
                },
            );
        }
    }
}
