//! A fetch, across the polls that it may take.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep_until};

use super::hold::Hold;
use super::lease::Role;
use super::script::Standing;
use super::token::Token;
use super::typed::{Typed, next_poll};
use crate::bounds::{Key, Value};
use crate::tier::{Fetched, Want};

pub(super) fn search<K: Key, V: Value>(
    tier: &Arc<Typed<K, V>>,
    key: Arc<[u8]>,
    want: Want,
) -> BoxFuture<'static, Fetched<V>> {
    let search = Search {
        tier: Arc::clone(tier),
        key,
        want,
        began: Instant::now(),
        awaited: None,
        met_unreadable: false,
    };
    search.after(Duration::ZERO)
}

struct Search<K, V> {
    tier: Arc<Typed<K, V>>,
    key: Arc<[u8]>,
    want: Want,
    began: Instant,
    /// The lease that was last found held.
    awaited: Option<Token>,
    met_unreadable: bool,
}

impl<K: Key, V: Value> Search<K, V> {
    fn after(self, pause: Duration) -> BoxFuture<'static, Fetched<V>> {
        // Counted from now, so that the pauses of a bulk call overlap whenever each is polled.
        let until = Instant::now() + pause;
        Box::pin(async move {
            if !pause.is_zero() {
                sleep_until(until).await;
            }
            self.ask().await.unwrap_or(Fetched::Failed)
        })
    }

    async fn ask(mut self) -> Option<Fetched<V>> {
        let tier = Arc::clone(&self.tier);
        let link = &tier.link;
        let pass = tier.admit(Role::Load).await.ok()?;
        if link.backlog.covers(&self.key) {
            return None;
        }
        let hold = Hold::new(link, &self.key, Role::Load);
        let fetch = pass
            .wire()
            .fetch(&self.key, &hold.token, self.want, self.awaited);
        let reply = fetch.await.ok()?;
        drop(pass);
        if reply.unreadable {
            self.meet_unreadable();
        }
        if let Standing::Granted { generation } = reply.standing {
            let lease = tier.lease(hold, generation, Role::Load);
            return Some(Fetched::Missing(Some(lease)));
        }
        hold.end();
        Some(match reply.standing {
            Standing::Found => match tier.decode(&reply) {
                Some(record) => Fetched::Found(record),
                None => self.ask_past_record().await,
            },
            Standing::Busy { holder } => self.wait_for(holder),
            _ => Fetched::Missing(None),
        })
    }

    fn ask_past_record(mut self) -> BoxFuture<'static, Fetched<V>> {
        self.meet_unreadable();
        (self.want.younger_than, self.awaited) = (Duration::ZERO, None);
        self.after(Duration::ZERO)
    }

    fn wait_for(mut self, holder: Token) -> Fetched<V> {
        let link = &self.tier.link;
        // A write of this instance's own may be the very caller that waits for this load.
        if link.leases.is_writing(&holder) {
            return Fetched::Missing(None);
        }
        let Some(pause) = next_poll(link, self.began) else {
            return Fetched::Failed;
        };
        self.awaited = Some(holder);
        Fetched::Busy(self.after(pause))
    }

    fn meet_unreadable(&mut self) {
        if !std::mem::replace(&mut self.met_unreadable, true) {
            self.tier.count_unreadable();
        }
    }
}
