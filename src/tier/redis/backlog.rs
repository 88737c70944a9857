//! The invalidations that this instance owes to Redis.
//!
//! Each debt has a number, and a repayment settles only those up to the number that it saw. So a
//! key that fails again while it is being invalidated stays owed.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

pub(super) struct Backlog {
    limit: usize,
    debts: Mutex<Debts>,
    /// One repayment at a time, so that those who need it do not each repeat it.
    pub(super) repaying: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Debts {
    latest: u64,
    keys: HashMap<Arc<[u8]>, u64>,
    everything: Option<u64>,
}

impl Backlog {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            debts: Mutex::default(),
            repaying: tokio::sync::Mutex::default(),
        }
    }

    /// Owes one key, or with `None` the namespace. Returns whether that overflowed the limit.
    pub(super) fn owe(&self, key: Option<Arc<[u8]>>) -> bool {
        let debts = &mut *self.debts.lock();
        debts.latest += 1;
        let one = key.is_some();
        debts.keys.extend(key.map(|key| (key, debts.latest)));
        let overflowed = debts.keys.len() > self.limit;
        if overflowed || !one {
            debts.keys = HashMap::new();
            debts.everything = Some(debts.latest);
        }
        overflowed
    }

    /// Whether Redis may hold a record of this key that this instance knows to be outdated.
    pub(super) fn covers(&self, key: &[u8]) -> bool {
        let debts = self.debts.lock();
        debts.everything.is_some() || debts.keys.contains_key(key)
    }

    pub(super) fn is_empty(&self) -> bool {
        let debts = self.debts.lock();
        debts.everything.is_none() && debts.keys.is_empty()
    }

    /// Forgets what is owed, and describes it.
    pub(super) fn write_off(&self) -> Option<String> {
        let debts = &mut *self.debts.lock();
        let keys = std::mem::take(&mut debts.keys).len();
        match debts.everything.take() {
            Some(_) => Some("the whole namespace".to_owned()),
            None => (keys > 0).then(|| format!("{keys} of its keys")),
        }
    }

    /// The latest debt's number, and the keys that are owed, or `None` if everything is.
    pub(super) fn statement(&self) -> (u64, Option<Vec<Arc<[u8]>>>) {
        let debts = self.debts.lock();
        let keys = || debts.keys.keys().cloned().collect();
        (debts.latest, debts.everything.is_none().then(keys))
    }

    /// Settles one key's debt, unless it is later than `seen`.
    pub(super) fn settle_key(&self, key: &[u8], seen: u64) {
        let keys = &mut self.debts.lock().keys;
        if keys.get(key).is_some_and(|number| *number <= seen) {
            keys.remove(key);
        }
    }

    /// Settles every debt up to `seen`.
    pub(super) fn settle(&self, seen: u64) {
        let debts = &mut *self.debts.lock();
        debts.everything.take_if(|number| *number <= seen);
        debts.keys.retain(|_, number| *number > seen);
        debts.keys.shrink_to_fit();
    }
}
