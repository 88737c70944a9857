//! Calls the removal listener, in a task of its own so that a slow one delays no eviction.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::log::Log;
use crate::panics::catch_async;
use crate::removal::{Outbox, Removal};
use crate::waits::Scope;

pub(crate) type Callback<K, V> = Arc<dyn Fn(Removal<K, V>) -> BoxFuture<'static, ()> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Listener<K, V> {
    pub(crate) callback: Callback<K, V>,
    pub(crate) log: Log,
}

impl<K, V> Listener<K, V> {
    /// Ends once the cache is gone and what it had removed until then is delivered.
    pub(super) async fn deliver_until_closed(self, outbox: Arc<Outbox<K, V>>) {
        loop {
            self.deliver_queued(&outbox).await;
            if !outbox.wait_for_post().await {
                return;
            }
        }
    }

    pub(super) async fn deliver_queued(&self, outbox: &Outbox<K, V>) {
        let scope = Scope::detached();
        while let Some((removal, turn)) = outbox.take() {
            let call = catch_async("the removal listener", async {
                (self.callback)(removal).await
            });
            if let Err(error) = scope.clone().run(call).await {
                self.log.failed("the removal listener", &error);
            }
            drop(turn);
            tokio::task::coop::consume_budget().await;
        }
    }
}
