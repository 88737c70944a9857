//! Reading a key from memory. What follows a miss is left to the caller.

use std::convert::identity;
use std::sync::Arc;

use equivalent::Equivalent;

use super::Engine;
use super::change::Change;
use super::guard::LoadGuard;
use super::load::MakeLoad;
use crate::bounds::{Key, Value};
use crate::stats::StatsEvent;
use crate::store::{Found, Hit, Lookup, Source};
use crate::time::Time;

/// A key that is to be read. Each way of reading it is an access, which renews the value.
pub(crate) struct Read<'a, K, V, Q: ?Sized> {
    engine: &'a Arc<Engine<K, V>>,
    hash: u64,
    key: &'a Q,
}

impl<K, V, Q: ?Sized> Clone for Read<'_, K, V, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, Q: ?Sized> Copy for Read<'_, K, V, Q> {}

impl<'a, K: Key, V: Value, Q: Equivalent<K> + ?Sized> Read<'a, K, V, Q> {
    #[inline(always)]
    pub(crate) fn new(engine: &'a Arc<Engine<K, V>>, hash: u64, key: &'a Q) -> Self {
        Self { engine, hash, key }
    }

    /// Returns the live value and counts the hit. The loader refreshes it if that is due.
    #[inline(always)]
    pub(crate) fn get(self) -> Option<V> {
        self.hit(identity, |read| Some(read.get_entry()?.value))
    }

    /// Like [`get`](Self::get), but it only tells whether a refresh is due.
    #[inline(always)]
    pub(crate) fn get_or_due(self) -> Option<(V, bool)> {
        let unsure = |read: Self| read.counted().map(|hit| (hit.found.value, hit.is_due));
        self.hit(|value| (value, false), unsure)
    }

    /// Like [`get`](Self::get), for a read that a loading call follows. A value that is due is left to
    /// that call if it `has_own_load`, or if there is no loader and it would never be refreshed.
    #[inline(always)]
    pub(crate) fn get_before_load(self, has_own_load: bool) -> Option<V> {
        self.hit(identity, |read| {
            match (has_own_load || read.engine.loads.loader.is_none()) && read.is_due() {
                true => None,
                false => Some(read.get_entry()?.value),
            }
        })
    }

    /// Like [`get`](Self::get), with the exact clock and the value's timestamps.
    #[inline(never)]
    pub(crate) fn get_entry(self) -> Option<Found<V>> {
        let hit = self.counted()?;
        if hit.is_due {
            self.reload(None);
        }
        Some(hit.found)
    }

    /// The whole of a usual hit. If the key has a value that needs a closer look, `unsure` takes it.
    ///
    /// A hit waits mostly for memory, and is far faster if it is so short that the processor can begin
    /// the next meanwhile. So all of it is inlined, and nothing else is.
    #[inline(always)]
    fn hit<T>(
        self,
        fresh: impl FnOnce(V) -> T,
        unsure: impl FnOnce(Self) -> Option<T>,
    ) -> Option<T> {
        self.engine.start();
        match self.engine.store.get(self.hash, self.key) {
            Lookup::Hit(value) => {
                self.engine.stats.record(StatsEvent::Hit);
                Some(fresh(value))
            }
            Lookup::Miss => None,
            Lookup::Unsure => unsure(self),
        }
    }

    #[inline(never)]
    fn is_due(self) -> bool {
        let (Self { engine, hash, key }, now) = (self, self.engine.now());
        engine.store.read(hash, |shard| shard.is_key_due(key, now))
    }

    #[inline(never)]
    fn counted(self) -> Option<Hit<K, V>> {
        (self.exact()).inspect(|_| self.engine.stats.record(StatsEvent::Hit))
    }

    /// Reads with the exact clock. It counts nothing, and starts no refresh.
    pub(super) fn exact(self) -> Option<Hit<K, V>> {
        let (Self { engine, hash, key }, now) = (self, self.engine.now());
        let hit = match engine.store.read(hash, |shard| shard.read(key, now)) {
            Lookup::Hit(hit) => hit,
            Lookup::Miss => return None,
            Lookup::Unsure => {
                let cx = &mut Change::at(engine, now).cx;
                engine.store.write(cx, hash, |shard| shard.read(key))?
            }
        };
        Some(after_read(engine, hash, hit, || now))
    }

    /// Refreshes a value that is due, in the background: with the loader, or else with the reader's
    /// `own` load. One that cannot start now is left to a later read.
    #[inline(never)]
    pub(crate) fn reload(self, own: Option<MakeLoad<'_, V>>) {
        let Self { engine, hash, key } = self;
        let (source, own) = match (&engine.loads.loader, own) {
            (Some(_), _) => (Source::LOADER, None),
            (None, Some(own)) => (Source::CLOSURE, Some(own)),
            (None, None) => return,
        };
        if engine.work.is_closed()
            || !engine.spawner.has_refresh_runtime()
            || engine.abandoned.are_too_many(&engine.store)
        {
            return;
        }
        let start = |(flight, old)| LoadGuard::for_task(engine, flight, Some(old));
        let due = engine.write(hash, |shard| shard.refresh_if_due(key, source));
        match (due.and_then(start), own) {
            (Some(guard), Some(own)) => engine.loads.start_own(engine, guard, own),
            (Some(guard), None) => engine.loads.start(engine, guard),
            (None, _) => {}
        }
    }
}

/// Lets `expire_after_read` move the end of a value that has been read.
#[inline]
pub(super) fn after_read<K: Key, V: Value>(
    engine: &Arc<Engine<K, V>>,
    hash: u64,
    mut hit: Hit<K, V>,
    now: impl FnOnce() -> Time,
) -> Hit<K, V> {
    let (Some((key, ends)), found) = (hit.revisable.take(), &mut hit.found) else {
        return hit;
    };
    let now = now();
    let left = ends.since(now);
    if let Some(left) = (engine.callbacks).after_read(&key, &found.value, left, &engine.log) {
        let revised = engine.write(hash, |shard| shard.revise(&key, now + left));
        found.expires = revised.unwrap_or(found.expires);
    }
    hit
}
