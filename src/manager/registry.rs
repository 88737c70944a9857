//! A map whose entries are each made once, by code that may itself use the map.
//!
//! No lock is held while an entry is made. Its maker claims the name, and others who want it block.
//! Each thread blocks on at most one name and each name has one maker, so the waits form chains.
//! A thread whose wait would close a chain into a circle gets an error instead.

use std::collections::{BTreeMap, HashMap};
use std::thread::{self, ThreadId};

use dashmap::DashMap;
use parking_lot::{Condvar, Mutex};

use crate::config::ConfigError;

pub(super) struct Registry<T> {
    made: DashMap<String, T>,
    pending: Mutex<Pending>,
    claim_ended: Condvar,
}

#[derive(Default)]
struct Pending {
    makers: HashMap<String, ThreadId>,
    waiters: HashMap<ThreadId, String>,
}

impl<T> Default for Registry<T> {
    fn default() -> Self {
        Self {
            made: DashMap::new(),
            pending: Mutex::default(),
            claim_ended: Condvar::new(),
        }
    }
}

impl<T: Clone> Registry<T> {
    pub(super) fn get(&self, name: &str) -> Option<T> {
        self.made.get(name).map(|entry| entry.clone())
    }

    pub(super) fn all(&self) -> BTreeMap<String, T> {
        let entries = self.made.iter();
        (entries.map(|entry| (entry.key().clone(), entry.value().clone()))).collect()
    }

    pub(super) fn get_or_make(
        &self,
        name: &str,
        make: impl FnOnce() -> Result<T, ConfigError>,
    ) -> Result<T, ConfigError> {
        if let Some(entry) = self.get(name) {
            return Ok(entry);
        }
        let _claim = self.claim(name)?;
        if let Some(entry) = self.get(name) {
            return Ok(entry);
        }
        let entry = make()?;
        self.made.insert(name.to_owned(), entry.clone());
        Ok(entry)
    }

    fn claim<'a>(&'a self, name: &'a str) -> Result<Claim<'a, T>, ConfigError> {
        let me = thread::current().id();
        let mut pending = self.pending.lock();
        while pending.makers.contains_key(name) {
            if pending.depends_on(name, me) {
                return Err(ConfigError::new(format!(
                    "the factory of cache {name:?} asks for that cache, directly or through other \
                     factories: break the cycle"
                )));
            }
            pending.waiters.insert(me, name.to_owned());
            self.claim_ended.wait(&mut pending);
            pending.waiters.remove(&me);
        }
        pending.makers.insert(name.to_owned(), me);
        Ok(Claim(self, name))
    }
}

impl Pending {
    /// Whether `name` cannot be made until `thread` carries on.
    fn depends_on(&self, name: &str, thread: ThreadId) -> bool {
        let next = |maker: &&ThreadId| self.makers.get(self.waiters.get(maker)?);
        std::iter::successors(self.makers.get(name), next).any(|&maker| maker == thread)
    }
}

/// The sole right to make one entry.
struct Claim<'a, T>(&'a Registry<T>, &'a str);

impl<T> Drop for Claim<'_, T> {
    fn drop(&mut self) {
        self.0.pending.lock().makers.remove(self.1);
        self.0.claim_ended.notify_all();
    }
}
