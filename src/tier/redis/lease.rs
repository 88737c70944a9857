//! The leases that this instance holds or has given up.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;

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

    pub(super) fn begin(&self, token: Token, key: Arc<[u8]>, role: Role) {
        self.0.lock().held.insert(token, (key, role));
    }

    pub(super) fn end(&self, token: &Token) {
        self.0.lock().held.remove(token);
    }

    /// Marks a lease to be given back, and tells whether it was still held.
    pub(super) fn abandon(&self, token: Token) -> bool {
        let ledger = &mut *self.0.lock();
        let held = ledger.held.remove(&token);
        held.map(|(key, _)| ledger.abandoned.push((token, key)))
            .is_some()
    }

    pub(super) fn held(&self) -> Vec<(Token, Arc<[u8]>)> {
        let held = &self.0.lock().held;
        held.iter()
            .map(|(token, (key, _))| (*token, Arc::clone(key)))
            .collect()
    }

    pub(super) fn take_abandoned(&self) -> Vec<(Token, Arc<[u8]>)> {
        mem::take(&mut self.0.lock().abandoned)
    }
}
