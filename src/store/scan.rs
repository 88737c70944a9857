//! The bookkeeping of `invalidate_if`.
//!
//! Its predicate is user code, so it runs on copies, between two holds of a shard's lock. The shard
//! meanwhile lists the keys that get a new value, and spares those: they were never tested.

use std::sync::Arc;

use hashbrown::HashTable;

/// Copies of one shard's live values.
pub(crate) struct Scan<K, V> {
    pub(super) id: Arc<()>,
    pub(super) copies: Vec<(K, V)>,
    pub(super) picked: Vec<usize>,
    /// Filled in when the scan ends, so that its keys are dropped with this and not under a lock.
    pub(super) rewritten: Option<Rewritten<K>>,
}

impl<K, V> Scan<K, V> {
    pub(crate) fn pick(&mut self, mut predicate: impl FnMut(&K, &V) -> bool) {
        let picked = |index: &usize| predicate(&self.copies[*index].0, &self.copies[*index].1);
        self.picked = (0..self.copies.len()).filter(picked).collect();
    }
}

/// For each scan under way, the keys that have been given a value since it began.
pub(super) struct Scans<K>(pub(super) Vec<(Arc<()>, Rewritten<K>)>);

pub(super) struct Rewritten<K>(HashTable<(u64, K)>);

impl<K: Eq + Clone> Rewritten<K> {
    pub(super) fn contains(&self, hash: u64, key: &K) -> bool {
        self.0.find(hash, |(_, held)| held == key).is_some()
    }
}

impl<K> Scans<K> {
    pub(super) const fn new() -> Self {
        Self(Vec::new())
    }

    pub(super) fn begin(&mut self) -> Arc<()> {
        let id = Arc::new(());
        self.0.push((Arc::clone(&id), Rewritten(HashTable::new())));
        id
    }

    pub(super) fn end(&mut self, id: &Arc<()>) -> Option<Rewritten<K>> {
        let index = self.0.iter().position(|(it, _)| Arc::ptr_eq(it, id))?;
        let (_, rewritten) = self.0.swap_remove(index);
        self.0.shrink_to_fit();
        Some(rewritten)
    }

    #[inline]
    pub(super) fn record_write(&mut self, hash: u64, key: &K)
    where
        K: Eq + Clone,
    {
        for (_, keys) in &mut self.0 {
            if !keys.contains(hash, key) {
                (keys.0).insert_unique(hash, (hash, key.clone()), |(hash, _)| *hash);
            }
        }
    }
}
