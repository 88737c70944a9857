//! Tells the writer and the listener of removals, in a task of its own so that a slow one delays no
//! eviction.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::bounds::{Key, Value};
use crate::log::Log;
use crate::panics::catch_async;
use crate::removal::{Courier, Notice, Removal};
use crate::waits::Scope;
use crate::writer::Writer;

pub(crate) type Callback<K, V> = Arc<dyn Fn(Removal<K, V>) -> BoxFuture<'static, ()> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Listener<K, V> {
    pub(crate) callback: Option<Callback<K, V>>,
    pub(crate) writer: Option<Arc<dyn Writer<K, V>>>,
    pub(crate) log: Log,
}

impl<K: Key, V: Value> Listener<K, V> {
    /// Ends once the cache is gone and what it had removed until then is delivered.
    pub(super) async fn deliver_until_closed(self, courier: Courier<K, V>) {
        loop {
            self.deliver_queued(&courier).await;
            if !courier.wait_for_post().await {
                return;
            }
        }
    }

    pub(super) async fn deliver_queued(&self, courier: &Courier<K, V>) {
        let scope = Scope::detached();
        while let Some((notice, delivery)) = courier.take() {
            let told = self.tell(notice);
            self.call("dropping a key or a value", scope.clone().run(told))
                .await;
            drop(delivery);
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn tell(
        &self,
        Notice {
            removal,
            written_through,
        }: Notice<K, V>,
    ) {
        if let Some(writer) = self.writer.as_ref().filter(|_| !written_through) {
            self.call("the writer's `removed`", async {
                writer.removed(&removal).await
            })
            .await;
        }
        if let Some(callback) = &self.callback {
            self.call("the removal listener", async { callback(removal).await })
                .await;
        }
    }

    async fn call(&self, who: &'static str, callback: impl Future<Output = ()>) {
        if let Err(error) = catch_async(who, callback).await {
            self.log.failed(who, &error);
        }
    }
}
