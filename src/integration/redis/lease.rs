//! The leases that this instance holds or has given up.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use super::link::{IN_FLIGHT, Link};
use super::script::Wire;
use super::token::Token;

#[derive(Default)]
pub(super) struct Leases(Mutex<Ledger>);

#[derive(Default)]
struct Ledger {
    held: HashMap<Token, (Arc<[u8]>, Role)>,
    /// These are to be given back. No lease is asked for in an outage, so none piles up in one.
    abandoned: Vec<(Token, Arc<[u8]>)>,
}

#[derive(Clone, Copy)]
pub(super) enum Role {
    Load,
    Write,
}

impl Leases {
    pub(super) fn is_writing(&self, token: &Token) -> bool {
        matches!(self.0.lock().held.get(token), Some((_, Role::Write)))
    }

    /// A renewal that fails is made up for by the next, or else the commit is refused.
    pub(super) async fn renew(&self, wire: Wire<'_>) {
        let held = self.0.lock().held.clone();
        let each = |(token, (key, _)): (Token, (Arc<[u8]>, Role))| async move {
            _ = wire.renew(&key, &token).await;
        };
        stream::iter(held)
            .for_each_concurrent(IN_FLIGHT, each)
            .await;
    }

    /// A lease that cannot be given back runs out.
    pub(super) async fn give_back(&self, wire: Wire<'_>) {
        let abandoned = mem::take(&mut self.0.lock().abandoned);
        let each = |(token, key): (Token, Arc<[u8]>)| async move {
            _ = wire.release(&key, &token).await;
        };
        stream::iter(abandoned)
            .for_each_concurrent(IN_FLIGHT, each)
            .await;
    }
}

/// A lease that Redis may have granted. It is made before the request, whose reply may never come.
pub(super) struct Hold {
    pub(super) link: Arc<Link>,
    pub(super) key: Arc<[u8]>,
    pub(super) token: Token,
}

impl Hold {
    pub(super) fn new(link: &Arc<Link>, key: &Arc<[u8]>, role: Role) -> Self {
        let token = link.tokens.issue();
        link.leases
            .0
            .lock()
            .held
            .insert(token, (Arc::clone(key), role));
        Self {
            link: Arc::clone(link),
            key: Arc::clone(key),
            token,
        }
    }

    /// Says that Redis does not have this lease, so that there is nothing to give back.
    pub(super) fn end(&self) {
        self.link.leases.0.lock().held.remove(&self.token);
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut ledger = self.link.leases.0.lock();
        if let Some((key, _)) = ledger.held.remove(&self.token) {
            ledger.abandoned.push((self.token, key));
            drop(ledger);
            self.link.chores.notify_one();
        }
    }
}
