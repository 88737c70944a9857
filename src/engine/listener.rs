//! Tells the writer and the removal listener of removals, in a task of its own so that a slow one
//! delays no eviction.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::Notify;

use super::runtime::{Spawner, spawn, until};
use crate::bounds::{Key, Value};
use crate::callback::waits::Scope;
use crate::callback::{Removal, Writer};
use crate::log::Log;
use crate::panics::catch_async;
use crate::store::{Notification, RemovalQueue};

pub(crate) type ListenerFn<K, V> =
    Arc<dyn Fn(Removal<K, V>) -> BoxFuture<'static, ()> + Send + Sync>;

pub(super) struct Listener<K, V> {
    queue: Arc<RemovalQueue<K, V>>,
    callback: Option<ListenerFn<K, V>>,
    writer: Option<Arc<dyn Writer<K, V>>>,
    log: Log,
    /// The cache is gone, so nothing more will be queued.
    closed: AtomicBool,
    /// How many tasks have ended with their runtime while removals were queued.
    lost_tasks: AtomicU64,
    /// There may be something to deliver, or the cache is gone.
    queued: Notify,
    /// A delivery has ended, or a task has been lost.
    progress: Notify,
    /// The same, but not during congestion, when it would wake every waiting writer for nothing.
    relief: Notify,
}

impl<K, V> Listener<K, V> {
    pub(super) fn wake(&self) {
        self.queued.notify_one();
    }

    pub(super) fn close(&self) {
        self.closed.store(true, SeqCst);
        self.wake();
    }

    #[inline]
    pub(super) fn is_congested(&self) -> bool {
        self.queue.is_congested()
    }

    pub(super) fn is_idle(&self) -> bool {
        let (delivered, total) = self.queue.progress();
        delivered == total
    }
}

impl<K: Key, V: Value> Listener<K, V> {
    pub(super) fn new(
        queue: Arc<RemovalQueue<K, V>>,
        callback: Option<ListenerFn<K, V>>,
        writer: Option<Arc<dyn Writer<K, V>>>,
        log: Log,
    ) -> Arc<Self> {
        Arc::new(Self {
            queue,
            callback,
            writer,
            log,
            closed: AtomicBool::new(false),
            lost_tasks: AtomicU64::new(0),
            queued: Notify::new(),
            progress: Notify::new(),
            relief: Notify::new(),
        })
    }

    /// Spawns the task, which ends once the cache is gone and all that it removed is delivered.
    pub(super) fn start(self: &Arc<Self>, runtime: &Handle) {
        let task = Task(Arc::clone(self));
        let run = async move {
            loop {
                task.0.deliver_queued().await;
                if task.0.closed.load(SeqCst) && task.0.is_idle() {
                    return;
                }
                task.0.queued.notified().await;
            }
        };
        spawn(runtime, run.boxed());
    }

    /// Waits until the queue is not congested.
    pub(super) async fn room(self: &Arc<Self>, spawner: &Spawner) {
        (self.wait(&self.relief, spawner, || !self.is_congested())).await;
    }

    /// Waits until all that is queued so far has been delivered.
    pub(super) async fn flush(self: &Arc<Self>, spawner: &Spawner) {
        let (_, total) = self.queue.progress();
        (self.wait(&self.progress, spawner, || self.queue.progress().0 >= total)).await;
    }

    async fn wait(
        self: &Arc<Self>,
        changed: &Notify,
        spawner: &Spawner,
        reached: impl Fn() -> bool,
    ) {
        while !reached() {
            let lost = self.lost_tasks.load(SeqCst);
            // The usual task may be on a current-thread runtime that nobody is driving.
            let runtime = spawner.background_runtime();
            if let Some(runtime) = runtime.filter(|_| self.queue.is_stalled()) {
                let task = Task(Arc::clone(self));
                let deliver = async move { task.0.deliver_queued().await };
                spawn(&runtime, deliver.boxed());
            }
            let is_task_lost = || self.lost_tasks.load(SeqCst) != lost;
            until(changed, || reached() || is_task_lost()).await;
            if !reached() {
                // The next task may be lost as it is spawned, if this runtime is ending too.
                tokio::task::yield_now().await;
            }
        }
    }

    async fn deliver_queued(&self) {
        let scope = Scope::detached();
        while let Some(notification) = self.queue.begin_delivery() {
            let delivery = Delivery(self);
            let told = scope.clone().run(self.tell(notification));
            self.call("dropping a key or a value", told).await;
            drop(delivery);
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn tell(&self, notification: Notification<K, V>) {
        let (removal, writer) = (notification.removal, self.writer.as_ref());
        if let Some(writer) = writer.filter(|_| !notification.written_through) {
            let removed = async { writer.removed(&removal).await };
            self.call("the writer's `removed`", removed).await;
        }
        if let Some(callback) = &self.callback {
            let listen = async { callback(removal).await };
            self.call("the removal listener", listen).await;
        }
    }

    async fn call(&self, who: &'static str, callback: impl Future<Output = ()>) {
        if let Err(error) = catch_async(who, callback).await {
            self.log.failed(who, &error);
        }
    }
}

/// A task's hold on the listener. If the task is lost with its runtime while removals are queued,
/// those who wait for them are told to spawn another.
struct Task<K, V>(Arc<Listener<K, V>>);

impl<K, V> Drop for Task<K, V> {
    fn drop(&mut self) {
        if self.0.queue.is_stalled() {
            self.0.lost_tasks.fetch_add(1, SeqCst);
            self.0.progress.notify_waiters();
            self.0.relief.notify_waiters();
        }
    }
}

/// Dropping it counts a removal as delivered, even if its task was cut short.
struct Delivery<'a, K, V>(&'a Listener<K, V>);

impl<K, V> Drop for Delivery<'_, K, V> {
    fn drop(&mut self) {
        self.0.queue.end_delivery();
        self.0.progress.notify_waiters();
        if !self.0.is_congested() {
            self.0.relief.notify_waiters();
        }
        // This task may be ending with its runtime, and another must then take over.
        self.0.wake();
    }
}
