//! One call's hold on a lease.

use std::sync::Arc;

use super::lease::Role;
use super::link::Link;
use super::token::Token;

/// A lease that Redis may have granted. It is made before the request, whose reply may never come.
pub(super) struct Hold {
    pub(super) link: Arc<Link>,
    pub(super) key: Arc<[u8]>,
    pub(super) token: Token,
}

impl Hold {
    pub(super) fn new(link: &Arc<Link>, key: &Arc<[u8]>, role: Role) -> Self {
        let token = link.tokens.issue();
        link.leases.begin(token, Arc::clone(key), role);
        Self {
            link: Arc::clone(link),
            key: Arc::clone(key),
            token,
        }
    }

    /// Says that Redis does not have this lease, so that there is nothing to give back.
    pub(super) fn end(&self) {
        self.link.leases.end(&self.token);
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if self.link.leases.abandon(self.token) {
            self.link.maintenance.notify_one();
        }
    }
}
