//! Looking keys up, and the bookkeeping that a read may leave behind.

use std::borrow::Borrow;

use super::entry::{Entry, has_id, has_key};
use super::life::Life;
use super::lives::Lives;
use super::loads::Reservation;
use super::shard::Shard;
use super::{Dated, Edit, Store};
use crate::bounds::{Key, Value};
use crate::clock::Time;
use crate::policy::EntryId;

pub(crate) enum Quick<V> {
    Hit(V),
    Missing,
    /// There is a value, but it takes the exact time to say more.
    Unsure,
}

pub(crate) struct Read<K, V> {
    pub(crate) found: Dated<V>,
    /// The reader must follow up with [`Edit::attend`].
    pub(crate) needs_attention: bool,
    /// Given if reads are watched.
    pub(crate) watched: Option<(K, ReadMark)>,
}

/// Identifies the value that a read saw.
#[derive(Clone, Copy)]
pub(crate) struct ReadMark {
    id: EntryId,
    written: Time,
    generation: u32,
    /// When its life was to end.
    pub(crate) ends: Time,
}

impl<K: Key, V: Value> Store<K, V> {
    /// The whole of a usual hit.
    #[inline]
    pub(crate) fn read_quickly<Q>(&self, hash: u64, key: &Q) -> Quick<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let shard = self.shard(hash).read();
        let Some(entry) = shard.values.find(hash, has_key(key)) else {
            return Quick::Missing;
        };
        if !self.timer.is_ahead(entry.slot.calm_until) {
            return Quick::Unsure;
        }
        self.accesses.on_hit(hash, &entry.slot.usage);
        Quick::Hit(entry.value.clone())
    }

    /// Returns a key's live value, as an access.
    pub(crate) fn read<Q>(&self, hash: u64, key: &Q, now: Time) -> Option<Read<K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let shard = self.shard(hash).read();
        let entry = shard.values.find(hash, has_key(key))?;
        let (life, timing) = (shard.lives.get(entry), &*shard.lives.timing);
        if !life.renew(now, timing) {
            return None;
        }
        self.accesses.on_hit(hash, &entry.slot.usage);
        let Life {
            written,
            generation,
            ends,
            ..
        } = *life;
        let mark = ReadMark {
            id: entry.slot.id,
            written,
            generation,
            ends,
        };
        Some(Read {
            found: shard.lives.copy(entry, &life)?,
            needs_attention: (timing.lead.is_some() && !life.read)
                || (life.wants_refresh(now, timing) && shard.flight(hash, key).is_none()),
            watched: timing.watches_reads.then(|| (entry.key.clone(), mark)),
        })
    }

    /// Returns a key's live value to a writer. It renews the value, but starts no refresh.
    pub(super) fn access(&self, shard: &Shard<K, V>, hash: u64, key: &K, now: Time) -> Option<V> {
        let entry = shard.values.find(hash, has_key(key))?;
        shard
            .lives
            .get(entry)
            .renew(now, &shard.lives.timing)
            .then(|| {
                self.accesses.on_hit(hash, &entry.slot.usage);
                shard.lives.weakness.copy(&entry.value)
            })?
    }

    /// Returns a key's live value, and leaves no trace.
    pub(crate) fn peek<Q>(&self, hash: u64, key: &Q, now: Time) -> Option<Dated<V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.inspect(hash, key, |lives, entry| lives.copy_if_live(entry, now))
    }

    /// Returns when the life of a key's live value ends, unless it goes unread before that.
    pub(crate) fn end_of_life<Q>(&self, hash: u64, key: &Q, now: Time) -> Option<Time>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.inspect(hash, key, |lives, entry| {
            let life = lives.get(entry);
            life.is_live(now).then_some(life.ends)
        })
    }

    /// Returns a key's value if it has expired and is within its grace.
    pub(crate) fn stale(&self, hash: u64, key: &K, now: Time) -> Option<Dated<V>> {
        self.inspect(hash, key, |lives, entry| lives.copy_if_stale(entry, now))
    }

    /// Returns the keys of one shard's values, some of which may have expired.
    pub(crate) fn keys(&self, shard: usize) -> Vec<K> {
        self.shards[shard]
            .0
            .read()
            .values
            .iter()
            .map(|entry| entry.key.clone())
            .collect()
    }

    fn inspect<Q, R>(
        &self,
        hash: u64,
        key: &Q,
        look: impl FnOnce(&Lives<K, V>, &Entry<K, V>) -> Option<R>,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let shard = self.shard(hash).read();
        let entry = shard.values.find(hash, has_key(key))?;
        look(&shard.lives, entry)
    }
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    /// Notes that a value was read, and reserves its reload if that is due.
    pub(crate) fn attend<Q>(
        &mut self,
        hash: u64,
        key: &Q,
        may_reload: bool,
    ) -> Option<Reservation<K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let shard = &mut *self.store.shard(hash).write();
        let idle = shard.flight(hash, key).is_none();
        let entry = shard.values.find_mut(hash, has_key(key))?;
        let (life, timing) = (shard.lives.get(entry), &shard.lives.timing);
        if !life.is_live(self.now) {
            return None;
        }
        let reload = may_reload && idle && life.wants_refresh(self.now, timing);
        if timing.lead.is_some() && !life.read {
            self.change_life(&mut shard.lives, entry, hash, |life| life.read = true);
        }
        reload.then(|| Reservation::reload(&mut shard.flights, &shard.lives, hash, entry))
    }

    /// Moves the end of the life of the value that a read saw, unless it has expired or gone.
    /// Returns when it now expires.
    pub(crate) fn end_life_at(&mut self, hash: u64, mark: ReadMark, ends: Time) -> Option<Time> {
        let shard = &mut *self.store.shard(hash).write();
        let entry = shard.values.find_mut(hash, has_id(mark.id))?;
        let life = shard.lives.get(entry);
        let same = (life.written, life.generation) == (mark.written, mark.generation);
        (same && life.is_live(self.now)).then(|| {
            self.change_life(&mut shard.lives, entry, hash, |life| {
                (life.ends, life.own_lifetime) = (ends, true);
                life.expires()
            })
        })
    }
}
